"""End-to-end radio transceivers in PyTorch. Only the names in `__all__` are public."""

from transceiver.api import evaluate, train
from transceiver.core.errors import InputError
from transceiver.waveform.file import Waveform

__all__ = ["InputError", "Waveform", "evaluate", "train"]
