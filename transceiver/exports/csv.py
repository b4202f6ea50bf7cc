"""The constellation and the taps as plain tables."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from transceiver.exports.readme import note
from transceiver.waveform.file import Waveform


def table(columns: Mapping[str, NDArray[Any]]) -> bytes:
    """CSV with a heading, and numbers that read back exactly."""
    rows = [list(columns), *zip(*(column.tolist() for column in columns.values()), strict=True)]
    return "".join(",".join(map(str, row)) + "\n" for row in rows).encode()


def csv_files(waveform: Waveform, settings: object) -> dict[str, bytes]:
    """One file for each array."""
    files, lines = {}, []
    for name, values in waveform.arrays().items():
        columns = {"label" if name == "constellation" else "index": np.arange(len(values)), "re": values.real}
        if np.iscomplexobj(values):
            columns["im"] = values.imag
        files[f"{name}.csv"] = table(columns)
        lines.append(f"{name}.csv has {','.join(columns)}.")
    return files | note("csv", "\n".join(lines))
