"""The test signal: frames of known bits, each between two preambles.

    preamble, frame 0, preamble, frame 1, ... frame 7, preamble, padding

The distance between two preambles tells the clock's rate. The padding gives the loop the length that a generator needs.
"""

import hashlib
import math
from functools import cached_property

import numpy as np
import torch
from scipy.fft import next_fast_len
from torch import Tensor

from transceiver.bench.looping import Loop, Piece
from transceiver.codes.scrambling import gold_sequence
from transceiver.codes.spreading import spread_out
from transceiver.core.errors import SettingError
from transceiver.core.randomness import stream
from transceiver.link.decoder import code_of
from transceiver.link.link import Link
from transceiver.link.settings import SingleCarrierSettings
from transceiver.transmitter.constellation import labels_of
from transceiver.transmitter.standard_constellations import qam
from transceiver.waveform.file import Waveform

FRAMES = 8
MOST_SAMPLES = 2**25
MOST_PADDING = 8192  # symbols; with more, the preambles around it could pass for a frame's

_PREAMBLE_SYMBOLS, _LEAST_PREFIX, _FRAME_SYMBOLS = 4096, 64, 2**14
_BITS_C_INIT, _PADDING_C_INIT = 4, 5
_AMPLIFIED_SYMBOLS = 50_000


class Layout:
    """All that both ends know of the test signal. Lengths are in symbols."""

    def __init__(self, waveform: Waveform, settings: SingleCarrierSettings) -> None:
        self.link = link = Link.of(waveform, settings)
        link.chain.fading = None  # a recording is compared with a channel that stands still, as a bench's does
        self.loop = Loop(link)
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
        self.blocks_at = slice(self.prefix + length, self.span)  # in a frame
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

    def frame(self, index: int) -> list[Piece]:
        """Its first preamble and its blocks, which together have `span` symbols."""
        frame = self.link.frame
        blocks = self.link.modulator.in_time(frame.strip_prefix(frame.assemble(self.data[index])))
        return [Piece(self.preamble, self.prefix), *(Piece(block, frame.prefix) for block in blocks)]

    def whole(self, padding: int) -> list[Piece]:
        """All of the loop."""
        closing = Piece(self.preamble, self.prefix), Piece(self._known_symbols(MOST_PADDING, _PADDING_C_INIT)[:padding])
        return [*(piece for index in range(FRAMES) for piece in self.frame(index)), *closing]

    @cached_property
    def amplified(self) -> tuple[float, float]:
        """Against the replica: the gain that the waveform's amplifier leaves, and the variance that it adds."""
        link, rng = self.link, stream(0, "start", "cpu")
        if not link.amplifier:
            return 1.0, 0.0
        labels = link.random_labels(blocks := math.ceil(_AMPLIFIED_SYMBOLS / link.frame.data_symbols), rng)
        still = link.disturbance(blocks, rng)
        still = still._replace(phasor=torch.ones_like(still.phasor), tx_phasor=None)
        signal = link.chain(link.transmitter(labels), still, torch.zeros(1), rng)
        if link.settings.has_equaliser:
            arrived = link.receiver(signal, torch.ones(blocks)).blocks.flatten()
        else:
            arrived = link.modulator.demodulate(signal, link.frame.length) / link.receiver.gain
            arrived = link.frame.strip_prefix(arrived).flatten()
        replica = link.frame.strip_prefix(link.replica(link.transmitter.blocks(labels))).flatten()
        gain = torch.vdot(replica, arrived) / torch.vdot(replica, replica)
        return float(gain.abs()), float((arrived / gain - replica).abs().square().mean())

    def _known_symbols(self, count: int, c_init: int) -> Tensor:
        points = self.link.constellation.points
        if len(points) == 2 and self.link.modulator.is_cyclic:  # π/2-BPSK could not tell a mirrored spectrum
            points = torch.from_numpy(qam(2)).to(points.dtype)
        return points[labels_of(gold_sequence(count * (len(points).bit_length() - 1), c_init).view(count, -1))]


def _fingerprint(waveform: Waveform, settings: SingleCarrierSettings) -> int:
    """Of what is sent. Each waveform has its own preamble, so that a recording of another is not taken for it."""
    arrays, frame = waveform.normalised().arrays(), settings.frame
    values = np.concatenate([values for name, values in arrays.items() if not name.startswith("rx_")]).view(float)
    sizes = frame.symbols, frame.prefix, frame.ptrs_groups, frame.ptrs_symbols, settings.residual_pilots
    coding = settings.code_size, settings.code.interleaver if settings.code.type == "5g" else settings.code.type
    order = [settings.code.spread] if settings.code.spread > 1 else []
    family = [] if waveform.tx_taps else [settings.family, settings.data_symbols]
    text = str([np.round(values * 1000).astype(int).tolist(), sizes, coding, *order, *family])
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:4]) >> 1
