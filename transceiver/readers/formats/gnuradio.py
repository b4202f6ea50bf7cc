"""The CSV of GNU Radio's filter design tool: a row for each parameter, and one of taps."""

import re

import numpy as np

from transceiver.readers.cells import split
from transceiver.readers.source import Contents, Source, Word

SIGNATURE = re.compile(r'(?m)^"?(?:restype"?[,;\t]|taps"?[,;\t] ?"?[-+.(\d])')


def read(source: Source) -> Contents:
    """Real or complex taps. A spreadsheet may have saved them again, with its own separator."""
    rows = [(line, found[1], text) for line, text in source.lines() if (found := re.match(r'"?taps"?([,;\t])', text))]
    if not rows:
        raise source.error("it has no row of taps. An IIR filter, with rows b and a, cannot be used.")
    if len(rows) > 1:
        raise source.error("a second row of taps begins here. Keep one.", rows[1][0])
    line, separator, text = rows[0]
    words = [Word(word.replace(",", "."), line) for word in split(text, separator)[1:]]
    stated = re.search(r'(?m)^"?ntaps"?[,;\t] ?"?(\d+)"?[,;\t]*$', source.text)
    notes = [f"Its ntaps is {stated[1]}, so taps may be lost."] if stated and stated[1] != str(len(words)) else []
    return Contents({"taps": np.array([source.number(word) for word in words])}, notes)
