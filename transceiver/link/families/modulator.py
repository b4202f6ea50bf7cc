"""What the blocks of all families have in common."""

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from transceiver.parts import LinkInfo
from transceiver.transmitter.frame import Frame
from transceiver.waveform.file import Waveform


class Modulator(nn.Module):
    """Symbols to samples and back. A symbol has an energy of 1, and the samples of white noise keep their variance."""

    is_cyclic = False  # it transforms whole blocks, so the receiver sees nothing of their prefix
    is_gaussian = False  # its samples are so, whatever the points
    delay: int  # the samples after a block's end that the receiver waits for

    def __init__(self, link: LinkInfo, frame: Frame) -> None:
        super().__init__()
        self.link, self.frame = link, frame

    def modulate(self, symbols: Tensor, samples: int) -> Tensor:
        """Rows of whole blocks [row, symbol] to the first `samples` of their signal [row, sample]."""
        raise NotImplementedError

    def demodulate(self, signal: Tensor, symbols: int) -> Tensor:
        """The reverse, but for `pulse`."""
        raise NotImplementedError

    def in_time(self, symbols: Tensor) -> Tensor:
        """Blocks [..., symbol] without prefix, to their signal at one sample a symbol, on which a channel acts."""
        return symbols

    def from_time(self, signal: Tensor) -> Tensor:
        """The reverse."""
        return signal

    def training_block(self, data: Tensor) -> Tensor:
        """What the equaliser learns from [1, length]. It may carry these known data [1, data symbol]."""
        return self.frame.assemble(data)

    @property
    def tail(self) -> int:
        """The samples that follow the last block's."""
        raise NotImplementedError

    @property
    def peak(self) -> int:
        """The sample at which the first symbol is strongest."""
        raise NotImplementedError

    @property
    def pulse(self) -> Tensor:
        """What a symbol of 1 becomes through both ends."""
        raise NotImplementedError

    @property
    def spectrum_taps(self) -> Tensor:
        """Those of a filter that has the signal's spectrum, unless it `is_cyclic`."""
        raise NotImplementedError

    def aclr_db(self) -> Tensor:
        """That filter's, in closed form."""
        raise NotImplementedError

    @property
    def peak_taps(self) -> Tensor | None:
        """Those of a filter that gives independent points the signal's peaks."""
        return None

    def response(self, end: str) -> tuple[NDArray[Any], NDArray[Any]]:
        """Rising frequencies in symbol rates, and what the `tx` or `rx` end does to `in_time` there, with no delay."""
        raise NotImplementedError

    def contents(self) -> dict[str, Any]:
        """Its fields of a waveform."""
        return {}

    @property
    def can_fuse(self) -> bool:
        """Whether it has `fused`."""
        return False

    def fused(self, symbols: Tensor, phasor: Tensor, noise: Tensor, noise_variance: Tensor) -> Tensor:
        """Both ends with nothing but phase noise and noise between them, in one kernel."""
        raise NotImplementedError


def scaled(waveform: Waveform, name: str) -> Tensor:
    """One of its arrays, at a scale at which single precision holds its squares."""
    array = waveform.arrays()[name]
    return torch.from_numpy(array / np.abs(array).max())
