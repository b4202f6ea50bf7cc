"""The channel estimator, the equaliser and the pilots' tracker in NumPy, for the reference modem."""

from typing import Any

import numpy as np
from numpy.fft import fft, ifft

from transceiver.signal.numpy_forms import Array, neighbour_sum


def receive_symbols(modem: Any, blocks: Array) -> tuple[Array, Array, Array, Array]:
    """Demodulated blocks [block, length] to their symbols [block, symbol] after the first tracker and after the last.

    Then come each block's variance, and for feedback its SINR in each bin. Either is None if it is not estimated.
    """
    variances, sinr, tracks_pilots = None, [None] * len(blocks), modem.data["tracks_pilots"]
    if "equaliser_interval" in modem.data:
        blocks, bins = map(
            np.concatenate, zip(*(equalise(modem, one) for one in bursts_of(modem, blocks)), strict=True)
        )
        modem.noted("equalised", blocks)
        if modem.data["is_cyclic"]:
            variances, sinr = np.maximum(1 / np.maximum(np.mean(bins / (1 + bins), 1), 1e-6) - 1, 1e-6), list(bins)
    else:
        blocks = blocks[:, modem.prefix * (tracks_pilots or modem.data["is_cyclic"]) :] / abs(modem.modulator.pulse)
    if tracks_pilots:
        blocks = modem.noted("tracked", track(modem, blocks))
    if modem.parts.tracker:
        blocks = np.array([modem.parts.tracker(modem, block) for block in blocks])
        modem.noted("refined" if tracks_pilots else "tracked", blocks)
    return modem.stages["tracked"], blocks, variances, sinr


def bursts_of(modem: Any, blocks: Array) -> list[Array]:
    """Each training block with those that follow it."""
    size = modem.data["equaliser_interval"] + 1
    return [burst[:size] for burst in np.split(blocks, range(size, len(blocks) - 1, size))]


def equalise(modem: Any, burst: Array) -> tuple[Array, Array]:
    """Its blocks after the training block, and the SINR that each had in each bin. A trellis gets their phase."""
    taps, mixing, noise = estimate(modem, burst[0])
    is_cyclic, modulator = modem.data["is_cyclic"], modem.modulator
    if is_cyclic:
        size, signal = len(taps), modulator.in_time(burst[1:, modem.prefix :])
    else:  # each block goes behind the one before
        size, signal = 2 * modem.data["equaliser_size"], np.c_[burst[:-1], burst[1:]]
    late, early = np.array_split(taps, 2)
    response = fft(np.r_[late, np.zeros(size - len(taps)), early])
    power = abs(response) ** 2
    passed = max(float(np.mean(power / (power + noise))), 1e-6)
    equalised = ifft(fft(unmixed(signal, *mixing[2:]), size) * response.conj() / (power + noise) / passed)
    if not is_cyclic:
        equalised = equalised[:, modem.length : 2 * modem.length]
    # The transmitter's image turns with the signal, so it can be removed only once the phase is.
    prefix, signal = np.split(equalised, [equalised.shape[1] - len(taps)], 1)
    tracked = modulator.in_time(track(modem, modulator.from_time(signal)))
    blocks = modulator.from_time(unmixed(tracked, *mixing[:2]))
    if not modem.data["tracks_pilots"]:
        blocks = np.c_[prefix, blocks * np.exp(1j * np.angle(signal * tracked.conj()))]
    return blocks, np.tile(power / noise, (len(blocks), 1))


def estimate(modem: Any, block: Array) -> tuple[Array, Array, float]:
    """From a training block: the response's taps; each end's image and carrier, the transmitter's first; the noise."""
    received, sent = (modem.modulator.in_time(one[modem.prefix :]) for one in (block, modem.training_block()))
    count, taps, mixing = len(sent), np.zeros_like(sent), np.zeros(4, complex)
    expected, clean, is_dense = sent, received, modem.data["is_cyclic"]
    for done in range(4):
        phasor = np.exp(1j * np.angle(neighbour_sum(clean * expected.conj(), 24)) * bool(done or not is_dense))
        spectrum = fft(sent + mixing[0] * sent.conj() + mixing[1])
        left = fft(clean * phasor.conj()) - fft(taps) * spectrum
        step = ifft(left * spectrum.conj()) * count / energy(spectrum)
        if is_dense:
            taps = dense_taps(taps + step, energy(step) / count)
        else:
            taps, tap_noise = taps + step, energy(left) / (count * energy(spectrum))
            taps = taps * np.maximum(1 - 4 * tap_noise / np.maximum(abs(taps) ** 2, 1e-20), 0)
        expected, image = ifft(fft(taps) * [spectrum, fft(sent.conj())])

        error = clean - phasor * expected
        noise = max(energy(error) / count, 1e-7)
        columns = np.array([phasor * image, phasor * taps.sum(), (phasor * expected).conj(), np.ones(count)])
        prior = max(100 * noise, 0.01 * count)
        gram = columns.conj() @ columns.T + prior * np.eye(4)
        mixing = mixing + np.linalg.solve(gram, columns.conj() @ error - prior * mixing)
        clean = unmixed(received, *mixing[2:])
    return taps, mixing, noise


def dense_taps(taps: Array, noise: float) -> Array:
    """Each is judged with its neighbours.

    Those that are dropped give way to the tail of a path between two lags.
    """
    count, near = len(taps), np.mean([np.roll(abs(taps) ** 2, lag) for lag in range(-4, 5)], 0)
    is_possible = (np.arange(count) + count // 8) % count < count // 2
    kept = np.maximum(1 - (2 * noise / np.maximum(near, 1e-20)) ** 2, 0) * is_possible
    tail = np.roll(ifft(np.exp(-1j * np.pi * np.fft.fftfreq(count))), np.argmax(near * is_possible))
    fitted = tail * (is_possible - kept)
    return taps * kept + tail * (1 - kept) * np.vdot(fitted, taps) / max(np.vdot(fitted, tail).real, 1e-4)


def unmixed(symbols: Array, image: complex, carrier: complex) -> Array:
    centred = symbols - carrier
    return (centred - image * centred.conj()) / (1 - abs(image) ** 2)


def track(modem: Any, blocks: Array) -> Array:
    """Removes the phase of the PTRS groups from blocks [block, symbol]. Between groups it is a straight line."""
    index = modem.data["ptrs_index"]
    measured = np.unwrap(np.angle((blocks[:, index] * modem.data["ptrs"].conj()).sum(2)))
    phase = [np.interp(np.arange(len(modem.pilots)), index.mean(1), groups) for groups in measured]
    return blocks * np.exp(-1j * np.array(phase))


def energy(signal: Array) -> Array:
    return np.sum(abs(signal) ** 2)
