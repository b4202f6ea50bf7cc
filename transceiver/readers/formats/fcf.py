"""MATLAB's .fcf, in decimal, hexadecimal or binary."""

import re
import struct

import numpy as np

from transceiver.core.errors import shown
from transceiver.readers.source import Contents, Source, Word

SIGNATURE = re.compile(r"(?m)^% Coefficient Format: ")

_FLOATS = {8: ">f", 16: ">d"}  # by their number of hexadecimal digits


def read(source: Source) -> Contents:
    """The numerator of an FIR filter."""
    about = dict(re.findall(r"(?m)^% (\w[\w ]{0,40}?) {0,40}: *(\S+)", source.text))
    sections: dict[str, list[Word]] = {}
    words = sections["Numerator"] = []
    for line, text in source.without(r"%.*").lines():
        if not text.endswith(":"):
            words.append(Word(text, line))
        elif words := sections.setdefault(text[:-1], []):
            raise source.error("a second filter begins here. Export one to a file.", line)
    for name, words in sections.items():
        if name != "Numerator" and not (name == "Denominator" and len(words) == 1):
            raise source.error(f"it has the section {shown(name)}, so it is not an FIR filter in direct form.")
    words = sections["Numerator"]
    if (length := about.get("Filter Length", str(len(words)))) != str(len(words)):
        raise source.error(f"its Filter Length is {shown(length)}, but it has {len(words)} coefficients.")
    return Contents({"Numerator": np.array([_value(source, word, about) for word in words])})


def _value(source: Source, word: Word, about: dict[str, str]) -> complex:
    radix = {"Hexadecimal": 16, "Binary": 2}.get(about.get("Coefficient Format", ""))
    if radix is None:
        return source.number(word)
    value = source.whole(word, radix)
    if fixed := re.match(r"([su])([1-9]\d?),", about.get("Numerator", "")):  # as in s16,15
        return value - (value >> (int(fixed[2]) - 1) << int(fixed[2]) if fixed[1] == "s" else 0)
    if radix != 16 or len(word.text) not in _FLOATS or not word.text.isalnum():
        raise source.error(f"{word.text} is no floating-point number, and no fixed-point format is given.", word.line)
    return float(struct.unpack(_FLOATS[len(word.text)], bytes.fromhex(word.text))[0])
