"""An iterative equaliser for one user or several: expectation propagation between an MMSE filter and a demapper.

The filter is widely linear, so it also separates users whose constellations are not circular. Each user's symbols are
real pairs, and so their variances and precisions are 2 × 2 matrices, scaled to be σ² and 1/σ² for circular ones.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from transceiver.receiver.demappers.soft import posteriors
from transceiver.signal.real_pairs import conj, fft, ifft, power, times

_TOLERANCE = 1.2  # by which a block may be stronger than expected, by chance
_MOST_FEEDBACK = 0.9  # of the filter's own output in what it gets back; at 1 the iteration is unstable


class Belief(NamedTuple):
    """What is known of the symbols from outside the filter."""

    means: Tensor  # [block, user, symbol, 2]
    variance: Tensor  # [block, user, 2, 2]


class Evidence(NamedTuple):
    """What the filter adds: log p(point c) = 2 matched·c - cᵀ precision c."""

    matched: Tensor  # [block, user, symbol, 2]
    precision: Tensor  # [block, user, 2, 2]

    def probabilities(self, points: Tensor) -> Tensor:
        """[block, user, symbol, point], for points [user, point, 2]."""
        costs = ((points @ self.precision) * points).sum(-1)
        return posteriors(2 * self.matched @ points.mT - costs[:, :, None])


def first_belief(points: Tensor, blocks: int, symbols: int) -> Belief:
    """With nothing known but the points [user, point, 2]."""
    variance = 2 * points.mT @ points / points.shape[1]
    return Belief(points.new_zeros(blocks, len(points), symbols, 2), variance.expand(blocks, -1, -1, -1))


def equalise(
    spectrum: Tensor, responses: Tensor, noise: Tensor, belief: Belief, inflate_noise: bool = False
) -> Evidence:
    """The received spectrum [block, 1, bin, 2] is the users' through `responses` [block, user, bin, 2], plus noise
    of this density [block, 1, bin, 1].

    With `inflate_noise`, power that this cannot explain counts as more noise. That is unstable if it is fed back into a
    channel estimate.
    """
    v = belief.variance[:, :, None]
    variance = (v[..., 0, :1] + v[..., 1, 1:]) / 2
    pseudo_variance = torch.cat([(v[..., 0, :1] - v[..., 1, 1:]) / 2, v[..., 0, 1:]], -1)
    powers, mirror_products = power(responses), times(responses, _mirrored(responses))
    # An improper symbol ties each bin to the one at minus its frequency, so they are solved for two at a time.
    density = (variance * powers).sum(1, keepdim=True) + noise
    pseudo_density = times(pseudo_variance, mirror_products).sum(1, keepdim=True)
    residual = spectrum - times(responses, fft(belief.means)).sum(1, keepdim=True)
    if inflate_noise:
        over_expected = (power(residual) / density).mean(2, keepdim=True)
        density = density * (over_expected / _TOLERANCE).clamp(min=1)
    mirror_density = _mirrored(density)
    inverse_determinant = 1 / (density * mirror_density - power(pseudo_density))
    whitened = (mirror_density * residual - times(pseudo_density, conj(_mirrored(residual)))) * inverse_determinant

    # The filter's gain on a symbol and on its conjugate, as one real 2 × 2 matrix.
    direct = (powers * mirror_density * inverse_determinant).mean(2)
    re, im = (-times(conj(mirror_products), pseudo_density) * inverse_determinant).mean(2).chunk(2, -1)
    gain = torch.stack([torch.cat([direct + re, im], -1), torch.cat([im, direct - re], -1)], -2)
    unbias = _inverse(_identity(gain) - gain @ belief.variance)
    matched = belief.means @ gain + ifft(times(conj(responses), whitened))
    return Evidence(matched @ unbias.mT, unbias @ gain)


def next_belief(evidence: Evidence, probabilities: Tensor, points: Tensor) -> Belief:
    """The soft decisions, less what they owe to the filter itself."""
    means = probabilities @ points
    variance = 2 * ((points.mT * probabilities.mean(2, keepdim=True)) @ points - means.mT @ means / means.shape[2])
    feedback = variance @ evidence.precision
    largest = _largest_eigenvalue(feedback.detach())
    damping = (_MOST_FEEDBACK / largest.clamp(min=_MOST_FEEDBACK))[..., None, None]
    undo = _inverse(_identity(feedback) - damping * feedback)
    return Belief((means - damping * evidence.matched @ variance) @ undo.mT, undo @ variance)


def _mirrored(spectrum: Tensor) -> Tensor:
    return spectrum.flip(2).roll(1, 2)


def _identity(like: Tensor) -> Tensor:
    return torch.eye(2, device=like.device)


def _largest_eigenvalue(matrices: Tensor) -> Tensor:
    (a, b), (c, d) = (row.unbind(-1) for row in matrices.unbind(-2))
    return (a + d) / 2 + ((a - d).square() / 4 + b * c).relu().sqrt()


def _inverse(matrices: Tensor) -> Tensor:
    a, b, c, d = matrices.flatten(-2).chunk(4, -1)
    return (torch.cat([d, -b, -c, a], -1) / (a * d - b * c)).view_as(matrices)
