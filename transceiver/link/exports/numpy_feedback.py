"""Decoder feedback in NumPy, for the reference modem."""

from typing import Any

import numpy as np
from numpy.fft import fft, ifft

from transceiver.signal.numpy_forms import Array, bit_llrs, neighbour_sum, posteriors


def feed_back(modem: Any, block: Array, sinr: Array, llrs: Array, priors: Array) -> Array:
    """New LLRs for a block. The decoder's beliefs refine its phase, and cancel half of its distortion."""
    centres, scatter = modem.data["feedback_centres"], modem.data["feedback_scatter"]
    chances, expected, distortion = believed(modem, llrs + priors)
    if sinr is not None:
        block = equalised_anew(modem, block, sinr, chances)
    data = turned_back(modem, block, expected)[modem.is_data] - distortion
    turned = data[:, None] * np.exp(-1j * np.angle(centres))
    along, across = (turned.real - abs(centres)) ** 2, turned.imag**2
    noise = max(np.sum(chances * (along - scatter[0])) / len(data), 1e-6)
    both = max(np.sum(chances * (across - scatter[1])) / len(data), 1e-6)
    radial, tangential = noise + scatter[0], noise + scatter[1] + max(both - noise, 0) * abs(centres) ** 2
    return news(modem, -(along / radial + across / tangential + np.log(radial * tangential)) / 2, priors)


def feed_back_subcarriers(modem: Any, block: Array, variance: Array, llrs: Array, priors: Array) -> Array:
    """The same as `feed_back`. The phase is refined in time, and each subcarrier keeps its share of the noise."""
    chances, expected, distortion = believed(modem, llrs + priors)
    strength = np.full(len(block), np.mean(1 / variance) ** 0.5)
    strength[modem.is_data] = variance**-0.5
    signal, known = (modem.modulator.in_time(one * strength) for one in (block, expected))
    data = (modem.modulator.from_time(turned_back(modem, signal, known)) / strength)[modem.is_data] - distortion
    errors = abs(data[:, None] - modem.data["feedback_centres"]) ** 2 / variance[:, None]
    return news(modem, -errors / max(np.sum(chances * errors) / len(data), 1e-6), priors)


def believed(modem: Any, llrs: Array) -> tuple[Array, Array, Array]:
    """The points' probabilities, the block that they expect to arrive, and the distortion in its data."""
    chances = posteriors(llrs @ modem.label_bits.T)
    symbols = modem.assemble([chances @ modem.points])[0]
    signal = modem.modulator.modulate(symbols, modem.length * modem.m + modem.modulator.delay)
    sent = modem.parts.stage(modem, signal) if modem.parts.stage else signal
    if "equaliser_interval" in modem.data:  # which removes the filters' own interference
        arrived = symbols + modem.modulator.demodulate(sent - signal, modem.length) / modem.modulator.pulse
    else:
        arrived = modem.modulator.demodulate(sent, modem.length) / modem.modulator.pulse
    expected = arrived[modem.prefix :]
    distortion = (expected[modem.is_data] - chances @ modem.data["feedback_centres"]) / 2
    expected[modem.is_data] -= distortion
    return chances, expected, distortion


def equalised_anew(modem: Any, block: Array, sinr: Array, chances: Array) -> Array:
    """Turbo equalisation: what the other symbols are believed to add is taken off, and the rest filtered anew."""
    centres, modulator, means = modem.data["feedback_centres"], modem.modulator, modem.pilots.copy()
    means[modem.is_data] = chances @ centres
    weights = 1 / (1 + sinr * np.mean(chances @ abs(centres) ** 2 - abs(chances @ centres) ** 2))
    matched = fft(modulator.in_time(block)) * (1 + sinr) * np.mean(sinr / (1 + sinr))
    left = (matched - fft(modulator.in_time(means)) * sinr) * weights / max(np.mean(sinr * weights), 1e-6)
    return means + modulator.from_time(ifft(left))


def turned_back(modem: Any, signal: Array, expected: Array) -> Array:
    return signal * np.exp(-1j * np.angle(neighbour_sum(signal * expected.conj(), modem.data["feedback_window"])))


def news(modem: Any, metrics: Array, priors: Array) -> Array:
    """The LLRs under the priors, without each bit's own."""
    priors = np.clip(priors, -12, 12)
    return bit_llrs(posteriors(metrics + priors @ modem.label_bits.T), modem.label_bits) - priors
