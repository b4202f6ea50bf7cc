"""An amplifier with memory: a generalised memory polynomial, fitted to records of its input and output.

The output is the sum of seven branches, each through an FIR filter of its own. With a = |x|, the branches are x·aᵏ for
k from 0 to 4, x·(a[n - 1] - a[n]) and x·(a[n + 1] - a[n]). Loads no PyTorch.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from pydantic import Field, model_validator

from transceiver.core.errors import InputError
from transceiver.core.units import to_db
from transceiver.impairments.amplifier.saturation import Saturation, find_saturation
from transceiver.settings.base import Number, Settings

Samples = NDArray[np.complex128]

POWERS, BRANCHES = 5, 7
LAGS = np.arange(-8, 24)  # of the filters' taps, in the records' samples
LEAST_SAMPLES = 2000

_LEFT_OUT = 0.2  # of the samples, for judging the fit
_LEAST_CORRELATION = 0.7
_FINE_STEPS = 64  # into which a sample is divided, to find the delay
_EDGE = 32  # samples at each end, which a fractional delay spoils
_TAP_SPREAD, _TAP_REACH = 0.03, 2.0  # the likely size of a tap at lag 0, and the lag at which that has halved
_LIKELY_ERROR = 3e-4  # of the fit, over the output's power
_BAND_SHARE = 0.999  # of the input's power
_ROWS_AT_ONCE = 8192
_POOR_NMSE_DB, _SWAPPED_DB = -28, 0.5
_WEAK = 0.2  # the amplitude from which a rise of the gain is counted
_TRUSTED = np.linspace(0.1, 1, 901)  # amplitudes; below them, noise decides the gain
_USUAL_POWER = 0.13  # of a modulated signal whose peak is 1


class MemoryModel(Settings):
    """The highest input that was recorded has an amplitude of 1. Beyond that, the output goes on to saturation."""

    sample_rate_hz: Number = Field(gt=0, le=1e15)
    band_hz: tuple[Number, Number]  # which the input covered
    taps: list[list[tuple[Number, Number]]]  # [branch, lag]
    curve: list[tuple[Number, Number]] = Field(min_length=POWERS, max_length=POWERS)  # mean gain of each x·aᵏ

    def output(self, samples: Samples) -> Samples:
        """At the records' rate and scale."""
        held = samples / np.maximum(np.abs(samples), 1)
        branches = _branches(held) * self.saturation.growth(np.abs(samples))
        filtered = (np.convolve(branch, taps) for branch, taps in zip(branches, self.filters, strict=True))
        return np.asarray(sum(filtered))[-LAGS[0] :][: len(samples)]

    @property
    def filters(self) -> Samples:
        """[branch, lag]."""
        return np.asarray(np.array(self.taps) @ [1, 1j])

    def static_output(self, amplitude: NDArray[np.float64]) -> Samples:
        """Its AM/AM and AM/PM curve, on average over the band."""
        return self._recorded(np.minimum(amplitude, 1)) * self.saturation.growth(amplitude)

    @cached_property
    def saturation(self) -> Saturation:
        """The top of that curve. Each amplitude counts as often as a modulated signal has it."""
        return find_saturation(_TRUSTED, self._recorded(_TRUSTED), _TRUSTED * np.exp(-(_TRUSTED**2) / _USUAL_POWER))

    def _recorded(self, amplitude: NDArray[np.float64]) -> Samples:
        return np.asarray(amplitude * np.polynomial.polynomial.polyval(amplitude, np.array(self.curve) @ [1, 1j]))

    @model_validator(mode="after")
    def _whole(self) -> Self:
        levels = np.abs(self._recorded(_TRUSTED))
        if [len(taps) for taps in self.taps] != [len(LAGS)] * BRANCHES or not 1e-9 < levels.min() <= levels.max() < 1e6:
            raise ValueError(f"it must have {BRANCHES} filters of {len(LAGS)} taps, and some output.")
        return self


class Fit(NamedTuple):
    """A model, and how it came about."""

    model: MemoryModel
    input: Samples  # both aligned, at the model's scale
    output: Samples
    delay_samples: float
    gain_db: float  # of the records as they were given
    nmse_db: float  # on samples that a first fit had not seen
    memoryless_nmse_db: float  # the same for the best polynomial without memory

    @property
    def doubts(self) -> list[str]:
        """What looks like a slip in the records."""
        found = []
        if self.nmse_db > _POOR_NMSE_DB:
            found.append(
                f"An NMSE of {self.nmse_db:.1f} dB is too poor to design with. Look for a frequency offset, drift or "
                "noise in the records."
            )
        weak, strongest = np.abs(self.model.static_output(np.array([_WEAK, 1]))) / [_WEAK, 1]
        if (rise_db := 2 * to_db(strongest / weak)) > _SWAPPED_DB:
            found.append(f"Its gain rises by {rise_db:.1f} dB with the drive. Are input and output swapped?")
        return found


def fit_records(given: Samples, taken: Samples, sample_rate_hz: float) -> Fit:
    """Raises `InputError` if the two cannot be an amplifier's input and output."""
    if len(given) != len(taken):
        raise InputError(f"the input has {len(given):,} samples and the output {len(taken):,}. Cut both to one length.")
    delay = _delay(given, taken) if len(given) >= LEAST_SAMPLES else 0
    x, y = _aligned(given, taken, delay)
    if len(x) + 2 * _EDGE < LEAST_SAMPLES:
        raise InputError(
            f"the records have {len(given) - abs(round(delay)):,} samples in common, but need {LEAST_SAMPLES:,}."
        )
    gain, peak = np.vdot(x, y) / np.vdot(x, x), np.abs(x).max()
    x, y = x / peak, y / (gain * peak)
    if np.std(np.abs(x)) < 0.1 * np.mean(np.abs(x)):
        raise InputError("the input's amplitude hardly varies, so it shows no curve. Record a modulated signal.")

    kept = round(len(x) * (1 - _LEFT_OUT))
    first, powers = _model(x[:kept], y[:kept], sample_rate_hz), _branches(x)[:POWERS].T
    memoryless = powers @ np.linalg.lstsq(powers[:kept], y[:kept])[0]
    errors_db = (nmse_db(found[kept:-_EDGE], y[kept:-_EDGE]) for found in (first.output(x), memoryless))
    return Fit(_model(x, y, sample_rate_hz), x, y, delay, to_db(abs(gain) ** 2), *errors_db)


def nmse_db(found: Samples, true: Samples) -> float:
    """The normalised mean squared error."""
    return to_db(max(float(np.sum(np.abs(found - true) ** 2) / np.sum(np.abs(true) ** 2)), 1e-20))


def _delay(given: Samples, taken: Samples) -> float:
    """Of the output, in samples."""
    size = 2 * len(given)
    x, y, mirrored = (
        np.fft.fft((one - one.mean()) / np.linalg.norm(one), size) for one in (given, taken, taken.conj())
    )
    correlation, if_mirrored = (np.abs(np.fft.ifft(one * x.conj())) for one in (y, mirrored))
    if correlation.max() < _LEAST_CORRELATION:
        cause = "Check that they were taken at the same time and rate, with no frequency offset."
        if if_mirrored.max() > _LEAST_CORRELATION:
            cause = "They would if I and Q of one were swapped."
        raise InputError(f"the input and the output do not correlate: {correlation.max():.2f} at best. {cause}")
    whole = (int(correlation.argmax()) + len(given)) % size - len(given)
    turns = 2j * np.pi * np.fft.fftfreq(size)
    fractions = np.arange(-_FINE_STEPS // 2, _FINE_STEPS // 2 + 1) / _FINE_STEPS
    cross = y * x.conj() * np.exp(turns * whole)
    return whole + float(max(fractions, key=lambda fraction: abs(cross @ np.exp(turns * fraction))))


def _aligned(given: Samples, taken: Samples, delay: float) -> tuple[Samples, Samples]:
    """The part that both have."""
    early = np.fft.ifft(np.fft.fft(taken) * np.exp(2j * np.pi * np.fft.fftfreq(len(taken)) * delay))
    shared = slice(max(-round(delay), 0) + _EDGE, len(given) - max(round(delay), 0) - _EDGE)
    return given[shared], early[shared]


def _branches(x: Samples) -> Samples:
    """[branch, sample]."""
    a = np.abs(x)
    return np.asarray(x * np.array([*(a**power for power in range(POWERS)), np.roll(a, 1) - a, np.roll(a, -1) - a]))


def _model(x: Samples, y: Samples, sample_rate_hz: float) -> MemoryModel:
    """Least squares on branches that are made uncorrelated, with a prior that taps far from lag 0 are small.

    The records say nothing of the filters outside their band. There, the prior keeps them smooth and bounded.
    """
    branches = _branches(x)
    power = np.mean(np.abs(x) ** 2)
    covariance = branches @ branches.conj().T / (len(x) * power)
    whitening = np.linalg.inv(np.linalg.cholesky(covariance + 1e-12 * np.eye(BRANCHES)))
    spreads = np.tile(_TAP_SPREAD / (1 + (LAGS / _TAP_REACH) ** 2), BRANCHES)
    gram, cross = np.diag(_LIKELY_ERROR * power / spreads**2 + 0j), np.zeros(len(spreads), complex)
    for rows, wanted in _equations(whitening @ branches, y - x):
        gram, cross = gram + rows.conj().T @ rows, cross + rows.conj().T @ wanted
    taps = whitening.T @ np.linalg.solve(gram, cross).reshape(BRANCHES, -1)
    taps[0, LAGS == 0] += 1

    density = np.abs(np.fft.fft(x * np.hanning(len(x)))) ** 2
    autocorrelation = np.fft.ifft(density)[-LAGS] / density.mean()
    below = np.cumsum(np.fft.fftshift(density)) / density.sum()
    edges = np.searchsorted(below, [(1 - _BAND_SHARE) / 2, (1 + _BAND_SHARE) / 2]) / len(x) - 0.5
    return MemoryModel(
        sample_rate_hz=sample_rate_hz,
        band_hz=tuple(np.round(edges, 4) * sample_rate_hz),
        taps=_pairs(taps),
        curve=_pairs(taps[:POWERS] @ autocorrelation),
    )


def _equations(branches: Samples, wanted: Samples) -> Iterator[tuple[Samples, Samples]]:
    """Some rows [sample, branch · lag] at a time, with what they should give."""
    windows = sliding_window_view(branches, len(LAGS), axis=1)[..., ::-1].transpose(1, 0, 2)
    wanted = wanted[LAGS[-1] :][: len(windows)]
    for start in range(0, len(windows), _ROWS_AT_ONCE):
        rows = windows[start : start + _ROWS_AT_ONCE]
        yield rows.reshape(len(rows), -1), wanted[start : start + _ROWS_AT_ONCE]


def _pairs(values: NDArray[Any]) -> Any:
    """Rounded, so that a trial's id does not depend on how a machine adds."""
    return (np.round(np.stack([values.real, values.imag], -1), 4) + 0.0).tolist()
