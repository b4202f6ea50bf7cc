"""Touchstone 1 and 2, through scikit-rf."""

import io
import re
import warnings

import numpy as np

from transceiver.readers.frequency_table import MOST_ROWS, FrequencyTable
from transceiver.readers.source import Source


def is_touchstone(source: Source) -> bool:
    """By its name, or by its option line."""
    option_line = r"(?im)^\s*#\s*[kmg]?hz\s+[syzgh]\s+(db|ma|ri)\b"
    return bool(re.search(r"(?i)\.([syzgh]\d+p|ts)$", source.name) or re.search(option_line, source.text))


def read_s21(source: Source) -> FrequencyTable:
    """Its columns are dB and degrees."""
    from skrf.io.touchstone import Touchstone  # not `Network`, which would try to unpickle the file

    file = io.StringIO(source.text)
    file.name = source.name if re.search(r"(?i)\.[syzgh]\d{1,2}p$", source.name) else "two ports.s2p"
    try:
        with warnings.catch_warnings(action="ignore"):
            network = Touchstone(file)
    except Exception:  # what a damaged file raises depends on where the damage is
        rows = [(number, line.partition("!")[0].split()) for number, line in source.lines() if line[0] not in "!#["]
        for number, word in ((number, word) for number, words in rows for word in words):
            if not re.fullmatch(r"(?i)[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", word):
                raise source.error(f"{word[:40]} is not a number. Touchstone has decimal points.", number) from None
        raise source.error("it cannot be read as Touchstone. A row may be cut short, or a keyword be wrong.") from None
    if network.rank != 2:
        raise source.error(f"it is a {network.rank}-port. Save the path that the signal takes as a two-port.")
    if not 2 <= len(network.f) <= MOST_ROWS:
        raise source.error(f"it has {len(network.f):,} frequencies, but must have from 2 to {MOST_ROWS:,}.")
    if network.noise is not None and network.noise.shape[1] != 5:  # a lower frequency begins the noise data
        raise source.error("its frequencies must rise.")
    s21, s12 = network.s[:, 1, 0], network.s[:, 0, 1]
    if not (np.isfinite(s21).all() and np.isfinite(network.f).all() and s21.any()):
        raise source.error("its S21 must be finite, and not all zero.")
    notes = ["Its S21 is used."]
    if np.median(np.abs(s12)) > 10 * np.median(np.abs(s21)):
        notes.append("Its S12 is far stronger, so the ports may be swapped.")
    level_db = 20 * np.log10(np.maximum(np.abs(s21), 1e-15))
    return FrequencyTable(network.f, [level_db, np.degrees(np.angle(s21))], notes)
