"""The whole transmitter and receiver of one wavesweep waveform. It needs NumPy, and modem.npz beside it.

    python modem.py transmit BITS.npy SAMPLES.npy
    python modem.py receive SAMPLES.npy BITS.npy

Bits are information bits [codeword, k]. The receiver takes samples at the transmitter's rate, timing and scale.
An LLR is log P(1)/P(0). One folder up, README.txt specifies each stage, and README-reference.txt lists
the test vector.
"""

import argparse
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.fft import fft, fftshift, ifft, ifftshift  # noqa: F401

from transceiver.signal.numpy_forms import Array


class Parts(NamedTuple):
    """What differs from one waveform's program to another's."""

    code: Callable[..., Any]
    modulator: Callable[..., Any]
    receiver: Callable[..., tuple[Array, Array, Array, Array]]
    demapper: Callable[..., Array]
    outer: Callable[..., Any] | None = None
    tracker: Callable[..., Array] | None = None
    stage: Callable[..., Array] | None = None
    predistorter: Callable[..., Array] | None = None
    feedback: Callable[..., Any] | None = None


def gold_sequence(length: int, c_init: int) -> Array:
    """5G's scrambling sequence (TS 38.211 §5.2.1)."""
    first, second = np.zeros((2, 1600 + length + 59), np.uint8)
    first[0], second[:31] = 1, (c_init >> np.arange(31)) & 1
    for n in range(0, 1600 + length, 28):  # so many bits follow from those already known
        a, b = first[n : n + 31], second[n : n + 31]
        first[n + 31 : n + 59] = a[3:] ^ a[:28]
        second[n + 31 : n + 59] = b[3:] ^ b[2:30] ^ b[1:29] ^ b[:28]
    return (first ^ second)[1600 : 1600 + length]


class Modem:
    """`stages` holds what left each stage in the last call."""

    def __init__(self, parts: Parts, data: Any) -> None:
        """`data` is the contents of modem.npz."""
        self.data = data = {name: value.item() if value.ndim == 0 else value for name, value in data.items()}
        self.parts, self.code, self.modulator = parts, parts.code(data), parts.modulator(data)
        if parts.outer:
            self.code = parts.outer(data, self.code)
        self.points, self.m, self.prefix = data["constellation"], data["samples_per_symbol"], data["prefix"]
        self.place_values = 2 ** np.arange(len(self.points).bit_length() - 1)[::-1]
        self.label_bits = np.arange(len(self.points))[:, None] // self.place_values % 2  # [point, bit]
        self.pilots = np.zeros(data["symbols"], complex)  # a block, with 0 where its data go
        self.pilots[data["ptrs_index"]], self.pilots[data["residual_index"]] = data["ptrs"], data["residual"]
        self.is_data = self.pilots == 0
        self.length, self.bits_per_block = self.prefix + len(self.pilots), self.is_data.sum() * len(self.place_values)
        self.spread = data["spread"]
        self.stages: dict[str, Array] = {}
        self.kept: dict[Any, Array] = {}  # tables that a part has worked out

    def noted(self, stage: str, values: Array) -> Array:
        self.stages[stage] = values
        return values

    # The transmitter

    def transmit(self, bits: Array) -> Array:
        """Information bits [codeword, k] to samples."""
        if bits.ndim != 2 or bits.shape[1] != self.code.k or not len(bits):
            raise ValueError(f"the bits must be zeros and ones of shape [codeword, {self.code.k}], not {bits.shape}.")
        if not np.isin(bits, (0, 1)).all():
            raise ValueError("the bits must be zeros and ones, but there are other values.")
        self.stages = {"information_bits": bits} | self.code.encode(bits)
        coded = [*self.stages.values()][-1].ravel()
        filler = gold_sequence(len(coded) + -len(coded) % self.bits_per_block, c_init=2)[len(coded) :]
        row = self.noted("scrambled_bits", np.r_[coded ^ gold_sequence(len(coded), c_init=1), filler])
        if self.spread > 1:
            row = self.noted("spread_bits", np.r_[row[self.places(len(bits)).ravel().argsort()], filler])
        blocks = self.assemble(self.noted("data_symbols", self.map(row)))
        if interval := self.data.get("equaliser_interval"):
            blocks = np.insert(blocks, range(0, len(blocks), interval), self.training_block(), 0)
        symbols = self.noted("blocks", blocks).ravel()
        signal = self.noted("filtered", self.modulator.modulate(symbols, len(symbols) * self.m + self.modulator.tail))
        for stage in filter(None, (self.parts.stage, self.parts.predistorter)):
            signal = self.noted(stage.__name__, stage(self, signal))
        return signal

    def places(self, count: int) -> Array:
        """Where the bits [codeword, n] lie in the row that is sent. A group's codewords take turns, a symbol each."""
        n, bits = self.code.n, len(self.place_values)
        groups = np.split(np.arange(count * n), range(self.spread * n, count * n, self.spread * n))
        return np.concatenate([group.reshape(n // bits, -1, bits).swapaxes(0, 1).reshape(-1, n) for group in groups])

    def map(self, bits: Array) -> Array:
        """The bits of whole blocks to their data symbols [block, data symbol]."""
        return self.points[bits.reshape(-1, self.is_data.sum(), len(self.place_values)) @ self.place_values]

    def assemble(self, symbols: Array) -> Array:
        """Adds the pilots and the prefix."""
        blocks = np.tile(self.pilots, (len(symbols), 1))
        blocks[:, self.is_data] = symbols
        return np.c_[blocks[:, len(self.pilots) - self.prefix :], blocks]

    def training_block(self) -> Array:
        if (dmrs := self.data.get("dmrs")) is not None:
            return np.r_[dmrs[len(dmrs) - self.prefix :], dmrs]
        return self.assemble(self.map(gold_sequence(self.bits_per_block, c_init=3)))[0]

    # The receiver

    def receive(self, samples: Array, noise_variance: Any = None) -> tuple[Array, Array]:
        """The information bits [codeword, k] in these samples, and whether each codeword passed its checks."""
        interval = self.data.get("equaliser_interval")
        least = (2 if interval else 1) * self.length * self.m + self.modulator.tail
        if samples.ndim != 1 or len(samples) < least or not np.isfinite(samples).all():
            raise ValueError(f"the samples must be a vector of at least {least} finite numbers.")
        self.stages = {"received": samples}
        count = (len(samples) - self.modulator.tail) // (self.length * self.m)
        blocks = self.noted("sampled", self.modulator.demodulate(samples, count * self.length).reshape(count, -1))
        tracked, refined, variances, channels = self.parts.receiver(self, blocks)
        if variances is None:
            variances = [noise_variance / abs(self.modulator.pulse) ** 2 if noise_variance else None] * len(refined)
        each = zip(refined, variances, strict=True)
        llrs = self.noted("llrs", np.array([self.parts.demapper(self, block, variance) for block, variance in each]))
        bits, valid = self.decode(tracked, channels, llrs.copy())
        return self.noted("decoded_bits", bits), valid

    def decode(self, tracked: Array, channels: Array, llrs: Array) -> tuple[Array, Array]:
        """Descrambles and decodes LLRs [block, data symbol, bit]. Feedback then gives failed codewords more tries."""
        if not (count := self.count_codewords(llrs.ravel())):
            return np.zeros((0, self.code.k), np.uint8), np.zeros(0, bool)
        n, places = self.code.n, self.places(count)
        signs = 1 - 2.0 * gold_sequence(count * n, c_init=1).reshape(count, n)
        priors, bits = np.zeros_like(llrs), np.zeros((count, self.code.k), np.uint8)
        self.noted("descrambled_llrs", llrs.take(places) * signs)
        is_heard = (abs(llrs.take(places)) > 0.5 / 32).sum(1) >= self.code.k  # LLRs that round to 0 meet every check
        failed = np.arange(count)
        for attempt in range(1 + self.data["feedback_rounds"]):
            if attempt and self.parts.feedback:
                for block in np.unique(places[failed] // self.bits_per_block):
                    llrs[block] = self.parts.feedback(self, tracked[block], channels[block], llrs[block], priors[block])
            given = np.clip(llrs.take(places[failed]) * signs[failed], -40, 40)
            bits[failed], valid, beliefs = self.code.decode(given)
            learned = np.where(valid[:, None], 80 * np.sign(beliefs), 0.7 * (beliefs - given))
            priors.put(places[failed], learned * signs[failed])
            failed = failed[~valid]
            if not len(failed):
                break
        return bits, is_heard & ~np.isin(np.arange(count), failed)

    def count_codewords(self, llrs: Array) -> int:
        """The likeliest number in this row of LLRs: that after which the rest of a block is most like the filler."""
        n, spread, most = self.code.n, self.spread, len(llrs) // self.code.n
        if not most:
            return 0
        llrs = np.clip(llrs[: most * n], -40, 40)
        for_filler = llrs * (2.0 * gold_sequence(len(llrs), c_init=2) - 1)
        starts = n * np.arange(1, most + 1)
        ends = np.minimum(starts + -starts % self.bits_per_block, len(llrs))
        # It takes a log-likelihood of 12 to believe that the LLRs are too large, or that idle blocks follow.
        evidence = []
        for halvings in range(10):
            sums = np.cumsum(np.log(2) - np.logaddexp(0, -for_filler / 2**halvings))
            evidence.append(sums[ends - 1] - sums[starts - 1] - 12 * bool(halvings) - 12 * (ends < len(llrs)))
        count = 1 + int(np.max(evidence, 0).argmax())

        signs = 1 - 2.0 * gold_sequence(len(llrs), c_init=1).reshape(most, n)

        def ends_at(count: int) -> bool:
            """Whether the last of so many decodes, to a codeword that fits better than the filler."""
            ahead = (count - 1) // spread * spread
            places = ahead * n + self.places(count - ahead)[-1]
            word = llrs[places] * signs[count - 1]
            _, [valid], [beliefs] = self.code.decode(word[None])
            return bool(valid and (np.sign(beliefs) @ word - for_filler[places].sum()) / 2 > 12)

        # The last group decodes at its true size only. A full one may not be the last.
        near = range(max(count - spread, 0) + 1, min(count + spread, most + 1))
        others = [one for one in near if one > count or (one < count and one % spread)]
        if others and not ends_at(count):
            count = next(filter(ends_at, sorted(others, key=lambda one: abs(one - count))), count)

        # Data may resemble the filler. They then decode to a codeword that fits better still.
        while not count % spread and (more := next(filter(ends_at, range(count, most + 1)[1 : spread + 1]), 0)):
            count = more
        return count


def main(parts: Parts) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("action", choices=["transmit", "receive"])
    parser.add_argument("input", type=Path)
    parser.add_argument("output", type=Path)
    parser.add_argument("--noise-variance", type=float, help="of a sample, for the demapper aod; else it is estimated")
    arguments = parser.parse_args()
    if arguments.noise_variance is not None and not 0 <= arguments.noise_variance < np.inf:
        parser.error("--noise-variance must be 0 or more.")
    if arguments.input.suffix.lower() == ".csv":
        parser.error("the input must be a .npy file. bits.npy and received.npy, beside this program, are examples.")
    try:
        modem = Modem(parts, np.load(Path(__file__).with_name("modem.npz")))
        with arguments.input.open("rb") as file:
            given = np.lib.format.read_array(file)
        if arguments.action == "transmit":
            result = modem.transmit(given).astype(np.complex64)
        else:
            result, valid = modem.receive(given.astype(complex), arguments.noise_variance)
            print(f"Parity checks failed in {np.sum(~valid)} of {len(valid)} codewords.", file=sys.stderr)
        with arguments.output.open("wb") as output:
            np.save(output, result)
    except (OSError, ValueError) as error:
        parser.exit(2, f"{error}\n" if isinstance(error, OSError) else f"{arguments.input}: {error}\n")
