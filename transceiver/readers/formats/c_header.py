"""Arrays of numbers in C, such as those in our waveform.h and in MATLAB's fdacoefs.h."""

import re

import numpy as np

from transceiver.readers.source import Contents, Source, Word

SIGNATURE = re.compile(r"\]\s*=\s*\{")

_ARRAY = re.compile(r"\b(\w+)\s*\[([^][]*)\]\s*(\[[^=;]{0,99})?=\s*\{")


def read(source: Source) -> Contents:
    """Each by its name, less the `waveform_` that ours begin with."""
    source, variables = source.without(r"//.*|/\*(?s:.*?)(?:\*/|\Z)"), {}
    constants = dict(re.findall(r"(?:#define|const int)\s+(\w+)[ \t=]+(\d{1,9})\b", source.text))
    for found in _ARRAY.finditer(source.text):
        name, size = found[1], constants.get(found[2].strip(), found[2].strip())
        line, end = source.line_at(found.start()), source.text.find("}", found.end())
        if found[3] or end < 0:
            raise source.error(f"{name} must be a list of numbers in one pair of braces.", line)
        values = [_value(source, word) for word in source.words(found.end(), end)]
        if size.isdigit() and size != str(len(values)):
            raise source.error(f"{name} should have {size} values, but it has {len(values)}.", line)
        if (name := name.removeprefix("waveform_")) in variables:
            raise source.error(f"{found[1]} stands twice. Keep one.", line)
        variables[name] = np.array(values)
    if rate := constants.get("WAVEFORM_SAMPLES_PER_SYMBOL"):
        variables["samples_per_symbol"] = np.array(int(rate))
    return Contents(variables, are_words=bool(re.search(r"(?i)\b(0x|uint|unsigned)", source.text)))


def _value(source: Source, word: Word) -> float:
    if hexadecimal := re.fullmatch(r"(?i)([-+]?)0x([\da-f]+)[ul]*", word.text):
        return float(source.whole(Word(hexadecimal[1] + hexadecimal[2], word.line), 16))
    return source.real(Word(word.text.rstrip("fFuUlL") if word.text[0] in "-+.0123456789" else word.text, word.line))
