"""Transmit filter, channel and receive filter in one pass, in real arithmetic and one sampling phase at a time.

Sample n·m + p of the signal comes from taps p, p + m, … of one filter and goes to as few of the other. So the
oversampled signal is never stored, and nothing is multiplied by an inserted zero.
"""

from typing import Any

import numpy as np
import torch
from numba import float32, uint64
from torch import Tensor

from transceiver.kernels.common import Complexes, Floats, array, kernel

_GROUP = 12  # taps that one loop holds in registers


def filter_rotate_filter(
    symbols: Tensor, tx_taps: Tensor, rx_taps: Tensor, m: int, phasor: Tensor, noise: Tensor, scale: Tensor
) -> Tensor:
    """decimate(interpolate(symbols) · phasor + scale · noise) for real taps, at a delay of len(rx_taps) - 1."""
    result: Tensor = _FilterRotateFilter.apply(symbols, tx_taps, rx_taps, m, phasor, noise, scale)  # type: ignore[no-untyped-call]
    return result


def interpolate(symbols: Tensor, taps: Tensor, m: int) -> Tensor:
    """The transmit filter alone, for real taps and with no gradient: m samples for each symbol."""
    return torch.from_numpy(_interpolate(array(symbols), _phases(array(taps), m)[:, ::-1].copy()))


class _FilterRotateFilter(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, symbols: Tensor, tx_taps: Tensor, rx_taps: Tensor, m: int, *channel: Tensor) -> Tensor:
        tx, rx = _phases(array(tx_taps), m), _phases(array(rx_taps)[::-1], m)
        # The receive filter's input is kept for its gradient, for one block if there will be none.
        kept = len(symbols) if any(context.needs_input_grad) else 1
        signal = np.empty((kept, m, 2, symbols.shape[1] + rx.shape[1] - 1), np.float32)
        phasor, noise, scale = map(array, channel)
        context.saved = array(symbols), tx, rx, phasor, signal
        context.lengths = len(tx_taps), len(rx_taps)
        return torch.from_numpy(_forward(array(symbols), tx, rx, phasor, signal, noise, scale))

    @staticmethod
    def backward(context: Any, outer: Tensor) -> tuple[Tensor | None, ...]:
        symbols, tx, rx, phasor, signal = context.saved
        by_symbol, by_tx, by_rx = _backward(symbols, tx, rx, phasor, signal, array(outer))
        tx_length, rx_length = context.lengths
        by_tx_tap = by_tx.T.ravel()[:tx_length]
        by_rx_tap = by_rx.T.ravel()[:rx_length][::-1].copy()
        return *map(torch.from_numpy, (by_symbol, by_tx_tap, by_rx_tap)), None, None, None, None


def _phases(taps: Floats, m: int) -> Floats:
    """Taps as [phase, tap], in whole groups."""
    padded = np.zeros(len(taps) + -len(taps) % (m * _GROUP), np.float32)
    padded[: len(taps)] = taps
    return padded.reshape(-1, m).T.copy()


@kernel
def _slide(x: Floats, taps: Floats, out: Floats) -> None:
    """out[i] += Σ_t taps[t] · x[i + t]."""
    for first in range(0, len(taps), _GROUP):
        group, shifted = taps[first:], x[first:]
        for i in range(uint64(len(out))):
            total = out[i]
            for t in range(_GROUP):
                total += group[t] * shifted[i + uint64(t)]
            out[i] = total


@kernel
def _correlate(x: Floats, y: Floats, out: Floats) -> None:
    """out[t] += Σ_i y[i] · x[i + t]."""
    for first in range(0, len(out), 4):
        shifted = x[first:]
        a = b = c = d = float32(0)
        for i in range(uint64(len(y))):
            a += y[i] * shifted[i]
            b += y[i] * shifted[i + uint64(1)]
            c += y[i] * shifted[i + uint64(2)]
            d += y[i] * shifted[i + uint64(3)]
        for t, total in enumerate((a, b, c, d)):
            out[first + t] += total


@kernel
def _split(values: Complexes, planes: Floats, start: int) -> None:
    real, imaginary = planes[0, start:], planes[1, start:]
    for i in range(len(values)):
        real[i], imaginary[i] = values[i].real, values[i].imag


@kernel
def _join(planes: Floats, values: Complexes) -> None:
    for i in range(len(values)):
        values[i] = complex(planes[0, i], planes[1, i])


@kernel
def _interpolate(symbols: Complexes, reversed_taps: Floats) -> Complexes:
    m, history, count = len(reversed_taps), reversed_taps.shape[1] - 1, symbols.shape[1]
    padded, planes = np.zeros((2, history + count), np.float32), np.empty((2, count), np.float32)
    signal = np.empty((len(symbols), count * m), np.complex64)
    for block in range(len(symbols)):
        _split(symbols[block], padded, history)
        for phase in range(m):
            planes[:] = 0
            for part in range(2):
                _slide(padded[part], reversed_taps[phase], planes[part])
            _join(planes, signal[block, phase::m])
    return signal


@kernel
def _forward(
    symbols: Complexes, tx: Floats, rx: Floats, phasor: Complexes, signal: Floats, noise: Complexes, scale: Floats
) -> Complexes:
    m, history, length = len(tx), tx.shape[1] - 1, signal.shape[3]
    reversed_tx = tx[:, ::-1].copy()
    padded = np.zeros((2, history + length), np.float32)
    planes = np.empty((2, symbols.shape[1]), np.float32)
    received = np.empty_like(symbols)
    for block in range(len(symbols)):
        _split(symbols[block], padded, history)
        planes[:] = 0
        for phase in range(m):
            y = signal[block % len(signal), phase]
            y[:] = 0
            for part in range(2):
                _slide(padded[part], reversed_tx[phase], y[part])
            phasors, noises, deviation = phasor[block, phase::m], noise[block, phase::m], scale[block]
            for i in range(min(length, len(phasors))):  # what lies beyond meets only padding
                re, im, p, n = y[0, i], y[1, i], phasors[i], noises[i]
                y[0, i] = re * p.real - im * p.imag + deviation * n.real
                y[1, i] = re * p.imag + im * p.real + deviation * n.imag
            for part in range(2):
                _slide(y[part], rx[phase], planes[part])
        _join(planes, received[block])
    return received


@kernel
def _backward(
    symbols: Complexes, tx: Floats, rx: Floats, phasor: Complexes, signal: Floats, outer: Complexes
) -> tuple[Complexes, Floats, Floats]:
    """The same chain from its other end, with each filter reversed and the rotation undone."""
    m, history, length, count = len(rx), rx.shape[1] - 1, signal.shape[3], symbols.shape[1]
    reversed_rx = rx[:, ::-1].copy()
    padded = np.zeros((2, history + length), np.float32)
    y = np.empty((2, length + tx.shape[1]), np.float32)
    sent, planes = np.empty((2, count), np.float32), np.empty((2, count), np.float32)
    by_symbol, by_tx, by_rx = np.empty_like(symbols), np.zeros_like(tx), np.zeros_like(rx)
    for block in range(len(symbols)):
        _split(outer[block], padded, history)
        _split(symbols[block], sent, 0)
        planes[:] = 0
        for phase in range(m):
            y[:] = 0
            for part in range(2):
                _correlate(signal[block, phase, part], padded[part, history : history + count], by_rx[phase])
                _slide(padded[part], reversed_rx[phase], y[part, :length])
            phasors = phasor[block, phase::m]
            for i in range(min(length, len(phasors))):
                re, im, p = y[0, i], y[1, i], phasors[i]
                y[0, i] = re * p.real + im * p.imag
                y[1, i] = im * p.real - re * p.imag
            for part in range(2):
                _correlate(y[part], sent[part], by_tx[phase])
                _slide(y[part], tx[phase], planes[part])
        _join(planes, by_symbol[block])
    return by_symbol, by_tx, by_rx
