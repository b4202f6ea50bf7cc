"""Where a measured amplifier saturates, and how its output gets there from the last measurement. Loads no PyTorch.

Rapp's and Saleh's curves are fitted to the part that compresses. Inputs count against the highest that was measured.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from transceiver.core.units import to_db

Array = NDArray[np.float64]
Samples = NDArray[np.complex128]

_NEAR_DB = 0.25  # nearer than this, a fit knows no better than the highest measurement
_LEAST_COMPRESSION_DB = 0.4  # with less, noise decides the fit
_MOST_HEADROOM_DB = 4.0  # further off, curves that fit alike saturate decibels apart
_LEAST_POINTS = 4  # of a fit
_KNEES, _SMOOTHNESSES = (1e-3, 1.0, 8.0), (0.5, 2.0, 20.0)  # the least, the start and the most
_CLEARLY_BETTER = 0.5  # Saleh's error over Rapp's; in doubt Rapp's is taken, as it promises less at a given back-off
_LAST_STRETCH = 0.7  # the input from which the last 3 dB begin
_FLAT_DB = 0.15  # an output that rises less over those has been seen to saturate


class _Shape(NamedTuple):
    """a / (1 + (a / knee)^2p)^(q / 2p), held at its top. With q = 1 it is Rapp's, and with p = 1 and q = 2 Saleh's."""

    knee: float
    p: float
    q: float

    def __call__(self, amplitude: Array) -> Array:
        if self.q > 1:
            amplitude = np.minimum(amplitude, self.knee / (self.q - 1) ** (0.5 / self.p))
        bend = np.logaddexp(0, 2 * self.p * np.log(amplitude / self.knee))
        return np.asarray(amplitude * np.exp(-bend * self.q / (2 * self.p)))

    @property
    def ends(self) -> Array:
        """Its output at the highest measured input, and at saturation."""
        return self(np.array([1, 1e9]))


class Saturation(NamedTuple):
    """Its levels are amplitudes, at the scale of the measured output."""

    level: float
    highest: float  # that was measured
    last: float  # at the highest input
    compression_db: float  # there, from the highest gain
    shape: _Shape
    radians: float  # by which the phase has yet to turn

    @property
    def headroom_db(self) -> float:
        """How far above the highest measured output it lies."""
        return 2 * to_db(self.level / self.highest)

    @property
    def is_reached(self) -> bool:
        """Whether the measurement goes that far."""
        return self.level == self.highest

    @property
    def doubt(self) -> str | None:
        """Why the measurement cannot tell it."""
        if self.compression_db < _LEAST_COMPRESSION_DB:
            cause = f"{_LEAST_COMPRESSION_DB:g} dB is the least that shows where it saturates"
        elif self.headroom_db > _MOST_HEADROOM_DB:
            cause = f"its saturation lies more than {_MOST_HEADROOM_DB:g} dB higher, which is too far to tell"
        else:
            return None
        return (
            f"The amplifier compresses by only {self.compression_db:.2f} dB at its highest input, and {cause}. "
            "Back-off counts from saturation, so measure it at a higher drive, or choose a model such as rapp."
        )

    @property
    def remark(self) -> str:
        """What back-off counts from."""
        if self.is_reached:
            return "It reaches saturation, so back-off counts from its highest output."
        return (
            f"Back-off counts from its saturation, extrapolated to {self.headroom_db:.1f} dB above its highest output."
        )

    def growth(self, amplitude: Array) -> Samples:
        """The output for inputs beyond the highest, over that at the highest. For lower inputs it is 1."""
        if self.is_reached:
            return np.ones_like(amplitude, complex)
        start, end = self.shape.ends
        share = (self.shape(np.maximum(amplitude, 1)) - start) / (end - start)
        return np.asarray((1 + share * (self.level / self.last - 1)) * np.exp(1j * share * self.radians))


def find_saturation(amplitude: Array, output: Samples, weights: Array) -> Saturation:
    """From the outputs for inputs that rise to 1. The `weights` say how far each is to be trusted."""
    level, phase = np.abs(output), np.unwrap(np.angle(output))
    gain, highest, last = level / amplitude, float(level.max()), float(level[-1])
    turned, risen = (values[-1] - np.interp(_LAST_STRETCH, amplitude, values) for values in (phase, level))
    points = np.array([amplitude, level / highest, weights / weights.max()])
    fit = _fit(points, _saleh, 1)
    if fit.error > _CLEARLY_BETTER * _fit(points, _rapp, 2).error:
        # Rapp's curve cannot expand, as class AB and Doherty amplifiers do. So it starts well past the highest gain.
        first = np.searchsorted(amplitude, (2 * amplitude[gain.argmax()] + 1) / 3)
        fit = _fit(points[:, -max(len(amplitude) - first, _LEAST_POINTS) :], _rapp, 2)

    start, end = fit.shape.ends
    is_flat = 2 * to_db(last / (last - risen)) < _FLAT_DB
    is_near = 2 * to_db(min(fit.scale * end, end / start)) < _NEAR_DB
    top = highest if is_flat or is_near else fit.scale * end * highest
    # The phase follows the output as it did over the last stretch, but turns no further than it did there.
    radians = turned * (top - last) / max(risen, top - last, 1e-9)
    return Saturation(float(top), highest, last, 2 * to_db(gain.max() / gain[-1]), fit.shape, float(radians))


class _Fit(NamedTuple):
    shape: _Shape
    scale: float  # from it to the levels
    error: float


def _rapp(knee: float, smoothness: float) -> _Shape:
    return _Shape(knee, smoothness, 1)


def _saleh(knee: float) -> _Shape:
    return _Shape(knee, 1, 2)


def _fit(points: Array, shape_of: Callable[..., _Shape], parameters: int) -> _Fit:
    """To the inputs, levels and weights [3, point]."""
    from scipy.optimize import least_squares

    amplitude, level, weights = points

    def scale(found: Array) -> float:
        return float((weights * found) @ level / ((weights * found) @ found))

    def errors(logs: Array) -> Array:
        found = shape_of(*np.exp(logs))(amplitude)
        return np.asarray(np.sqrt(weights) * (scale(found) * found - level))

    lowest, start, highest = np.log([_KNEES, _SMOOTHNESSES][:parameters]).T
    best = least_squares(errors, start, bounds=(lowest, highest), gtol=1e-14)
    shape = shape_of(*np.exp(best.x))
    return _Fit(shape, scale(shape(amplitude)), best.cost)
