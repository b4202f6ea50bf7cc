"""The .ftr of Analog Devices' AD936x: a transmit and a receive filter, side by side."""

import re

import numpy as np

from transceiver.readers.source import Contents, Source, Word

SIGNATURE = re.compile(r"(?m)^[TR]X \d+ GAIN -?\d+ (?:INT|DEC) \d")


def read(source: Source) -> Contents:
    """Its rate changes are those of one stage in the chip, so they do not tell the samples a symbol."""
    rows = []
    for line, text in source.without(r"#.*").lines():
        if re.match(r"(?:[TR]X|R[TR]X|BW[TR]X)\s", text):  # gains, clock rates and bandwidths
            continue
        rows.append([source.whole(Word(word.strip(), line)) for word in text.rstrip(",").split(",")])
        if len(rows[-1]) != min(len(rows[0]), 2):
            raise source.error("each row must have a transmit tap and a receive tap, or each a tap for both.", line)
    if not rows:
        raise source.error("it has no taps.")
    columns = np.array(rows, float).T
    return Contents({"tx_taps": columns[0], "rx_taps": columns[1]} if len(columns) == 2 else {"taps": columns[0]})
