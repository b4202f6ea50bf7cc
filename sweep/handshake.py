"""What laptop, driver and workers must agree on. Other versions read this, so its JSON may only grow."""

import json
import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from typing import Any

from sweep.store.folder import Folder, StoreError
from sweep.version import code_version
from transceiver.core.errors import InputError
from transceiver.parts.registry import plugin_source, registered
from transceiver.parts.source import Source

VARIABLE = "WAVESWEEP_HANDSHAKE"  # how a job gets it
ACCEPTED = "The cluster has the same wavesweep and reaches the store."  # what a job then logs


@dataclass(frozen=True)
class Handshake:
    """One machine's code and store, for another to compare with its own."""

    code_version: str
    store: str
    store_identity: str
    tracking_uri: str | None = None  # for a job whose cluster names no tracking server
    plugins: dict[str, dict[str, Any]] = field(default_factory=dict)  # each part's `Source`

    @classmethod
    def of(cls, store: Folder, plugins: Mapping[str, Source], tracking_uri: str | None = None) -> "Handshake":
        """This machine's."""
        sources = {key: asdict(source) for key, source in plugins.items()}
        return cls(code_version(), store.path, store.mark(), tracking_uri, sources)

    @classmethod
    def from_json(cls, text: str) -> "Handshake":
        """Leaves out what only a later version knows."""
        known = {one.name for one in fields(cls)}
        return cls(**{key: value for key, value in json.loads(text).items() if key in known})

    def to_json(self) -> str:
        """As `from_json` reads it."""
        return json.dumps(asdict(self))

    def complaint(self, patient: bool = False) -> str | None:
        """What keeps this machine from taking part, as the rest of a sentence about it. Loads the plug-ins."""
        if code_version() != self.code_version:
            return (
                f"has wavesweep {code_version()}, but the sweep was started with {self.code_version}. "
                "Install the same on both, or rebuild the cluster's image from your checkout."
            )
        for key, source in self.plugins.items():
            if complaint := _plugin_complaint(key, Source(**source)):
                return complaint
        store = Folder(self.store, patient)
        try:
            if store.identity() != self.store_identity:
                return (
                    f"does not share the store {self.store}. "
                    "Use --store s3://bucket/prefix, or a folder that every machine has at the same path."
                )
            store.check_writable()
        except StoreError as error:
            return f"cannot use {error}"
        return None


def of_submitter() -> Handshake | None:
    """In a job, that of the machine that submitted it."""
    return Handshake.from_json(os.environ[VARIABLE]) if VARIABLE in os.environ else None


def _plugin_complaint(key: str, theirs: Source) -> str | None:
    def digest() -> str | None:
        return next(
            (source.digest for part in registered() if part.key() == key and (source := plugin_source(part))), None
        )

    try:
        if digest() != theirs.digest:
            theirs.load()
    except InputError as error:
        return f"cannot load the plug-in with the part {key}: {error}"
    if digest() != theirs.digest:
        return f"has another version of the plug-in {theirs.module}. Install the same on every machine."
    return None
