"""Tone reservation: the values on some spare subcarriers that make an OFDM symbol's highest peak lowest."""

import torch
from torch import Tensor, nn

from transceiver.signal.ofdm import half_period_shift

_ITERATIONS = 160
_RELAXATION = 1.7  # ADMM's over-relaxation
_STRENGTH = 15.0  # the peak's weight against ADMM's penalty
_FIRST_NEWTON_STEPS = 8  # later iterations start from the last level, and take one
_LOOK_EVERY = 5  # iterations. The peak does not fall steadily, so the best of them is kept.


@torch.no_grad()
def reserve_tones(symbols: Tensor, reserved: Tensor, oversampling: int) -> Tensor:
    """Fills in the `reserved` places of symbols [symbol, N], with no more energy than 1 for each of them.

    The problem is convex. ADMM takes turns between clipping the signal and making it one that these tones can give.
    """
    count = symbols.shape[1]
    size, shift = count * oversampling, half_period_shift(count, symbols.device)
    # The tones' place in the band changes no magnitude, so they stay at the transform's start.
    fixed = symbols * shift * ~reserved
    free, budget = reserved[..., None] * 1.0, reserved.sum(1)[:, None, None]
    spectrum, strength = nn.functional.pad(fixed, (0, size - count)), _STRENGTH / oversampling**0.5
    state, level = torch.fft.ifft(spectrum, norm="ortho"), torch.zeros(len(symbols), 1, device=symbols.device)
    best, lowest = fixed, _magnitude(state).amax(1, True)
    for index in range(1, _ITERATIONS + 1):
        # The prox of the largest magnitude clips at the level above which the magnitudes add up to `strength`.
        magnitude = _magnitude(state)
        for _ in range(_FIRST_NEWTON_STEPS if index == 1 else 1):
            over = (magnitude - level).relu_()
            surplus = over.sum(1, True) - strength
            clipped_samples = over.sign_().sum(1, True).clamp_(min=1)
            level = (level + surplus / clipped_samples).clamp_(min=1e-6)
        kept = (level / magnitude).clamp_(max=1)
        reflected = state * kept.mul(2).sub_(1)  # twice the clipped signal, less the state
        tones = torch.view_as_real(torch.fft.fft(reflected, norm="ortho")[:, :count]) * free
        energy = tones.square().sum((1, 2), True).clamp_(min=1e-20)
        tones *= (budget / energy).clamp_(max=1).sqrt_()
        spectrum[:, :count] = fixed + torch.view_as_complex(tones)
        signal = torch.fft.ifft(spectrum, norm="ortho")
        state = state.mul_(1 - _RELAXATION * kept).add_(signal, alpha=_RELAXATION)
        if index % _LOOK_EVERY == 0:
            peak = _magnitude(signal).amax(1, True)
            best, lowest = torch.where(peak < lowest, spectrum[:, :count], best), torch.minimum(peak, lowest)
    return best * shift


def _magnitude(values: Tensor) -> Tensor:
    return torch.add(*torch.view_as_real(values).square().unbind(-1)).sqrt_()  # several times faster than abs
