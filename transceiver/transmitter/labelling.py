"""Choosing which point gets which label."""

import numpy as np
from numpy.typing import NDArray

from transceiver.transmitter.standard_constellations import Points, label_bits

_LEAST_GAIN = 1e-9  # a swap that gains less may be rounding alone


def switch_labels(points: Points, noise_variance: float, phase_variance: float) -> Points:
    """The same points in another order, after binary switching: two swap labels for as long as that helps.

    The cost is the bits in which two labels differ, times Bhattacharyya's bound on mistaking one for the other.
    """
    bits = label_bits(len(points).bit_length() - 1)
    differing = (bits[:, None] != bits).sum(2).astype(float)
    points, confusion = points.copy(), _confusion(points, noise_variance, phase_variance)
    for _ in range(len(points)):
        cost = confusion @ differing  # [a, b] of point a under label b
        # Swapping a and b gives each the other's cost, but leaves the distance between the two as it was.
        change = cost + cost.T - cost.diagonal() - cost.diagonal()[:, None] + 2 * confusion * differing
        pair = np.array(np.unravel_index(change.argmin(), change.shape))
        if change.min() > -_LEAST_GAIN:
            break
        points[pair] = points[pair[::-1]]
        confusion[pair] = confusion[pair[::-1]]
        confusion[:, pair] = confusion[:, pair[::-1]]
    return points


def _confusion(points: Points, noise_variance: float, phase_variance: float) -> NDArray[np.float64]:
    radius = np.abs(points)
    radial = (radius[:, None] - radius) ** 2
    tangential = np.abs(points[:, None] - points) ** 2 - radial
    tangential_variance = noise_variance + 2 * phase_variance * radius[:, None] * radius
    return np.asarray(np.exp(-(radial / noise_variance + tangential / tangential_variance) / 4) - np.eye(len(points)))
