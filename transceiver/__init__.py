"""End-to-end radio transceivers in PyTorch. Only the names in `__all__` are public."""

from transceiver.api import evaluate, train
from transceiver.errors import InputError
from transceiver.waveform import Waveform

__all__ = ["InputError", "Waveform", "evaluate", "train"]
