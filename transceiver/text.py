"""Reading text files as people save them."""

import codecs
from pathlib import Path

from transceiver.errors import InputError


def read_text(path: Path, max_bytes: int) -> str:
    """The text of a UTF-8, UTF-16 or Windows-1252 file, with plain line ends."""
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: it cannot be read. {error.strerror}.") from None
    if len(data) > max_bytes:
        raise InputError(f"{path}: it is larger than the limit of {max_bytes // 1024:,} KiB.")
    for encoding in (
        ["utf-16"] if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else ["utf-8-sig", "cp1252"]
    ):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if not text.strip():
            raise InputError(f"{path}: it is empty.")
        if "\0" not in text:
            return text.replace("\r\n", "\n").replace("\r", "\n")
    raise InputError(f"{path}: it is not a text file. Save it as UTF-8.")
