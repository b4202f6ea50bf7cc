"""The constellation and the taps as plain tables."""

import numpy as np

from transceiver.waveform import Waveform


def csv_files(waveform: Waveform) -> dict[str, bytes]:
    """constellation.csv has `label,re,im`. tx_taps.csv and rx_taps.csv have `index,re`, and `im` if complex."""
    files = {}
    for name, values in waveform.arrays().items():
        columns = {"label" if name == "constellation" else "index": np.arange(len(values)), "re": values.real}
        if np.iscomplexobj(values):
            columns["im"] = values.imag
        rows = [list(columns), *zip(*(column.tolist() for column in columns.values()), strict=True)]
        files[f"{name}.csv"] = "".join(",".join(map(str, row)) + "\n" for row in rows).encode()
    return files
