"""CP-OFDM in NumPy, for the reference modem."""

from typing import Any

import numpy as np
from numpy.fft import fft, fftshift, ifft, ifftshift

from transceiver.link.exports.numpy_receiver import bursts_of, energy, estimate, unmixed
from transceiver.link.families.ofdm.numpy_form import Transforms
from transceiver.signal.numpy_forms import Array, neighbour_sum, posteriors


class PlainTransforms(Transforms):
    """Each symbol has a subcarrier of its own."""

    def __init__(self, data: Any) -> None:
        super().__init__(data, data["symbols"])
        self.pulse = data["window_gain"]

    def in_time(self, symbols: Array) -> Array:
        """A block's signal at one sample a symbol."""
        return ifft(ifftshift(symbols, -1), norm="ortho")

    def from_time(self, signal: Array) -> Array:
        return fftshift(fft(signal, norm="ortho"), -1)


def receive_subcarriers(modem: Any, blocks: Array) -> tuple[Array, Array, Array, Array]:
    """Demodulated blocks [block, length] to their symbols and the data's variances, in `receive_symbols`'s places."""
    if "equaliser_interval" in modem.data:
        bursts = [(burst[1:], *estimate(modem, burst[0])[:2]) for burst in bursts_of(modem, blocks)]
    else:
        bursts = [(blocks, np.eye(1, len(modem.pilots))[0], np.zeros(4))]
    found = [detect(modem, block[modem.prefix :], taps, mixing) for some, taps, mixing in bursts for block in some]
    symbols, variances = map(np.array, zip(*found, strict=True))
    return modem.noted("tracked", symbols), symbols, variances[:, modem.is_data], variances[:, modem.is_data]


def detect(modem: Any, block: Array, taps: Array, mixing: Array) -> tuple[Array, Array]:
    """A block's subcarriers without their phase noise and their response, and the variance of each."""
    modulator, count, fitted = modem.modulator, len(block), modem.data["ici_taps"]
    places, pilots = modem.data["ptrs_index"][:, 0], modem.data["ptrs"][:, 0]
    signal, response = unmixed(modulator.in_time(block), *mixing[2:]), fftshift(fft(taps))

    def mixed(symbols: Array) -> Array:
        """As the transmitter's mixer sends them."""
        sent = modulator.in_time(symbols)
        return modulator.from_time(sent + mixing[0] * sent.conj() + mixing[1])

    shifts, expected = np.arange(fitted) - fitted // 2, (response * mixed(modem.pilots))[places]
    around = modulator.from_time(signal)[(places[:, None] - shifts) % count]
    filter_taps = np.linalg.lstsq(around, expected, rcond=None)[0]
    common = np.angle(filter_taps[fitted // 2])
    phasor = filter_taps @ np.exp(2j * np.pi * shifts[:, None] * np.arange(count) / count - 1j * common)
    phase = -common - np.angle(phasor)

    for remaining in reversed(range(1 + modem.data["tracker_passes"])):
        turned = signal * np.exp(-1j * phase)
        subcarriers = modulator.from_time(turned)
        gain = np.vdot(expected, subcarriers[places]).real / max(energy(expected), 1e-8)
        noise = max(energy(subcarriers[places] - gain * expected) / (len(places) - (fitted + 1) / 2), 1e-8)
        power = np.maximum(abs(gain * response) ** 2, 1e-8)
        symbols, variance = subcarriers * gain * response.conj() / power, np.maximum(noise / power, 1e-6)
        symbols = modulator.from_time(unmixed(modulator.in_time(symbols), *mixing[:2]))
        if remaining:
            decided = posteriors(-(abs(symbols[:, None] - modem.points) ** 2) / variance[:, None]) @ modem.points
            decided[places] = pilots
            information = max(np.mean(power * abs(symbols - decided) ** 2 / variance), 0.05 * power.mean())
            evidence = phase + (turned * modulator.in_time(gain * response * mixed(decided)).conj()).imag / information
            window, fitted = modem.data["tracker_window"], 1
            phase = neighbour_sum(evidence, window) / neighbour_sum(np.ones(count), window)
    return symbols, variance
