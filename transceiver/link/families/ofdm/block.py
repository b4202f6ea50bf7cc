"""OFDM's transforms, its prefix, and the window by which each block fades into the next."""

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from transceiver.link.families.modulator import Modulator
from transceiver.link.families.ofdm import window_samples
from transceiver.link.settings import SingleCarrierSettings
from transceiver.signal.cyclic_prefix import raised_cosine
from transceiver.transmitter.frame import Frame


class OfdmModulator(Modulator):
    """A block's prefix is made from its samples. The symbols that stand for it in a `Frame` only keep its time."""

    is_cyclic = True
    rise: Tensor  # [sample] a raised cosine
    envelope: Tensor  # [sample] of a block with its prefix and its tail
    dmrs: Tensor  # [subcarrier]

    def __init__(self, settings: SingleCarrierSettings, frame: Frame, dmrs: Tensor, subcarriers: int) -> None:
        """`dmrs` is the sequence for every other subcarrier of the frame. More `subcarriers` than those may be sent."""
        super().__init__(settings.link_info(), frame)
        self.subcarriers, self.delay = subcarriers, window_samples(settings)
        period = frame.length * settings.samples_per_symbol
        rise = raised_cosine(self.delay, dmrs.device)
        envelope = torch.cat([rise, torch.ones(period - len(rise)), 1 - rise])
        self.gain = float(period / envelope.square().sum()) ** 0.5  # it gives back the power that the window takes
        self.register_buffer("rise", rise, persistent=False)
        self.register_buffer("envelope", self.gain * envelope, persistent=False)
        comb = torch.stack([2**0.5 * dmrs, torch.zeros_like(dmrs)], 1).flatten()
        self.register_buffer("dmrs", comb.to(torch.complex64), persistent=False)

    def to_subcarriers(self, symbols: Tensor) -> Tensor:
        """Blocks [..., symbol] without prefix to what is sent [..., subcarrier], from the lowest frequency up."""
        raise NotImplementedError

    def from_subcarriers(self, values: Tensor) -> Tensor:
        """The reverse."""
        raise NotImplementedError

    def modulate(self, symbols: Tensor, samples: int) -> Tensor:
        frame, m = self.frame, self.link.samples_per_symbol
        values = self.to_subcarriers(symbols.reshape(len(symbols), -1, frame.length)[..., frame.prefix :])
        bodies, period = at_sample_rate(values, frame.symbols * m), frame.length * m
        blocks = torch.cat([bodies[..., (frame.symbols - frame.prefix) * m :], bodies, bodies[..., : self.tail]], 2)
        blocks = blocks * self.envelope
        if blocks.shape[1] == 1:
            signal = blocks[:, 0]
        else:
            own, tails = blocks.tensor_split([period], 2)
            earlier = nn.functional.pad(tails[:, :-1], (0, period - self.tail, 1, 0))
            signal = torch.cat([(own + earlier).flatten(1), tails[:, -1]], 1)
        return signal if samples == signal.shape[1] else nn.functional.pad(signal, (0, samples - signal.shape[1]))

    def demodulate(self, signal: Tensor, symbols: int) -> Tensor:
        frame, m, half = self.frame, self.link.samples_per_symbol, self.subcarriers // 2
        bodies = signal[:, : symbols * m].reshape(len(signal), -1, frame.length * m)[..., frame.prefix * m :]
        upper, _, lower = torch.fft.fft(bodies, norm="ortho").tensor_split([half, -half], 2)
        return frame.with_prefix(self.from_subcarriers(torch.cat([lower, upper], 2))).flatten(1)

    def training_block(self, data: Tensor) -> Tensor:
        """A symbol of DMRS."""
        return self.frame.with_prefix(self.from_time(at_sample_rate(self.dmrs, len(self.dmrs))))[None]

    @property
    def tail(self) -> int:
        return self.delay

    @property
    def peak(self) -> int:
        return 0

    def shaping(self, end: str) -> Tensor:
        """The factors [subcarrier] of the `tx` or `rx` end."""
        return self.rise.new_ones(self.subcarriers)

    @property
    def pulse(self) -> Tensor:
        return torch.dot(self.shaping("tx"), self.shaping("rx")).mul(self.gain / self.frame.symbols)

    def response(self, end: str) -> tuple[NDArray[Any], NDArray[Any]]:
        cycles = (np.arange(-1, self.subcarriers + 1) - self.subcarriers // 2) / self.frame.symbols
        scale = self.link.samples_per_symbol**0.5 * (self.gain if end == "tx" else 1)
        return cycles, scale * np.pad(self.shaping(end).numpy(force=True), 1).astype(complex)


def at_sample_rate(values: Tensor, size: int) -> Tensor:
    """Subcarriers [..., subcarrier] around the carrier to so many samples [..., sample] with the same energy."""
    lower, upper = values.chunk(2, -1)
    unused = values.new_zeros(*values.shape[:-1], size - values.shape[-1])
    samples: Tensor = torch.fft.ifft(torch.cat([upper, unused, lower], -1), norm="ortho")
    return samples
