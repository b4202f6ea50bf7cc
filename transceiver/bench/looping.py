"""One period of a signal that repeats, from pieces that need not be a frame's blocks."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from transceiver.link.families.ofdm.block import OfdmModulator
from transceiver.link.link import Link

_OVERLAP = 1024  # symbols, further than any filter or stage reaches


class Piece(NamedTuple):
    """A stretch of signal at one sample a symbol, and the length of its cyclic prefix."""

    body: Tensor
    prefix: int = 0


def joined(pieces: Sequence[Piece]) -> Tensor:
    """[symbol], with their prefixes."""
    return torch.cat([part for body, prefix in pieces for part in (body[len(body) - prefix :], body)])


class Loop:
    """OFDM sends each piece as it would a block of that length."""

    def __init__(self, link: Link) -> None:
        self._link, self._m = link, link.settings.samples_per_symbol
        self._responses = {end: link.modulator.response(end) for end in ("tx", "rx")}

    def samples(self, pieces: Sequence[Piece], predistorted: bool = False) -> Tensor:
        """What the transmitter makes of them. Sample 0 is at the first symbol."""
        transmitter, modulator, m = self._link.transmitter, self._link.modulator, self._m
        symbols = joined(pieces)
        if isinstance(modulator, OfdmModulator):
            signal = transmitter.through_stages(_repeated(self._windowed(modulator, pieces), m))
        else:
            signal = transmitter.shape(_repeated(symbols), (len(symbols) + 2 * _OVERLAP) * m)
        signal = transmitter.predistort(signal) if predistorted else signal
        return signal[0, _OVERLAP * m + modulator.peak :][: len(symbols) * m]

    def replica(self, pieces: Sequence[Piece]) -> Tensor:
        """What the receive filter gives for them through an ideal channel, over the gain of both ends."""
        if not self._link.modulator.is_cyclic:
            return self._link.replica(_repeated(joined(pieces)))[0, _OVERLAP:-_OVERLAP]
        return self._filtered("rx", torch.fft.fft(self.samples(pieces)))[:: self._m] / self._link.receiver.gain

    def response(self, end: str, cycles: NDArray[Any]) -> NDArray[Any]:
        """That of the `tx` or `rx` end at these frequencies, in symbol rates, with its delay taken out."""
        return np.asarray(np.interp(cycles, *self._responses[end]))

    def _windowed(self, modulator: OfdmModulator, pieces: Sequence[Piece]) -> Tensor:
        m, rise, start = self._m, modulator.rise, 0
        signal = torch.zeros(len(joined(pieces)) * m, dtype=torch.complex64)
        for body, prefix in (piece for piece in pieces if len(piece.body)):
            period, time = self._filtered("tx", torch.fft.fft(body).repeat(m)), (prefix + len(body)) * m
            places, step = torch.arange(time + len(rise)), torch.cat([rise, torch.ones(time)])
            envelope = step - torch.cat([torch.zeros(time), rise])
            signal.index_add_(0, (start + places) % len(signal), envelope * period[(places - prefix * m) % len(period)])
            start += time
        return signal

    def _filtered(self, end: str, spectrum: Tensor) -> Tensor:
        response = self.response(end, np.fft.fftfreq(len(spectrum), 1 / self._m))
        signal: Tensor = torch.fft.ifft(spectrum * torch.from_numpy(response).to(spectrum.dtype))
        return signal


def _repeated(values: Tensor, each: int = 1) -> Tensor:
    """With the overlap at both ends, at so many values a symbol."""
    return torch.cat([values[-_OVERLAP * each :], values, values[: _OVERLAP * each]])[None]
