"""A waveform as a model that MLflow loads. Stored models name this module, so it must keep its name."""

from functools import cached_property
from typing import Any

import numpy as np

from transceiver import Waveform
from transceiver.waveform.modem import Modem

__all__ = ["WaveformModel"]


class WaveformModel:
    """What `mlflow.pyfunc.load_model` wraps."""

    def __init__(self, waveform: Waveform) -> None:
        self._waveform = waveform

    def predict(self, data: Any, params: dict[str, Any] | None = None) -> Any:
        """Transmits information bits [codeword, k], or receives complex samples."""
        values = np.asarray(data)
        return self._modem.receive(values) if np.iscomplexobj(values) else self._modem.transmit(values)

    def get_raw_model(self) -> Waveform:
        """The waveform itself."""
        return self._waveform

    @cached_property
    def _modem(self) -> Modem:
        return self._waveform.modem()


def _load_pyfunc(path: str) -> WaveformModel:
    return WaveformModel(Waveform.load(path))
