"""Which code this is."""

import hashlib
from functools import cache
from importlib import metadata
from pathlib import Path

import transceiver


@cache
def code_version() -> str:
    """The release, and a hash of the source: two checkouts between releases differ too."""
    digest = hashlib.sha256()
    for package in (Path(__file__).parent, Path(transceiver.__file__).parent):
        for path in sorted([*package.rglob("*.py"), *package.rglob("*.cu")], key=Path.as_posix):
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"{metadata.version('wavesweep')}+{digest.hexdigest()[:8]}"
