"""Counting errors against the known bits, in a recording and in simulation."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from scipy.special import ndtri
from torch import Tensor

from transceiver.bench.layout import Layout
from transceiver.bench.receiver import Decoded
from transceiver.core.randomness import stream
from transceiver.core.results import Value
from transceiver.core.units import from_db, to_db
from transceiver.link.coded_link import CodedLink
from transceiver.measure.tally import Tally

# As much is simulated as was recorded, up to these.
_MOST_SYMBOLS, _MOST_CODEWORDS, _MOST_ERRORS = 400_000, 2000, 50
_SYMBOLS_AT_ONCE = 40_000
_STEPS_DB = (0.5, 1, 2, 3, 5, 8, 12, 16, 22, 30)  # away from the measured SNR, until the measured BER is passed
_LEAST_ERRORS = 100  # bits, for a BER to be compared
_STEADY_SYMBOLS, _PIECE_RUNS = 32, 16  # in a run, over which the phase is taken to stand still; and runs in a piece


class Errors:
    """Those ahead of the decoder."""

    def __init__(self, parts: Iterable["Errors"] = ()) -> None:
        self.bits, self.bit_errors, self._sums = 0, 0, np.zeros(4)
        for part in parts:
            self.bits, self.bit_errors = self.bits + part.bits, self.bit_errors + part.bit_errors
            self._sums += part._sums

    def add(self, data: Tensor, sent: Tensor, bits: int, bit_errors: int) -> None:
        """Data symbols as they were received and sent."""
        self.bits, self.bit_errors = self.bits + bits, self.bit_errors + bit_errors
        y, x = (one.flatten().to(torch.complex128) for one in (data, sent))
        self._sums += [float(torch.vdot(a, b).real) for a, b in ((x, x), (x, y), (y, y), (x.abs(), y.abs()))]

    @property
    def ber(self) -> float:
        """Of the demapper's hard decisions."""
        return self.bit_errors / self.bits

    @property
    def evm_percent(self) -> float:
        """Against the points' RMS, after the best gain."""
        sent, both, received, _ = self._sums
        return 100 * math.sqrt(max(sent * received / both**2 - 1, 0))

    @property
    def even_variance(self) -> float:
        """Of the error that has no direction. Half of it shows in the magnitudes."""
        sent, _, received, magnitudes = self._sums
        return 2 * float(sent * received / magnitudes**2 - 1)

    @property
    def phase_variance(self) -> float:
        """Of the rest, in rad²."""
        return (self.evm_percent / 100) ** 2 - self.even_variance


class FrameScore(NamedTuple):
    """Of a frame that was found."""

    place: int  # in the loop
    failed: int  # codewords
    errors: Errors
    usual_variance: float  # of its symbols' error, whatever their phase, in the median piece of the frame
    worst_variance: float


@dataclass
class GroupTally(Tally):
    """A recording is too short to rule out that spread codewords fail together. So a group counts for one at most."""

    spread: int = 1

    @property
    def burstiness(self) -> float:
        return max(super().burstiness, self.spread)


class Score:
    """Of a recording."""

    def __init__(self, layout: Layout) -> None:
        self._layout, self._lost = layout, 0
        self.frames: list[FrameScore] = []
        self._sent_bits = layout.sent_bits.numpy().astype(bool)
        spread = layout.settings.code.spread
        self._tally = GroupTally(max(math.ceil(layout.codewords / layout.blocks), 2 * spread - 1), spread=spread)

    def add(self, decoded: Decoded) -> None:
        """It is taken for that frame of the loop whose bits are nearest."""
        decisions = decoded.llrs.flatten().numpy() > 0
        wrong = [np.count_nonzero(bits != decisions) for bits in self._sent_bits]
        place, errors = int(np.argmin(wrong)), Errors()
        errors.add(decoded.data, self._layout.data[place], len(decisions), int(wrong[place]))
        self._tally.add(failed := (decoded.bits ^ self._layout.bits[place]).amax(1).bool().numpy())
        variances = _by_piece(decoded.data, self._layout.data[place], self._layout.link.modulator.is_gaussian)
        self.frames.append(
            FrameScore(place, int(failed.sum()), errors, float(variances.median()), float(variances.max()))
        )

    def add_lost(self, frames: int) -> None:
        """All their codewords have failed."""
        self._lost += frames
        for _ in range(frames):
            self._tally.add(np.ones(self._layout.codewords, bool))

    @property
    def errors(self) -> Errors:
        """In all the frames that were found."""
        return Errors(frame.errors for frame in self.frames)

    def columns(self) -> dict[str, Value]:
        """The error rates and the EVM. Whether it meets the target is None if there are too few codewords to tell."""
        (low, high), target = self._tally.interval, self._layout.settings.evaluation.target.bler
        return {
            "frames": len(self.frames) + self._lost,
            "lost_frames": self._lost,
            "codewords": self._tally.codewords,
            "codeword_errors": self._tally.errors,
            "bler": self._tally.rate,
            "bler_low": low,
            "bler_high": high,
            "target_bler": target,
            "meets_target": None if self._tally.rate <= target < high else high <= target,
            "ber": self.errors.ber,
            "evm_percent": self.errors.evm_percent,
        }


def _by_piece(data: Tensor, sent: Tensor, are_subcarriers: bool) -> Tensor:
    """The variance of the error in each piece of a frame's time. Each run of symbols is turned to its best phase."""
    y, x = (one.flatten().unfold(0, _STEADY_SYMBOLS, _STEADY_SYMBOLS) for one in (data, sent))
    runs = (y - x * (y * x.conj()).sum(1, keepdim=True).sgn()).abs().square().mean(1)
    pieces = len(data) if are_subcarriers else max(len(runs) // _PIECE_RUNS, 1)
    return torch.stack([piece.mean() for piece in runs.tensor_split(pieces)])


class Simulation(NamedTuple):
    """What the waveform's own link gives at the measured SNR."""

    errors: Errors
    bler: float
    loss_db: float | None

    def columns(self) -> dict[str, Value]:
        """To stand beside the recording's."""
        return {
            "simulated_bler": self.bler,
            "simulated_ber": self.errors.ber,
            "simulated_evm_percent": self.errors.evm_percent,
            "loss_db": self.loss_db,
        }


def against_simulation(layout: Layout, errors: Errors, snr_db: float) -> Simulation:
    """`errors` are the recording's."""
    link, bits = layout.link, min(errors.bits, _MOST_SYMBOLS * layout.settings.bits_per_symbol)

    def ebn0_db(offset_db: float) -> float:
        """The measured noise includes an amplifier's distortion, which the link adds by itself."""
        gain, distortion = layout.amplified
        noise = from_db(-snr_db - offset_db)
        thermal = max(noise - distortion * float(link.receiver.gain) ** 2, noise / 100) * gain**2
        return -to_db(thermal * layout.settings.bits_per_channel_use)

    simulated = _simulated(layout, ebn0_db(0), bits)
    loss_db = _loss_db(errors, simulated, lambda offset_db: _simulated(layout, ebn0_db(offset_db), bits))
    coded = CodedLink(link, stream(0, "evaluation", "cpu"))
    tally = Tally(coded.span)
    while tally.codewords < min(errors.bits / layout.code.n, _MOST_CODEWORDS) and tally.errors < _MOST_ERRORS:
        tally.add(coded.failures(ebn0_db(0)))
    return Simulation(simulated, tally.rate, loss_db)


def _loss_db(measured: Errors, at_same_snr: Errors, simulate: Callable[[float], Errors]) -> float | None:
    """How much less SNR gives the measured BER in simulation. None if the errors are too few, or no SNR does."""
    if measured.bit_errors < _LEAST_ERRORS:
        return None
    sign, near_db, near = 1 if at_same_snr.ber < measured.ber else -1, 0.0, at_same_snr
    for far_db in _STEPS_DB:
        far = simulate(-sign * far_db)
        if sign * (far.ber - measured.ber) > 0:
            # In deviations of a Gaussian, a BER is nearly straight in dB.
            own, first, second = (ndtri(max(one.ber, 0.5 / one.bits)) for one in (measured, near, far))
            return float(sign * (near_db + (far_db - near_db) * (own - first) / (second - first)))
        near_db, near = far_db, far
    return None


def _simulated(layout: Layout, ebn0_db: float, bits: int) -> Errors:
    """The bits and the noise are the same at every Eb/N0."""
    link, rng, errors = layout.link, stream(0, "evaluation", "cpu"), Errors()
    blocks = math.ceil(_SYMBOLS_AT_ONCE / link.frame.data_symbols)
    variance = link.noise_variance(torch.full((blocks,), ebn0_db))
    while errors.bits < bits:
        labels = link.random_labels(blocks, rng)
        received = link(labels, variance, rng)
        wrong = (link.receiver.demap(received) > 0) != link.constellation.bits[labels].bool()
        errors.add(received.data, link.constellation.map(labels), wrong.numel(), int(wrong.sum()))
    return errors
