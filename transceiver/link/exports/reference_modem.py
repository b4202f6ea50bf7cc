"""The whole transmitter and receiver of one wavesweep waveform. It needs NumPy, and modem.npz beside it.

    python modem.py transmit BITS.npy SAMPLES.npy
    python modem.py receive SAMPLES.npy BITS.npy

Bits are information bits [codeword, k]. The receiver takes samples at the transmitter's rate, timing and scale.
An LLR is log P(1)/P(0). One folder up, README.txt specifies each stage, and README-reference.txt lists
the test vector.
"""

import argparse
import sys
from pathlib import Path
from typing import Any

import numpy as np
from numpy.fft import fft, ifft

Array = Any  # of NumPy, in whichever version is at hand


def gold_sequence(length: int, c_init: int) -> Array:
    """5G's scrambling sequence (TS 38.211 §5.2.1)."""
    first, second = np.zeros((2, 1600 + length + 59), np.uint8)
    first[0], second[:31] = 1, (c_init >> np.arange(31)) & 1
    for n in range(0, 1600 + length, 28):  # so many bits follow from those already known
        a, b = first[n : n + 31], second[n : n + 31]
        first[n + 31 : n + 59] = a[3:] ^ a[:28]
        second[n + 31 : n + 59] = b[3:] ^ b[2:30] ^ b[1:29] ^ b[:28]
    return (first ^ second)[1600 : 1600 + length]


def convolve(signal: Array, taps: Array, start: int, count: int) -> Array:
    """`count` samples of the convolution along the last axis, from sample `start` on."""
    size = 1 << (max(signal.shape[-1] + len(taps), start + count) - 1).bit_length()
    result = ifft(fft(signal, size) * fft(taps, size))[..., start : start + count]
    return result if np.iscomplexobj(signal) or np.iscomplexobj(taps) else result.real


def neighbour_sum(values: Array, window: float) -> Array:
    """Over each symbol's neighbours in its block, with weights exp(-distance / window), and none on itself."""
    reach = min(int(8 * window), values.shape[-1])
    distance = abs(np.arange(-reach, reach + 1))
    return convolve(values, np.exp(-distance / window) * (distance > 0), reach, values.shape[-1])


def wrapped(angle: Array) -> Array:
    return (angle + np.pi) % (2 * np.pi) - np.pi


def energy(signal: Array) -> Array:
    return np.sum(abs(signal) ** 2)


def posteriors(metrics: Array) -> Array:
    """Log-likelihoods [..., point] to probabilities. None is taken as less than exp(-60) of the largest."""
    weights = np.exp(np.maximum(metrics - metrics.max(-1, keepdims=True), -60))
    return weights / weights.sum(-1, keepdims=True)


class Code:
    """The 5G NR LDPC code, with its rate matching and bit interleaver (TS 38.212 §5.3.2 and §5.4.2).

    The decoder is layered belief propagation in whole numbers, with 32 steps to a unit of log P(0)/P(1).
    """

    def __init__(self, shifts: Array, z: int, k: int, n: int, interleaver_rows: int, iterations: int) -> None:
        self.k, self.n, self.z, self.iterations, self.size = k, n, z, iterations, shifts.shape[1] * z
        self.systematic = self.size - len(shifts) * z  # the information bits, and then fillers that are 0
        # For each layer of the base graph, the bits [edge, check] that its checks meet.
        self.layers = [
            np.array([column * z + (row[column] + np.arange(z)) % z for column in np.flatnonzero(row >= 0)])
            for row in shifts
        ]
        self.sent = np.r_[2 * z : k, self.systematic : self.size][:n]  # the first 2z bits and the fillers are not
        self.interleaved = self.sent.reshape(interleaver_rows, -1).T.ravel()

    def encode(self, bits: Array) -> Array:
        """Information bits [codeword, k] to all the graph's bits."""
        word = np.zeros((len(bits), self.size), np.uint8)
        word[:, : self.k] = bits
        # In the sum of the first four layers, all parity bits cancel but those of one edge.
        core = np.concatenate(self.layers[:4])
        edges, counts = np.unique(core[core[:, 0] >= self.systematic], axis=0, return_counts=True)
        word[:, edges[counts % 2 == 1][0]] = word[:, core].sum(1) % 2
        # Each layer then has one unknown column, its last. The fourth is met already.
        for places in self.layers[:3] + self.layers[4:]:
            word[:, places[-1]] = word[:, places].sum(1) % 2
        return word

    def decode(self, llrs: Array) -> tuple[Array, Array]:
        """Interleaved LLRs [codeword, n] to those of all the graph's bits, and whether each codeword is valid."""
        result = np.zeros((len(llrs), self.size), np.int16)
        result[:, self.k : self.systematic] = 40 * 32
        result[:, self.interleaved] = np.rint(-32 * np.clip(llrs, -40, 40))
        failed, beliefs = np.arange(len(llrs)), result.T.copy()
        messages = [np.zeros((*places.shape, len(llrs)), np.int16) for places in self.layers]
        for _ in range(self.iterations):
            for layer, places in enumerate(self.layers):
                incoming = beliefs[places] - messages[layer]
                messages[layer] = self.answers(incoming)
                beliefs[places] = incoming + messages[layer]
            result[failed] = beliefs.T
            unmet = np.any([((beliefs[places] < 0).sum(0) % 2).any(0) for places in self.layers], 0)
            failed, beliefs, messages = failed[unmet], beliefs[:, unmet], [one[..., unmet] for one in messages]
            if not len(failed):
                break
        return result / -32, ~np.isin(np.arange(len(llrs)), failed)

    def answers(self, incoming: Array) -> Array:
        """A check gives its least reliable bit the box-plus of the others, and the rest the box-plus of all."""
        sizes = np.minimum(abs(incoming), 24 * 32)
        least = np.full_like(sizes[0], 24 * 32)
        others = 4 * least
        for size in sizes:
            others, least = self.box_plus(others, np.maximum(size, least)), np.minimum(size, least)
        answers = np.where(sizes == least, others, self.box_plus(others, least))
        return np.where(np.logical_xor.reduce(incoming < 0) ^ (incoming < 0), -answers, answers)

    @staticmethod
    def box_plus(a: Array, b: Array) -> Array:
        near, far = np.maximum(107 - abs(a - b), 0), np.maximum(107 - (a + b), 0)
        return np.minimum(a, b) - ((near * near - far * far + 256) >> 9)


class Modem:
    """`stages` holds what left each stage in the last call."""

    def __init__(self, data: Any) -> None:
        """`data` is the contents of modem.npz. A stage that the waveform lacks has no arrays there."""
        self.data = data = {name: value.item() if value.ndim == 0 else value for name, value in data.items()}
        self.code = Code(*(data[f"code_{name}"] for name in ("shifts", "z", "k", "n", "rows", "iterations")))
        self.points, self.m, self.prefix = data["constellation"], data["samples_per_symbol"], data["prefix"]
        self.place_values = 2 ** np.arange(len(self.points).bit_length() - 1)[::-1]
        self.label_bits = np.arange(len(self.points))[:, None] // self.place_values % 2  # [point, bit]
        self.pilots = np.zeros(data["symbols"], complex)  # a block, with 0 where its data go
        self.pilots[data["ptrs_index"]], self.pilots[data["residual_index"]] = data["ptrs"], data["residual"]
        self.is_data = self.pilots == 0
        self.length, self.bits_per_block = self.prefix + len(self.pilots), self.is_data.sum() * len(self.place_values)
        self.pulse = np.convolve(data["tx_taps"], data["rx_taps"])[data["delay"]]
        self.stages: dict[str, Array] = {}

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
        self.stages = {"information_bits": bits}
        word = self.code.encode(bits)
        self.noted("coded_bits", word[:, self.code.sent])
        coded = self.noted("interleaved_bits", word[:, self.code.interleaved]).ravel()
        filler = gold_sequence(len(coded) + -len(coded) % self.bits_per_block, c_init=2)[len(coded) :]
        scrambled = self.noted("scrambled_bits", np.r_[coded ^ gold_sequence(len(coded), c_init=1), filler])
        blocks = self.assemble(self.noted("data_symbols", self.map(scrambled)))
        if interval := self.data.get("equaliser_interval"):
            blocks = np.insert(blocks, range(0, len(blocks), interval), self.training_block(), 0)
        symbols = self.noted("blocks", blocks).ravel()
        signal = self.noted("filtered", self.shape(symbols, len(symbols) * self.m + len(self.data["tx_taps"]) - 1))
        if "peak_reduction_pulses" in self.data:
            signal = self.noted("peak_reduced", self.reduce_peaks(signal))
        if "predistortion_re" in self.data:
            signal = self.noted("predistorted", self.predistort(signal))
        return signal

    def map(self, bits: Array) -> Array:
        """The bits of whole blocks to their data symbols [block, data symbol]."""
        return self.points[bits.reshape(-1, self.is_data.sum(), len(self.place_values)) @ self.place_values]

    def assemble(self, symbols: Array) -> Array:
        """Adds the pilots and the prefix."""
        blocks = np.tile(self.pilots, (len(symbols), 1))
        blocks[:, self.is_data] = symbols
        return np.c_[blocks[:, len(self.pilots) - self.prefix :], blocks]

    def training_block(self) -> Array:
        return self.assemble(self.map(gold_sequence(self.bits_per_block, c_init=3)))[0]

    def shape(self, symbols: Array, count: int) -> Array:
        """The first `count` samples from the transmit filter."""
        spaced = np.zeros(len(symbols) * self.m, complex)
        spaced[:: self.m] = symbols
        return convolve(spaced, self.data["tx_taps"], 0, count)

    def reduce_peaks(self, signal: Array) -> Array:
        """Each pass finds the peaks on a finer grid, and subtracts a pulse at every one."""
        thresholds, all_pulses, interpolator, gain = (
            self.data[f"peak_reduction_{name}"] for name in ("thresholds", "pulses", "interpolator", "gain")
        )
        (steps, width), taps = interpolator.shape, all_pulses.shape[1]
        for threshold, pulses in zip(thresholds[:, 0], np.split(all_pulses, len(thresholds)), strict=True):
            padded = np.pad(signal, (width // 2 - 1, width // 2))
            fine = np.stack([np.convolve(padded, row[::-1], "valid") for row in interpolator], 1).ravel()
            size, around = abs(fine), np.pad(abs(fine), 1)
            peaks = np.flatnonzero((size > threshold) & (size >= around[:-2]) & (size > around[2:]))
            excess = fine[peaks] * (1 - threshold / size[peaks])
            pulsed = np.zeros(len(signal) + taps, complex)
            np.add.at(pulsed, peaks[:, None] // steps + np.arange(taps), excess[:, None] * pulses[peaks % len(pulses)])
            signal = signal - pulsed[taps // 2 - 1 :][: len(signal)]
        return signal * gain.item()

    def predistort(self, signal: Array) -> Array:
        """A memory polynomial in the amplitude."""
        coefficients = self.data["predistortion_re"] + 1j * self.data["predistortion_im"]  # [power, lag]
        amplitude = np.minimum(self.data["predistortion_scale"].item() * abs(signal), 1)
        return signal + sum(
            convolve(signal * amplitude**power, taps, len(taps) // 2, len(signal))
            for power, taps in enumerate(coefficients)
        )

    # The receiver

    def receive(self, samples: Array, noise_variance: Any = None) -> tuple[Array, Array]:
        """The information bits [codeword, k] in these samples, and whether each codeword passed its checks."""
        interval = self.data.get("equaliser_interval")
        least = (2 if interval else 1) * self.length * self.m + len(self.data["tx_taps"]) - 1
        if samples.ndim != 1 or len(samples) < least or not np.isfinite(samples).all():
            raise ValueError(f"the samples must be a vector of at least {least} finite numbers.")
        self.stages = {"received": samples}
        count = (len(samples) - len(self.data["tx_taps"]) + 1) // (self.length * self.m)
        blocks = self.noted("sampled", self.sample(samples, count * self.length).reshape(count, -1))
        if interval:
            bursts = np.split(blocks, range(interval + 1, count - 1, interval + 1))
            blocks = self.noted("equalised", np.concatenate([self.equalise(burst[: interval + 1]) for burst in bursts]))
        else:
            blocks = blocks[:, self.prefix :] / abs(self.pulse)
        tracked = refined = self.noted("tracked", self.track(blocks))
        if "tracker_passes" in self.data:
            refined = self.noted("refined", np.array([self.refine(block) for block in tracked]))
        llrs = self.noted("llrs", np.array([self.demap(block, noise_variance) for block in refined]))
        bits, valid = self.decode(tracked, llrs.copy())
        return self.noted("decoded_bits", bits), valid

    def sample(self, signal: Array, count: int) -> Array:
        """The first `count` symbols from the receive filter."""
        return convolve(signal, self.data["rx_taps"], self.data["delay"], count * self.m)[:: self.m]

    def equalise(self, blocks: Array) -> Array:
        """A training block and those after it [block, length], to the latter without their prefix."""
        taps, mixing, noise = self.estimate(blocks[0, self.prefix :], self.training_block()[self.prefix :])
        size = self.data["equaliser_size"]
        late, early = np.array_split(taps, 2)
        response = fft(np.r_[late, np.zeros(size - len(taps)), early])
        power = abs(response) ** 2
        weights = response.conj() / (power + noise) / max(np.mean(power / (power + noise)), 1e-6)
        equalised = ifft(fft(self.unmixed(blocks[1:], *mixing[2:]), size) * weights)[:, self.prefix : self.length]
        # The transmitter's image turns with the signal, so it can be removed only once the phase is.
        return self.unmixed(self.track(equalised), *mixing[:2])

    def estimate(self, received: Array, sent: Array) -> tuple[Array, Array, float]:
        """The response's taps; the image and carrier of the transmitter, then of the receiver; and the noise."""
        count, taps, mixing = len(sent), np.zeros_like(sent), np.zeros(4, complex)
        expected, unmixed = sent, received
        for _ in range(4):
            phasor = np.exp(1j * np.angle(neighbour_sum(unmixed * expected.conj(), 24)))
            spectrum = fft(sent + mixing[0] * sent.conj() + mixing[1])
            left = fft(unmixed * phasor.conj()) - fft(taps) * spectrum
            taps = taps + ifft(left * spectrum.conj()) * count / energy(spectrum)
            tap_noise = energy(left) / (count * energy(spectrum))
            taps = taps * np.maximum(1 - 4 * tap_noise / np.maximum(abs(taps) ** 2, 1e-20), 0)
            expected, image = ifft(fft(taps) * [spectrum, fft(sent.conj())])

            error = unmixed - phasor * expected
            noise = max(energy(error) / count, 1e-7)
            columns = np.array([phasor * image, phasor * taps.sum(), (phasor * expected).conj(), np.ones(count)])
            prior = max(100 * noise, 0.01 * count)
            gram = columns.conj() @ columns.T + prior * np.eye(4)
            mixing = mixing + np.linalg.solve(gram, columns.conj() @ error - prior * mixing)
            unmixed = self.unmixed(received, *mixing[2:])
        return taps, mixing, noise

    @staticmethod
    def unmixed(symbols: Array, image: complex, carrier: complex) -> Array:
        centred = symbols - carrier
        return (centred - image * centred.conj()) / (1 - abs(image) ** 2)

    def track(self, blocks: Array) -> Array:
        """Removes the phase of the PTRS groups from blocks [block, symbol]. Between groups it is a straight line."""
        index = self.data["ptrs_index"]
        measured = np.unwrap(np.angle((blocks[:, index] * self.data["ptrs"].conj()).sum(2)))
        phase = [np.interp(np.arange(len(self.pilots)), index.mean(1), groups) for groups in measured]
        return blocks * np.exp(-1j * np.array(phase))

    def refine(self, block: Array) -> Array:
        """The decision-directed tracker. A symbol's phase comes from the soft decisions on its neighbours."""
        window, group = self.data["tracker_window"], self.data["ptrs"].shape[1]
        ratios = block[self.data["ptrs_index"]] * self.data["ptrs"].conj()
        widening = np.sqrt(1.2 * group / max(group - 1, 1))  # a group's own phase has been taken out of it
        noise, phase = self.variances(abs(ratios) - 1, np.angle(ratios) * widening)
        across = noise + phase * abs(self.points) ** 2
        data, estimate = block[self.is_data], np.zeros(len(block))
        evidence = np.angle(block * self.pilots.conj()) / (noise + phase)
        for _ in range(self.data["tracker_passes"]):
            ahead = wrapped((np.angle(data) - estimate[self.is_data])[:, None] - np.angle(self.points))
            chances = posteriors(-self.polar_errors(data, ahead, noise, across) / 2)
            gradients = (chances * ahead) @ (abs(self.points) ** 2 / across)
            precision = np.mean(gradients**2)
            evidence[self.is_data] = gradients + precision * estimate[self.is_data]
            weights = np.where(self.is_data, precision, 1 / (noise + phase))
            estimate = neighbour_sum(evidence, window) / neighbour_sum(weights, window)
        return block * np.exp(-1j * estimate)

    @staticmethod
    def variances(radial: Array, tangential: Array) -> tuple[float, float]:
        """That of the thermal noise in one dimension and that of the phase, from the errors of pilots."""
        noise = max(np.mean(radial**2), 1e-7)
        return noise, max(np.mean(tangential**2) - noise, 0)

    def polar_errors(self, data: Array, ahead: Array, noise: float, across: Array) -> Array:
        """-2 log p [symbol, point], for Gaussian errors in magnitude and angle."""
        radii = abs(self.points)
        return (abs(data)[:, None] - radii) ** 2 / noise + (ahead * radii) ** 2 / across + np.log(across)

    def demap(self, block: Array, noise_variance: Any) -> Array:
        """A block to its LLRs [data symbol, bit]."""
        data, kind = block[self.is_data], self.data["demapper"]
        if kind == "nnd":
            values = np.c_[data.real, data.imag]
            for layer in range(self.data["demapper_layers"]):
                inputs = np.maximum(values, 0) if layer else values
                values = inputs @ self.data[f"demapper.weights.{layer}"].T + self.data[f"demapper.biases.{layer}"]
            return values
        if kind == "aod":
            variance = noise_variance / abs(self.pulse) ** 2 if noise_variance else self.noise_at_pilots(block)
            return self.bit_llrs(posteriors(-(abs(data[:, None] - self.points) ** 2) / variance))
        ratios = block[self.data["residual_index"]] * self.data["residual"].conj()
        if kind == "pnd-hsnr":
            noise, phase = self.variances(abs(ratios) - 1, np.angle(ratios))
            ahead = wrapped(np.angle(data)[:, None] - np.angle(self.points))
            errors = self.polar_errors(data, ahead, noise, noise + phase * abs(self.points) ** 2)
        else:  # pnd-lpn
            noise, phase = self.variances(ratios.real - 1, ratios.imag)
            turned = data[:, None] * np.exp(-1j * np.angle(self.points))
            across = noise + phase * abs(self.points) ** 2
            errors = (turned.real - abs(self.points)) ** 2 / noise + turned.imag**2 / across + np.log(across)
        return self.bit_llrs(posteriors(-self.data["likelihood_scale"] * errors))

    def noise_at_pilots(self, block: Array) -> float:
        """Along a pilot lies half the thermal noise, and no phase noise."""
        ratios = block[self.data["ptrs_index"]] * self.data["ptrs"].conj()
        return float(max(2 * np.mean((ratios.real - 1) ** 2), 1e-6))

    def bit_llrs(self, chances: Array) -> Array:
        return np.log(chances @ self.label_bits) - np.log(chances @ (1 - self.label_bits))

    def decode(self, tracked: Array, llrs: Array) -> tuple[Array, Array]:
        """Descrambles and decodes LLRs [block, data symbol, bit]. Feedback then gives failed codewords more tries."""
        n, count = self.code.n, self.count_codewords(llrs.ravel())
        signs = 1 - 2.0 * gold_sequence(count * n, c_init=1).reshape(count, n)
        priors, bits = np.zeros_like(llrs), np.zeros((count, self.code.k), np.uint8)
        llrs_by_word, priors_by_word = (
            one.reshape(-1)[: count * n].reshape(count, n) for one in (llrs, priors)
        )  # views
        self.noted("descrambled_llrs", llrs_by_word * signs)
        is_heard = (abs(llrs_by_word) > 0.5 / 32).sum(1) >= self.code.k  # LLRs that round to 0 meet every check
        failed = np.arange(count)
        for attempt in range(1 + self.data["feedback_rounds"]):
            if attempt:
                for block in np.unique((failed[:, None] * n + np.arange(n)) // self.bits_per_block):
                    llrs[block] = self.feed_back(tracked[block], llrs[block], priors[block])
            given = np.clip(llrs_by_word[failed] * signs[failed], -40, 40)
            beliefs, valid = self.code.decode(given)
            bits[failed], beliefs = beliefs[:, : self.code.k] > 0, beliefs[:, self.code.interleaved]
            learned = np.where(valid[:, None], 80 * np.sign(beliefs), 0.7 * (beliefs - given))
            priors_by_word[failed] = learned * signs[failed]
            failed = failed[~valid]
            if not len(failed):
                break
        return bits, is_heard & ~np.isin(np.arange(count), failed)

    def count_codewords(self, llrs: Array) -> int:
        """The likeliest number in this row of LLRs: that after which the rest of a block is most like the filler."""
        n, places = self.code.n, len(llrs) // self.code.n
        if not places:
            return 0
        llrs = np.clip(llrs[: places * n], -40, 40)
        for_filler = llrs * (2.0 * gold_sequence(len(llrs), c_init=2) - 1)
        starts = n * np.arange(1, places + 1)
        ends = np.minimum(starts + -starts % self.bits_per_block, len(llrs))
        # It takes a log-likelihood of 12 to believe that the LLRs are too large, or that idle blocks follow.
        evidence = []
        for halvings in range(10):
            sums = np.cumsum(np.log(2) - np.logaddexp(0, -for_filler / 2**halvings))
            evidence.append(sums[ends - 1] - sums[starts - 1] - 12 * bool(halvings) - 12 * (ends < len(llrs)))
        count = 1 + int(np.max(evidence, 0).argmax())

        # Data may resemble the filler. They then decode to a codeword that fits better still.
        descrambled = (llrs * (1 - 2.0 * gold_sequence(len(llrs), c_init=1))).reshape(places, n)
        while count < places:
            [beliefs], [valid] = self.code.decode(descrambled[count : count + 1])
            fit = np.sign(beliefs[self.code.interleaved]) @ descrambled[count]
            if not (valid and (fit - for_filler.reshape(places, n)[count].sum()) / 2 > 12):
                break
            count += 1
        return count

    def feed_back(self, block: Array, llrs: Array, priors: Array) -> Array:
        """New LLRs for a block. The decoder's beliefs refine its phase, and cancel half of its distortion."""
        centres, scatter = self.data["feedback_centres"], self.data["feedback_scatter"]
        chances = posteriors((llrs + priors) @ self.label_bits.T)
        signal = self.shape(self.assemble([chances @ self.points])[0], self.length * self.m + self.data["delay"])
        if "peak_reduction_pulses" in self.data:
            signal = self.reduce_peaks(signal)
        expected = self.sample(signal, self.length)[self.prefix :] / self.pulse
        distortion = (expected[self.is_data] - chances @ centres) / 2
        expected[self.is_data] -= distortion
        phase = np.angle(neighbour_sum(block * expected.conj(), 0.7 * self.data["tracker_window"]))
        data = (block * np.exp(-1j * phase))[self.is_data] - distortion

        turned = data[:, None] * np.exp(-1j * np.angle(centres))
        along, across = (turned.real - abs(centres)) ** 2, turned.imag**2
        noise = max(np.sum(chances * (along - scatter[0])) / len(data), 1e-6)
        both = max(np.sum(chances * (across - scatter[1])) / len(data), 1e-6)
        radial, tangential = noise + scatter[0], noise + scatter[1] + max(both - noise, 0) * abs(centres) ** 2
        metrics = -(along / radial + across / tangential + np.log(radial * tangential)) / 2
        priors = np.clip(priors, -12, 12)
        return self.bit_llrs(posteriors(metrics + priors @ self.label_bits.T)) - priors


def main() -> None:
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
        modem = Modem(np.load(Path(__file__).with_name("modem.npz")))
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


if __name__ == "__main__":
    main()
