"""Touchstone 1 and 2, through scikit-rf."""

import io
import re
import warnings

import numpy as np

from transceiver.readers.frequency_table import MOST_ROWS, FrequencyTable
from transceiver.readers.source import REAL, Source

MAX_BYTES = 32 * 2**20

_OPTIONS = {"ghz": "[kmg]?hz", "s": "[syzgh]", "ma": "db|ma|ri"}  # by their defaults
_RESISTANCE = r"r\s*(?:\(?\d[-+\d.ej)]*\s*)+"


def is_touchstone(source: Source) -> bool:
    """By its name, or by an option line that could not be a table's headings."""
    option_line = r"(?im)^[ \t]*(#[ \t]*([kmg]?hz\s+[syzgh]\s+(db|ma|ri)\b|.{0,12}\br +[\d.]+\s*$)|\[version\] +2)"
    return bool(re.search(r"(?i)\.([syzgh]\d+p|ts)$", source.name) or re.search(option_line, source.text))


def read_s21(source: Source) -> FrequencyTable:
    """Its columns are dB and degrees."""
    from skrf.io.touchstone import Touchstone  # not `Network`, which would try to unpickle the file

    source = source.without(r"(?is)![^\n]*|\[begin information\].*?\[end information\]")
    file = io.StringIO(_for_the_library(source))
    file.name = source.name if re.search(r"(?i)\.[syzgh]\d{1,2}p$", source.name) else "two ports.s2p"
    try:
        with warnings.catch_warnings(action="ignore"):
            network = Touchstone(file)
    except Exception:  # what a damaged file raises depends on where the damage is
        rows = [(number, line.split()) for number, line in source.lines() if line[0] not in "#["]
        for number, word in ((number, word) for number, words in rows for word in words):
            if not re.fullmatch(f"(?i)[-+]?{REAL}", word):
                raise source.error(f"{word[:40]} is not a number. Touchstone has decimal points.", number) from None
        raise source.error("it cannot be read as Touchstone. A row may be cut short, or a keyword be wrong.") from None
    if network.rank != 2 or set(network.port_modes) != {"S"}:
        kind = f"{network.rank}-port" if network.rank != 2 else "mixed-mode network"
        raise source.error(f"it is a {kind}. Save the path that the signal takes as a two-port.")
    if network.frequency_nb not in (None, len(network.f)):
        raise source.error(
            f"it has {len(network.f):,} of {network.frequency_nb:,} frequencies, so it may be cut short."
        )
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


def _for_the_library(source: Source) -> str:
    """The same network, written so that scikit-rf reads it rightly."""
    if not (line := re.search(r"(?m)^[ \t]*#(.*)", source.text)):
        raise source.error("it has no option line, such as `# GHz S DB R 50`, to give its units.")
    resistance = re.search(_RESISTANCE, line[1].lower())
    words = re.sub(_RESISTANCE, " ", line[1].lower()).split()
    options = [next((word for word in words if re.fullmatch(form, word)), usual) for usual, form in _OPTIONS.items()]
    if unknown := [word for word in words if word not in options]:
        raise source.error(f"{unknown[0][:40]} does not belong in the option line.", source.line_at(line.start()))
    # Version 1 has Y, Z, G and H already divided by the reference, which the library undoes rightly only for Z.
    is_normalised = not re.search(r"(?i)\[version\]", source.text)
    options.append("r 1" if is_normalised else f"r {resistance[0][1:] if resistance else 50}")
    text = f"{source.text[: line.start()]}# {' '.join(options)}{source.text[line.end() :]}"
    # Half a matrix is symmetric, but in any order except 12_21 the library mirrors the half that it has not filled.
    half = r"(?i)\[matrix format\]\s*(upper|lower)"
    if re.search(half, text):
        text = re.sub(half, r"[Matrix Format] \1\n[Two-Port Data Order] 12_21", text.replace("21_12", "12_21"))
    return text
