"""End-to-end radio transceivers in PyTorch. Only the names in `__all__` are public."""

from transceiver.api import analyse, evaluate, train
from transceiver.core.errors import InputError
from transceiver.waveform.file import Waveform

__all__ = ["InputError", "Waveform", "analyse", "evaluate", "train"]
