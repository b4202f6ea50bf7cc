"""What laptop, driver and workers must agree on. Other versions read this, so its JSON may only grow."""

import json
from dataclasses import asdict, dataclass, fields

from sweep.store.folder import Folder, StoreError
from sweep.version import code_version

VARIABLE = "WAVESWEEP_HANDSHAKE"  # how a job gets it
ACCEPTED = "The cluster has the same wavesweep and reaches the store."  # what a job then logs


@dataclass(frozen=True)
class Handshake:
    """One machine's code and store, for another to compare with its own."""

    code_version: str
    store: str
    store_identity: str
    tracking_uri: str | None = None  # for a job whose cluster names no tracking server

    @classmethod
    def of(cls, store: Folder, tracking_uri: str | None = None) -> "Handshake":
        """This machine's."""
        return cls(code_version(), store.path, store.mark(), tracking_uri)

    @classmethod
    def from_json(cls, text: str) -> "Handshake":
        """Leaves out what only a later version knows."""
        known = {field.name for field in fields(cls)}
        return cls(**{key: value for key, value in json.loads(text).items() if key in known})

    def to_json(self) -> str:
        """As `from_json` reads it."""
        return json.dumps(asdict(self))

    def complaint(self, patient: bool = False) -> str | None:
        """What keeps this machine from taking part, as the rest of a sentence about it."""
        if code_version() != self.code_version:
            return (
                f"has wavesweep {code_version()}, but the sweep was started with {self.code_version}. "
                "Install the same on both, or rebuild the cluster's image from your checkout."
            )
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
