"""The test signal: frames of known bits, each between two preambles.

    preamble, frame 0, preamble, frame 1, ... frame 7, preamble, padding

The distance between two preambles tells the clock's rate. The padding gives the loop the length that a generator needs.
"""

import hashlib
import math
from functools import cached_property
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.fft import next_fast_len
from torch import Tensor

from transceiver.codes.scrambling import gold_sequence
from transceiver.codes.spreading import spread_out
from transceiver.core.errors import SettingError
from transceiver.core.randomness import stream
from transceiver.link.decoder import code_of
from transceiver.link.link import Link
from transceiver.link.settings import SingleCarrierSettings
from transceiver.transmitter.constellation import labels_of
from transceiver.waveform.file import Waveform

FRAMES = 8
MOST_SAMPLES = 2**25
MOST_PADDING = 8192  # symbols; with more, the preambles around it could pass for a frame's

_PREAMBLE_SYMBOLS, _LEAST_PREFIX, _FRAME_SYMBOLS = 4096, 64, 2**14
_OVERLAP = 1024  # symbols, further than any filter or stage reaches
_BITS_C_INIT, _PADDING_C_INIT = 4, 5
_RESPONSE_BINS = 2**13
_AMPLIFIED_SYMBOLS = 50_000


class Layout:
    """All that both ends know of the test signal. Lengths are in symbols."""

    def __init__(self, waveform: Waveform, settings: SingleCarrierSettings) -> None:
        self.link = link = Link.of(waveform, settings)
        self.settings, self.code, frame = settings, code_of(settings), link.frame
        if link.amplifier and isinstance(backoff_db := waveform.measured.get("backoff_db"), float):
            link.back_off(settings.amplifier.backoff_db or backoff_db)
        bits_per_block = frame.data_symbols * settings.bits_per_symbol
        spread, n = settings.code.spread, self.code.n
        self.blocks = max(math.ceil(_FRAME_SYMBOLS / frame.length), math.ceil(spread * n / bits_per_block))
        self.codewords = self.blocks * bits_per_block // (spread * n) * spread  # of a frame, in whole groups
        self.prefix = max(frame.prefix, _LEAST_PREFIX)
        length = next_fast_len(max(_PREAMBLE_SYMBOLS, 4 * self.prefix), real=True)
        room = (MOST_SAMPLES // settings.samples_per_symbol - (FRAMES + 1) * (self.prefix + length)) // FRAMES
        if spread > (most := max(room // frame.length * bits_per_block // n, 1)):
            raise SettingError(
                f"code.spread is {spread}, but a test signal has at most {MOST_SAMPLES:,} samples, "
                f"which hold a spread of {most}.",
                "code.spread",
            )
        self.preamble = self._known_symbols(length, _fingerprint(waveform, settings))  # without its prefix
        self.span = self.prefix + length + self.blocks * frame.length  # from one preamble to the next
        self.scrambler = gold_sequence(self.blocks * bits_per_block)  # it starts anew in each frame

    @cached_property
    def bits(self) -> Tensor:
        """The information bits [frame, codeword, k]."""
        shape = FRAMES, self.codewords, self.code.k
        return gold_sequence(math.prod(shape), _BITS_C_INIT).view(shape)

    @cached_property
    def sent_bits(self) -> Tensor:
        """[frame, bit], coded, scrambled and spread. Scrambled zeros fill up the frame."""
        coded = self.code.encode(self.bits.flatten(0, 1)).view(FRAMES, -1)
        signs, filler = self.scrambler.tensor_split([coded.shape[1]])
        scrambled = (coded ^ signs).view(-1, self.code.n)
        rows = spread_out(scrambled, self.settings.bits_per_symbol, self.settings.code.spread).view(FRAMES, -1)
        return torch.cat([rows, filler.expand(FRAMES, -1)], 1)

    @cached_property
    def data(self) -> Tensor:
        """[frame, block, data symbol]."""
        words = self.sent_bits.view(FRAMES, self.blocks, -1, self.settings.bits_per_symbol)
        return self.link.constellation.map(labels_of(words))

    def frame(self, index: int) -> Tensor:
        """Its symbols [span], from the start of its first preamble's prefix."""
        return torch.cat([self.preamble[-self.prefix :], self.preamble, *self.link.frame.assemble(self.data[index])])

    def loop(self, padding: int) -> Tensor:
        """All symbols."""
        frames = [self.frame(index) for index in range(FRAMES)]
        closing = frames[0][: self.prefix + len(self.preamble)]
        return torch.cat([*frames, closing, self._known_symbols(MOST_PADDING, _PADDING_C_INIT)[:padding]])

    def samples(self, symbols: Tensor, predistorted: bool = False) -> Tensor:
        """One period of what the transmitter makes of symbols that repeat. Sample 0 is at the first symbol."""
        m, repeated = self.settings.samples_per_symbol, _repeated(symbols)
        signal = self.link.transmitter.shape(repeated, repeated.shape[1] * m)
        signal = self.link.transmitter.predistort(signal) if predistorted else signal
        return signal[0, _OVERLAP * m + self.link.modulator.peak :][: len(symbols) * m]

    def replica(self, symbols: Tensor) -> Tensor:
        """What the receive filter gives for them through an ideal channel, over the filters' gain."""
        return self.link.replica(_repeated(symbols))[0, _OVERLAP:-_OVERLAP]

    @cached_property
    def amplified(self) -> tuple[float, float]:
        """Against the replica: the gain that the waveform's amplifier leaves, and the variance that it adds."""
        link, rng = self.link, stream(0, "start", "cpu")
        if not link.amplifier:
            return 1.0, 0.0
        labels = link.random_labels(blocks := math.ceil(_AMPLIFIED_SYMBOLS / link.frame.data_symbols), rng)
        still = link.disturbance(blocks, rng)
        still = still._replace(phasor=torch.ones_like(still.phasor), tx_phasor=None)
        signal, receiver = link.chain(link.transmitter(labels), still, torch.zeros(1), rng), link.receiver
        arrived = receiver.equalise(link.modulator.demodulate(signal, link.frame.length)) / receiver.gain
        replica = link.replica(link.transmitter.blocks(labels))
        arrived, replica = (link.frame.strip_prefix(one).flatten() for one in (arrived, replica))
        gain = torch.vdot(replica, arrived) / torch.vdot(replica, replica)
        return float(gain.abs()), float((arrived / gain - replica).abs().square().mean())

    def response(self, end: str, cycles: NDArray[Any]) -> NDArray[Any]:
        """That of the `tx` or `rx` filter at these frequencies, in symbol rates, with its delay taken out."""
        grid, values = self._responses[end]
        return np.asarray(np.interp(cycles, grid, values))

    @cached_property
    def _responses(self) -> dict[str, tuple[NDArray[Any], NDArray[Any]]]:
        pulses, m = self.link.modulator, self.settings.samples_per_symbol
        cycles, found = np.fft.fftfreq(_RESPONSE_BINS * m, 1 / m), {}
        for end, taps, delay in (
            ("tx", pulses.tx_filter, pulses.peak),
            ("rx", pulses.rx_filter, pulses.delay - pulses.peak),
        ):
            values = np.fft.fft(taps.taps.numpy(), len(cycles)) * np.exp(2j * np.pi * cycles * delay / m)
            found[end] = np.fft.fftshift(cycles), np.fft.fftshift(values)
        return found

    def _known_symbols(self, count: int, c_init: int) -> Tensor:
        bits = gold_sequence(count * self.settings.bits_per_symbol, c_init)
        return self.link.constellation.map(labels_of(bits.view(count, -1)))


def _repeated(symbols: Tensor) -> Tensor:
    return torch.cat([symbols[-_OVERLAP:], symbols, symbols[:_OVERLAP]])[None]


def _fingerprint(waveform: Waveform, settings: SingleCarrierSettings) -> int:
    """Of what is sent. Each waveform has its own preamble, so that a recording of another is not taken for it."""
    arrays, frame = waveform.normalised().arrays(), settings.frame
    values = np.concatenate([arrays["constellation"], arrays["tx_taps"]]).view(float)
    sizes = frame.symbols, frame.prefix, frame.ptrs_groups, frame.ptrs_symbols, settings.residual_pilots
    coding = settings.code_size, settings.code.interleaver if settings.code.type == "5g" else settings.code.type
    order = [settings.code.spread] if settings.code.spread > 1 else []
    text = str([np.round(values * 1000).astype(int).tolist(), sizes, coding, *order])
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:4]) >> 1
