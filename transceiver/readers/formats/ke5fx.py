"""The .pnp of KE5FX's PN, which sweeps a spectrum analyser beside the carrier, a decade at a time."""

import re

import numpy as np

from transceiver.readers.source import Source, Word
from transceiver.readers.table import Table

SIGNATURE = re.compile(r"(?m)^[ \t]*TRA \d+: \S+ Hz, ")

_BINS_A_DECADE = 20


def read(source: Source) -> Table:
    """The trace as a plain table. An external multiplier is already taken out of the levels."""
    header = {"CAR": 0.0, "EIF": -1.0, "NCF": 0.0}  # carrier, external IF, and what makes a level one per hertz
    in_decade, decades, wanted, points = False, set(), set[int](), []
    for line, text in source.lines():
        tag, _, rest = text.partition(" ")
        words = [Word(word, line) for word in re.findall(r"[^\s,:]+", rest)]
        if tag in header and words:
            header[tag] = source.real(words[0])
        elif tag == "DRG" and len(words) == 2:
            wanted = set(range(max(source.whole(words[0]), -12), min(source.whole(words[1]), 12) + 1))
        elif tag in ("DEC", "OVL") and words:  # an overlap is the start of the next decade, measured once more
            in_decade = tag == "DEC"
            decades.add(source.whole(words[0]))
        elif tag == "TRA" and in_decade:
            if len(words) != 5:
                raise source.error("a point has the form `TRA 0: 100 Hz, -80 dBc`.", line)
            centre_hz = header["EIF"] if header["EIF"] >= 0 else header["CAR"]
            if (offset_hz := source.real(words[1]) - centre_hz) <= 0:
                raise source.error(f"{words[1].text} Hz is not above the carrier, at {centre_hz:.0f} Hz.", line)
            points.append((offset_hz, source.real(words[3]) + header["NCF"]))
    if not points:
        raise source.error("none of its points stands under a DEC line.")
    if missing := wanted - decades:
        raise source.error(f"the decade from 1e{min(missing)} Hz is missing, so the file may be cut short.")

    # The correction is that for levels averaged in dB, as PN does. Averaged in power, they would be 2 dB too high.
    offsets, levels = np.array(points).T
    bins = np.unique(np.floor(np.log10(offsets) * _BINS_A_DECADE + 1e-6), return_inverse=True)[1]
    offsets, levels = (np.round(np.bincount(bins, values) / np.bincount(bins), 6) for values in (offsets, levels))
    table = Table.of(
        {"carrier_hz": header["CAR"], "offset_hz": offsets.tolist(), "dbc_per_hz": levels.tolist()}, source.name
    )
    table.notes.append("This is a plot of KE5FX's PN, so it includes amplitude noise.")
    if len(offsets) < len(points):
        table.notes.append(f"Its {len(points):,} points are averaged in dB, as PN does, to {_BINS_A_DECADE} a decade.")
    return table
