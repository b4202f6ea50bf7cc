"""Writes input.npy and output.npy, the records of a made-up amplifier with memory at 10 GS/s.

It is the curve of `measured-300ghz` between two mismatched networks, and its supply sags with the envelope.
"""

from pathlib import Path

import numpy as np

from transceiver.impairments.amplifier import Amplifier

SAMPLES, RATE_GHZ, BAND_GHZ = 8192, 10, 2.2

rng, ghz = np.random.default_rng(0), np.fft.fftfreq(SAMPLES, 1 / RATE_GHZ)


def noise():
    return rng.standard_normal((SAMPLES, 2)) @ [1, 1j] / np.sqrt(2)


def filtered(signal, response):
    return np.fft.ifft(np.fft.fft(signal) * response)


def echo(gain, delay_ns):
    return 1 + gain * np.exp(-2j * np.pi * ghz * delay_ns)


given = filtered(noise(), np.abs(ghz) < BAND_GHZ / 2)
given *= 2.2 / np.abs(given).max()  # a linear amplifier would saturate at 1
inner = filtered(given, echo(0.1j, 0.2))
sag = 1 - 0.015 * filtered(np.abs(inner) ** 2, 1 / (1 + 1j * ghz / 0.5)).real
distorted = Amplifier(model="measured-300ghz").response(np.abs(inner)) * np.exp(1j * np.angle(inner)) * sag
taken = filtered(distorted, echo(-0.12, 0.3) * np.exp(-2j * np.pi * ghz * 1.234)) + 1e-3 * noise()

for name, samples in (("input", given), ("output", taken)):
    np.save(Path(__file__).with_name(f"{name}.npy"), samples.astype(np.complex64))
