"""Reading text files as people save them."""

import re
from pathlib import Path

from charset_normalizer import from_bytes

from transceiver.core.errors import InputError

# The library scores prose, and finds "25 Â°C" as likely as "25 °C" in a table. So it is lenient, and this rank decides.
_ENCODINGS = {"utf_8": 0, "cp1252": 1, "utf_16": 2, "utf_16_le": 2, "utf_16_be": 2}
_NOT_TEXT = re.compile(r"[\0-\x08\x0e-\x19]|\A[^\t-~]+\Z")  # control characters, or no ASCII at all


def read_text(path: Path, max_bytes: int) -> str:
    """The text of a UTF-8, UTF-16 or Windows-1252 file, with plain line ends."""
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: it cannot be read. {error.strerror}.") from None
    if len(data) > max_bytes:
        raise InputError(f"{path}: it is larger than the limit of {max_bytes // 1024:,} KiB.")
    return decoded(data, path)[0]


def decoded(data: bytes, path: Path) -> tuple[str, str]:
    """The same for a file's bytes, and the name of their encoding."""
    matches = from_bytes(data, threshold=2, cp_isolation=list(_ENCODINGS))
    match = min(matches, key=lambda match: _ENCODINGS[match.encoding], default=None)
    if match is None or _NOT_TEXT.search(text := str(match)):
        raise InputError(f"{path}: it is not a text file. Save it as text in UTF-8, or a spreadsheet as CSV.")
    if not text.strip():
        raise InputError(f"{path}: it is empty.")
    return text.replace("\r\n", "\n").replace("\r", "\n"), match.encoding
