"""The constellation and the taps as plain tables."""

import numpy as np

from transceiver.exports.common import note, table
from transceiver.waveform.file import Waveform


def csv_files(waveform: Waveform) -> dict[str, bytes]:
    """One for each."""
    files = note(
        "csv", "constellation.csv has label,re,im. tx_taps.csv and rx_taps.csv have index,re, and im if complex."
    )
    for name, values in waveform.arrays().items():
        columns = {"label" if name == "constellation" else "index": np.arange(len(values)), "re": values.real}
        files[f"{name}.csv"] = table(columns | ({"im": values.imag} if np.iscomplexobj(values) else {}))
    return files
