"""The waveform as NumPy arrays."""

import io
from typing import Any

import numpy as np

from transceiver.waveform import Waveform


def npz_files(waveform: Waveform) -> dict[str, bytes]:
    """waveform.npz, which loads without pickle."""
    sizes = waveform.model_dump(include={"samples_per_symbol", "delay"}, exclude_none=True)
    weights = {f"demapper.{name}": values for name, values in waveform.demapper_weights.items()}
    arrays: dict[str, Any] = waveform.arrays() | sizes | weights
    file = io.BytesIO()
    np.savez(file, allow_pickle=False, **arrays)
    return {"waveform.npz": file.getvalue()}
