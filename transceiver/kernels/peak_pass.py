"""One pass of peak cancellation. Peaks are sparse, so only the search for them touches every sample."""

from typing import Any

import numpy as np
import torch
from numba import float32, uint64
from numpy.typing import NDArray
from torch import Tensor

from transceiver.kernels.common import Floats, array, kernel

Indices = NDArray[np.int64]

INTERPOLATOR_TAPS = 6
_BEFORE = INTERPOLATOR_TAPS // 2 - 1  # samples ahead of the one that is interpolated from


def cancel_peaks(planes: Tensor, threshold: Tensor, pulses: Tensor, interpolator: Tensor) -> Tensor:
    """See `transceiver.transmitter.peak_reduction.block.cancel_peaks`."""
    result: Tensor = _CancelPeaks.apply(planes, threshold, pulses, interpolator)  # type: ignore[no-untyped-call]
    return result


class _CancelPeaks(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, planes: Tensor, threshold: Tensor, pulses: Tensor, interpolator: Tensor) -> Tensor:
        constants = array(threshold).ravel()[0], array(pulses), array(interpolator)
        reduced, *peaks = _forward(array(planes), *constants)
        context.saved = *constants, *peaks
        return torch.from_numpy(reduced)

    @staticmethod
    def backward(context: Any, outer: Tensor) -> tuple[Tensor | None, ...]:
        by_sample, by_threshold, by_pulse = _backward(array(outer), *context.saved)
        return torch.from_numpy(by_sample), outer.new_tensor(by_threshold), torch.from_numpy(by_pulse), None


@kernel
def _find(padded: Floats, threshold: float, interpolator: Floats, power: Floats, places: Indices) -> int:
    """Fills `places` with the maxima above the threshold, counted on the fine grid, and says how many there are."""
    steps, samples = len(interpolator), power.shape[1] - 2
    x, y = padded[0], padded[1]
    for step in range(steps):
        taps, row = interpolator[step], power[step, 1:]
        for i in range(np.uint64(samples)):
            re = im = float32(0)
            for t in range(INTERPOLATOR_TAPS):
                re += taps[t] * x[i + uint64(t)]
                im += taps[t] * y[i + uint64(t)]
            row[i] = re * re + im * im
    count, least = 0, threshold * threshold
    is_peak = np.empty(samples, np.bool_)
    for step in range(steps):
        before = power[step - 1, 1:] if step else power[steps - 1]
        after = power[step + 1, 1:] if step < steps - 1 else power[0, 2:]
        row = power[step, 1:]
        for i in range(np.uint64(samples)):
            is_peak[i] = (row[i] > least) & (row[i] >= before[i]) & (row[i] > after[i])
        for n in range(samples):  # with no branch, as none could be predicted
            places[uint64(count)] = n * steps + step
            count += is_peak[uint64(n)]
    return count


@kernel
def _forward(planes: Floats, threshold: float, pulses: Floats, interpolator: Floats) -> tuple[Floats, Indices, Floats]:
    """Also gives each peak's block and place, and its value."""
    blocks, samples, steps, length = len(planes), planes.shape[2], len(interpolator), pulses.shape[1]
    padded = np.zeros((2, samples + INTERPOLATOR_TAPS), np.float32)
    power = np.zeros((steps, samples + 2), np.float32)
    pulsed = np.empty((2, samples + length), np.float32)
    found = np.empty(samples * steps // 2 + 2, np.int64)
    reduced, places, values = np.empty_like(planes), np.empty((0, 2), np.int64), np.empty((0, 2), np.float32)
    for block in range(blocks):
        for part in range(2):
            source, target = planes[block, part], padded[part, _BEFORE:]
            for i in range(np.uint64(samples)):
                target[i] = source[i]
        count = _find(padded, threshold, interpolator, power, found)
        own_places, own_values = np.full((count, 2), block), np.empty((count, 2), np.float32)
        pulsed[:] = 0
        for peak in range(count):
            place = found[peak]
            n, step, phase = uint64(place // steps), place % steps, place % len(pulses)
            re = im = float32(0)
            for t in range(INTERPOLATOR_TAPS):
                re += interpolator[step, t] * padded[0, n + uint64(t)]
                im += interpolator[step, t] * padded[1, n + uint64(t)]
            own_places[peak, 1], own_values[peak, 0], own_values[peak, 1] = place, re, im
            share = float32(1) - threshold / np.sqrt(re * re + im * im)
            for part, excess in enumerate((share * re, share * im)):
                for t in range(np.uint64(length)):
                    pulsed[part, n + t] += excess * pulses[phase, t]
        for part in range(2):
            source, centred, target = planes[block, part], pulsed[part, length // 2 - 1 :], reduced[block, part]
            for i in range(np.uint64(samples)):
                target[i] = source[i] - centred[i]
        places, values = np.concatenate((places, own_places)), np.concatenate((values, own_values))
    return reduced, places, values


@kernel
def _backward(
    outer: Floats, threshold: float, pulses: Floats, interpolator: Floats, places: Indices, values: Floats
) -> tuple[Floats, float, Floats]:
    blocks, samples, steps, length = len(outer), outer.shape[2], len(interpolator), pulses.shape[1]
    padded = np.zeros((blocks, 2, samples + length), np.float32)
    for block in range(blocks):
        for part in range(2):
            source, target = outer[block, part], padded[block, part, length // 2 - 1 :]
            for i in range(np.uint64(samples)):
                target[i] = source[i]
    by_sample, by_threshold, by_pulse = outer.copy(), 0.0, np.zeros_like(pulses)
    for peak in range(len(places)):
        block, place = places[peak]
        n, step, phase = uint64(place // steps), place % steps, place % len(pulses)
        re, im = values[peak]
        size = np.sqrt(re * re + im * im)
        share = float32(1) - threshold / size
        by_re = by_im = float32(0)  # of the excess
        for t in range(np.uint64(length)):
            x, y = padded[block, 0, n + t], padded[block, 1, n + t]
            by_re -= x * pulses[phase, t]
            by_im -= y * pulses[phase, t]
            by_pulse[phase, t] -= share * (x * re + y * im)
        outwards = (by_re * re + by_im * im) / size
        by_threshold -= outwards
        stretch = outwards * threshold / (size * size)
        for t in range(INTERPOLATOR_TAPS):
            sample = place // steps + t - _BEFORE
            if 0 <= sample < samples:
                by_sample[block, 0, sample] += interpolator[step, t] * (share * by_re + stretch * re)
                by_sample[block, 1, sample] += interpolator[step, t] * (share * by_im + stretch * im)
    return by_sample, by_threshold, by_pulse
