"""AMD's .coe, with a filter's `coefdata` or a memory's `memory_initialization_vector`."""

import re

import numpy as np

from transceiver.core.errors import shown
from transceiver.readers.source import Contents, Source, Word

SIGNATURE = re.compile(r"(?im)(?:^|;)[ \t]*(?:coefdata|memory_initialization_\w+|radix(?!\s*=\s*10))\s*=")

_KEYS = "radix|coefficient_width|coefdata|memory_initialization_radix|memory_initialization_vector"


def read(source: Source) -> Contents:
    """Its one list of values."""
    statements = _statements(source.without(rf"(?i)(?<=;)(?![ \t]*(?:{_KEYS})\s*=).*|(?m:^[ \t]*;[ \t]*\w.*)"))
    is_filter = "coefdata" in statements
    words = statements.pop("coefdata" if is_filter else "memory_initialization_vector", None)
    radixes = statements.pop("radix", []) + statements.pop("memory_initialization_radix", [])
    if not words:
        raise source.error("it has no values under coefdata or memory_initialization_vector.")
    if len(radixes) != 1 or (radix := source.whole(radixes[0])) not in (2, 8, 10, 16):
        raise source.error("it must give one radix, of 2, 8, 10 or 16.", radixes[0].line if radixes else None)
    width = next(map(source.whole, statements.pop("coefficient_width", [])), None)
    values = [source.real(word) if radix == 10 else float(source.whole(word, radix)) for word in words]
    notes = [f"Left out: {shown(', '.join(statements))}."] if statements else []
    return Contents({"values": np.array(values)}, notes, are_words=radix != 10 or not is_filter, word_length=width)


def _statements(source: Source) -> dict[str, list[Word]]:
    """Each is `key = values;`. The rest of a line after a semicolon was a comment."""
    statements: dict[str, list[Word]] = {}
    for found in re.finditer(r"([^;\s][^;=]*)(=?)([^;]*)(;?)", source.text):
        key, line = found[1].strip().lower(), source.line_at(found.start())
        if not (found[2] and re.fullmatch(r"\w+", key)):
            raise source.error(f"{shown(key.split()[0])} stands outside any `key = values;`.", line)
        if key in statements:
            raise source.error(f"{shown(key)} stands twice. Keep one.", line)
        if not found[4]:
            raise source.error(f"{shown(key)} does not end with a semicolon, so the file may be cut short.", line)
        statements[key] = source.words(*found.span(3))
    return statements
