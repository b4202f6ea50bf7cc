"""Intel's .mif, the contents of a memory."""

import re

import numpy as np

from transceiver.core.errors import shown
from transceiver.readers.source import MOST_VALUES, Contents, Source, Word

SIGNATURE = re.compile(r"(?im)(?:^|;)[ \t]*(?:depth|data_radix)[ \t]*=[ \t]*\w+[ \t]*;")

_RADIXES = {"bin": 2, "oct": 8, "dec": 10, "uns": 10, "hex": 16}


def read(source: Source) -> Contents:
    """Its words, by address."""
    source = source.without(r"--.*|%[^%]*%")
    if not (begin := re.search(r"(?i)\bcontent\s+begin\b", source.text)):
        raise source.error("CONTENT BEGIN is missing.")
    if not (end := re.compile(r"(?i)\bend\b").search(source.text, begin.end())):
        raise source.error("END is missing, so the file may be cut short.")
    head = source.text[: begin.start()]
    depth, width = (source.whole(_setting(source, head, key)) for key in ("DEPTH", "WIDTH"))
    address_radix, radix = (
        _radix(source, _setting(source, head, key, "hex")) for key in ("ADDRESS_RADIX", "DATA_RADIX")
    )
    if not 0 < depth <= MOST_VALUES:
        raise source.error(f"DEPTH must be from 1 to {MOST_VALUES:,}.")

    values, line = np.full(depth, np.nan), source.line_at(begin.end())
    for entry in source.text[begin.end() : end.start()].split(";"):
        here, line = line + entry.count("\n", 0, len(entry) - len(entry.lstrip())), line + entry.count("\n")
        if not entry.strip():
            continue
        if not (found := re.fullmatch(r"(?:(\w+)|\[\s*(\w+)\s*\.\.\s*(\w+)\s*\])\s*:([^:]+)", entry.strip())):
            raise source.error(f"{shown(' '.join(entry.split()))} is not of the form `address : value;`.", here)
        words = [float(source.whole(Word(text, here), radix)) for text in found[4].split()]
        first = source.whole(Word(found[1] or found[2], here), address_radix)
        last = source.whole(Word(found[3], here), address_radix) if found[3] else first + len(words) - 1
        if not first <= last < depth:
            raise source.error(f"its addresses must rise, and lie within the DEPTH of {depth}.", here)
        values[first : last + 1] = np.resize(words, last + 1 - first)  # a range repeats its values
    unset = int(np.isnan(values).sum())
    notes = [f"{unset} of its {depth} addresses have no value, and are taken as 0."] if unset else []
    return Contents({"values": np.nan_to_num(values)}, notes, are_words=True, word_length=width)


def _setting(source: Source, head: str, key: str, default: str | None = None) -> Word:
    if found := re.search(rf"(?i)\b{key}\s*=\s*(\w+)", head):
        return Word(found[1].lower(), source.line_at(found.start()))
    if default is None:
        raise source.error(f"{key} is missing.")
    return Word(default, 0)


def _radix(source: Source, word: Word) -> int:
    if word.text not in _RADIXES:
        raise source.error(f"the radix must be one of {', '.join(_RADIXES).upper()}.", word.line)
    return _RADIXES[word.text]
