"""Decoding a frame of the test signal with the receiver that was simulated. It knows none of the frame's bits."""

from typing import NamedTuple

import torch
from scipy.fft import fft
from scipy.ndimage import uniform_filter1d
from torch import Tensor

from transceiver.bench.layout import Layout
from transceiver.bench.looping import Piece
from transceiver.link.decoder import Decoder
from transceiver.receiver.equaliser import Estimate, Estimator

_SMOOTH_BINS, _LEAST_DENSITY = 33, 0.1


class Decoded(NamedTuple):
    """A frame, as the receiver has it."""

    data: Tensor  # [block, data symbol] that reach the demapper
    llrs: Tensor  # [block, data symbol, K], before any feedback
    bits: Tensor  # [codeword, k]


class FrameReceiver:
    """Every waveform gets the equaliser here, with the preambles as its training blocks."""

    def __init__(self, layout: Layout) -> None:
        link, self._layout = layout.link, layout
        self._decoder, self._estimator = Decoder(link, layout.code), Estimator(len(layout.preamble))
        self._known = layout.preamble
        if not link.settings.has_equaliser:  # its demapper expects the symbols as its own link left them
            self._known = layout.loop.replica([Piece(layout.preamble)]) * layout.amplified[0]
        known, white = (
            uniform_filter1d(abs(fft(one.numpy())) ** 2, _SMOOTH_BINS, mode="wrap")
            for one in (self._known, layout.preamble)
        )
        self._density = torch.from_numpy(known / white / (known / white).mean()).clamp(min=_LEAST_DENSITY)
        self._signs = 1 - 2.0 * layout.scrambler[: layout.codewords * layout.code.n].view(layout.codewords, -1)

    def __call__(self, symbols: Tensor, spin: Tensor) -> Decoded:
        """From the symbols of a frame with both its preambles, and what the tuner has turned them by."""
        layout, receiver = self._layout, self._layout.link.receiver
        received = receiver.from_recording(symbols, layout.blocks_at, self.estimate(symbols, spin), spin)
        llrs = receiver.demap(received).contiguous()
        return Decoded(received.data, llrs, self._decoder(received, llrs, self._signs).bits)

    def estimate(self, symbols: Tensor, spin: Tensor) -> Estimate:
        """What its two preambles tell."""
        prefix = self._layout.prefix
        preambles = slice(prefix, prefix + len(self._layout.preamble)), slice(self._layout.span + prefix, None)
        return _mean(*(self._estimator(symbols[at], self._known, spin[at], self._density) for at in preambles))


def _mean(one: Estimate, other: Estimate) -> Estimate:
    """Each one's taps have a phase of their own."""
    turned = other.taps * torch.vdot(other.taps, one.taps).sgn()
    return Estimate((one.taps + turned) / 2, (one.mixing + other.mixing) / 2, (one[2] + other[2]) / 2)
