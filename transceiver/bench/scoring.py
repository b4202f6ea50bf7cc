"""Counting errors against the known bits, in a recording and in simulation."""

import math
from collections.abc import Callable

import numpy as np
import torch
from scipy.special import ndtri
from torch import Tensor

from transceiver.bench.layout import Layout
from transceiver.bench.receiver import Decoded
from transceiver.core.randomness import stream
from transceiver.core.results import Value
from transceiver.core.units import from_db, to_db
from transceiver.measure.bler import Tally
from transceiver.systems.single_carrier.coded_link import CodedLink

# As much is simulated as was recorded, up to these.
_MOST_SYMBOLS, _MOST_CODEWORDS, _MOST_ERRORS = 400_000, 2000, 50
_SYMBOLS_AT_ONCE = 40_000
_STEPS_DB = (0.5, 1, 2, 3, 5, 8, 12, 16, 22, 30)  # away from the measured SNR, until the measured BER is passed
_LEAST_ERRORS = 100  # bits, for a BER to be compared


class Errors:
    """Those ahead of the decoder."""

    def __init__(self) -> None:
        self.bits, self.bit_errors, self._sums = 0, 0, np.zeros(3)

    def add(self, data: Tensor, sent: Tensor, bits: int, bit_errors: int) -> None:
        """Data symbols as they were received and sent."""
        self.bits, self.bit_errors = self.bits + bits, self.bit_errors + bit_errors
        y, x = (one.flatten().to(torch.complex128) for one in (data, sent))
        self._sums += [float(torch.vdot(a, b).real) for a, b in ((x, x), (x, y), (y, y))]

    @property
    def ber(self) -> float:
        """Of the demapper's hard decisions."""
        return self.bit_errors / self.bits

    @property
    def evm_percent(self) -> float:
        """Against the points' RMS, after the best gain."""
        sent, both, received = self._sums
        return 100 * math.sqrt(max(sent * received / both**2 - 1, 0))


class Score:
    """Of a recording."""

    def __init__(self, layout: Layout) -> None:
        self._layout, self.errors, self.frames = layout, Errors(), 0
        self._sent_bits = layout.sent_bits.numpy().astype(bool)
        self._tally = Tally(span=math.ceil(layout.codewords / layout.blocks))

    def add(self, decoded: Decoded) -> int:
        """Also says which of the loop's frames this is: that whose bits are nearest."""
        decisions = decoded.llrs.flatten().numpy() > 0
        wrong = [np.count_nonzero(bits != decisions) for bits in self._sent_bits]
        index = int(np.argmin(wrong))
        self.errors.add(decoded.data, self._layout.data[index], len(decisions), int(wrong[index]))
        self._tally.add((decoded.bits ^ self._layout.bits[index]).amax(1).bool().numpy())
        self.frames += 1
        return index

    def columns(self) -> dict[str, Value]:
        """The error rates and the EVM."""
        low, high = self._tally.interval
        return {
            "frames": self.frames,
            "codewords": self._tally.codewords,
            "codeword_errors": self._tally.errors,
            "bler": self._tally.bler,
            "bler_low": low,
            "bler_high": high,
            "ber": self.errors.ber,
            "evm_percent": self.errors.evm_percent,
        }


def against_simulation(layout: Layout, errors: Errors, snr_db: float) -> dict[str, Value]:
    """What the waveform's own link gives at the measured SNR."""
    link, bits = layout.link, min(errors.bits, _MOST_SYMBOLS * layout.settings.bits_per_symbol)

    def ebn0_db(offset_db: float) -> float:
        """The measured noise includes an amplifier's distortion, which the link adds by itself."""
        gain, distortion = layout.amplified
        noise = from_db(-snr_db - offset_db)
        thermal = max(noise - distortion * float(link.gain) ** 2, noise / 100) * gain**2
        return -to_db(thermal * layout.settings.bits_per_channel_use)

    simulated = _simulated(layout, ebn0_db(0), bits)
    loss_db = _loss_db(errors, simulated, lambda offset_db: _simulated(layout, ebn0_db(offset_db), bits))
    coded = CodedLink(link, stream(0, "evaluation", "cpu"))
    tally = Tally(coded.span)
    while tally.codewords < min(errors.bits / layout.code.n, _MOST_CODEWORDS) and tally.errors < _MOST_ERRORS:
        tally.add(coded.failures(ebn0_db(0)))
    return {
        "simulated_bler": tally.bler,
        "simulated_ber": simulated.ber,
        "simulated_evm_percent": simulated.evm_percent,
        "loss_db": loss_db,
    }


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
        received = link.carry(labels, variance, link.disturbance(blocks, rng), rng)
        wrong = (link.demapper(received, link.constellation) > 0) != link.constellation.bits[labels].bool()
        errors.add(received.data, link.constellation.map(labels), wrong.numel(), int(wrong.sum()))
    return errors
