"""The frequency-domain equaliser. It also removes both ends' IQ imbalance and carrier leakage.

It learns all that from a training block, for which it takes the demodulated signal to be

    y = u + e_rx · u* + d_rx + noise,    u = exp(jθ) · convolve(h, x + e_tx · x* + d_tx),

where x is known, θ is the oscillators' phase and h is the response, at one sample a symbol.
"""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from transceiver.receiver.phase_tracking import NeighbourSum
from transceiver.signal.operations import fft_cost, neighbour_sum_cost
from transceiver.signal.power import power_of

_ROUNDS = 4
_WINDOW_SYMBOLS = 24  # over which the training block's phase is averaged
_THRESHOLD = 4  # a tap is dropped if its power is below this many times its noise
_NEAR_LAGS, _NEAR_THRESHOLD = 4, 2  # the same for the mean power of the taps so far to either side
_LEAST_TAIL = 1e-4  # of the energy of a path between two lags, from which its size is fitted
_LIKELY_MIXING = 0.01  # the power of an image or a carrier, before anything is known
_LEAST_NOISE = 1e-7
_LEAST_PRIOR = 0.01  # a symbol; while the phase stands still, nothing else tells the two ends' mixing apart
_ROUND_FFTS, _ROUND_REST = 6, 140  # the rest is a symbol's multiplications, and half of it the least squares


class Estimate(NamedTuple):
    """What training blocks tell."""

    taps: Tensor  # [..., lag] of h, with the negative lags at the end
    mixing: Tensor  # [..., 4]: e_tx, d_tx, e_rx, d_rx
    noise_variance: Tensor  # [..., 1] of all that the rest does not explain

    @property
    def relative_variance(self) -> Tensor:
        """The noise's over the signal's power."""
        return self.noise_variance / _energy(self.taps).clamp(min=1e-9)

    def for_blocks(self, owners: Tensor) -> "Estimate":
        """That of each block, given the training block that it follows."""
        return Estimate(*(field[owners] for field in self))


class Estimator(nn.Module):
    """Learns from a known block of this many symbols. The phase, the taps and the mixing are refined in turn.

    For a `dense` channel, no path need stand out, a tap is judged with its neighbours, and half the lags are enough.
    A DMRS, which has only every other subcarrier, could not tell more apart.
    """

    lags: Tensor  # [lag] 1 where a dense channel may have a path, and else 0
    between_lags: Tensor  # [lag] the taps of a path that is half a symbol late

    def __init__(self, symbols: int, dense: bool = False) -> None:
        super().__init__()
        self._is_dense, self.neighbours = dense, NeighbourSum(symbols, _WINDOW_SYMBOLS)
        lags = (torch.arange(symbols) + symbols // 8) % symbols < symbols // 2
        self.register_buffer("lags", lags.float(), persistent=False)
        delayed = torch.exp(-1j * torch.pi * torch.fft.fftfreq(symbols))
        self.register_buffer("between_lags", torch.fft.ifft(delayed), persistent=False)

    def phasor(self, received: Tensor, expected: Tensor) -> Tensor:
        """exp(jθ) [..., symbol], from each symbol's neighbours."""
        agreement = self.neighbours(torch.view_as_real(received * expected.conj()).movedim(-1, 0))
        return torch.complex(*(agreement / torch.hypot(*agreement).clamp(min=1e-20)))

    def forward(
        self, received: Tensor, sent: Tensor, spin: Tensor | None = None, density: Tensor | float = 1
    ) -> Estimate:
        """From blocks [..., symbol]. If a carrier offset has been removed, `spin` is what that multiplied by.

        If what was sent is not white, it has this `density` [bin] with a mean of 1.
        """
        count, identity, ones = len(sent), torch.eye(4, device=sent.device), torch.ones_like(received)
        taps, mixing = torch.zeros_like(received), received.new_zeros(*received.shape[:-1], 4)
        response, expected, unmixed, mirrored = taps, sent, received, torch.fft.fft(sent.conj())
        for done in range(_ROUNDS):
            phasor = ones if self._is_dense and not done else self.phasor(unmixed, expected)

            # Random symbols are nearly white, so a correlation with what is left is a step to the least squares.
            spectrum = torch.fft.fft(sent + mixing[..., :1] * sent.conj() + mixing[..., 1:2])
            left, sent_energy = torch.fft.fft(unmixed * phasor.conj()) - response * spectrum, _energy(spectrum)
            step = torch.fft.ifft(left * spectrum.conj() / density) * (count / sent_energy)
            # With many taps the steps can overshoot. Their own size as the noise then drops the weakest.
            noise = _energy(step) / count if self._is_dense else _energy(left) / (count * sent_energy)
            taps = self._cleaned(taps + step, noise)
            response = torch.fft.fft(taps)
            expected, image = torch.fft.ifft(response * spectrum), torch.fft.ifft(response * mirrored)

            turned = phasor * expected
            own = (turned.conj(), ones) if spin is None else (turned.conj() * spin**2, spin)
            columns, error = torch.stack([phasor * image, phasor * response[..., :1], *own], -2), unmixed - turned
            noise_variance = (_energy(error) / count).clamp(min=_LEAST_NOISE)
            prior = (noise_variance / _LIKELY_MIXING).clamp(min=_LEAST_PRIOR * count)
            gram = columns.conj() @ columns.mT + prior[..., None] * identity
            pull = columns.conj() @ error[..., None] - (prior * mixing)[..., None]
            mixing = mixing + torch.linalg.solve_ex(gram, pull).result[..., 0]
            unmixed = without_mixing(received, mixing[..., 2:], spin)
        return Estimate(taps, mixing, noise_variance)

    def multiplications(self) -> float:
        """The real ones for a block."""
        symbols = len(self.lags)
        for_phase = 2 * neighbour_sum_cost(_WINDOW_SYMBOLS, symbols)
        return _ROUNDS * (_ROUND_FFTS * fft_cost(symbols) + symbols * (for_phase + _ROUND_REST))

    def _cleaned(self, taps: Tensor, noise: Tensor) -> Tensor:
        """Without what is likely to be their noise."""
        power = power_of(taps)
        if not self._is_dense:
            return taps * (1 - _THRESHOLD * noise / power.clamp(min=1e-20)).relu()
        around = torch.cat([power[..., -_NEAR_LAGS:], power, power[..., :_NEAR_LAGS]], -1)
        near = nn.functional.avg_pool1d(around.view(-1, around.shape[-1]), 2 * _NEAR_LAGS + 1, 1).view_as(power)
        kept = (1 - (_NEAR_THRESHOLD * noise / near.clamp(min=1e-20)).square()).relu() * self.lags
        # Where the band's two edges meet, the response jumps. That gives it the tail of a path between two lags.
        lags = torch.arange(len(self.lags), device=taps.device)
        tail = self.between_lags[(lags - (near * self.lags).argmax(-1, keepdim=True)) % len(lags)]
        fitted = tail * (self.lags - kept)
        size = (fitted.conj() * taps).sum(-1, keepdim=True) / (fitted.conj() * tail).real.sum(-1, keepdim=True).clamp(
            min=_LEAST_TAIL
        )
        return taps * kept + size * tail * (1 - kept)


def mmse_filtered(symbols: Tensor, estimate: Estimate, size: int, spin: Tensor | None = None) -> Tensor:
    """Symbols [..., symbol] without the receiver's mixing and the response, by an FFT of this size."""
    taps, mixing, noise_variance = estimate
    late, early = taps.tensor_split(2, -1)
    response = torch.fft.fft(torch.cat([late, taps.new_zeros(*taps.shape[:-1], size - taps.shape[-1]), early], -1))
    power = power_of(response)
    weights = response.conj() / ((power + noise_variance) * _passed(power, noise_variance))
    filtered: Tensor = torch.fft.ifft(torch.fft.fft(without_mixing(symbols, mixing[..., 2:], spin), size) * weights)
    return filtered[..., : symbols.shape[-1]]


def sinr_of(estimate: Estimate) -> Tensor:
    """In each bin [..., bin], ahead of that filter."""
    return power_of(torch.fft.fft(estimate.taps)) / estimate.noise_variance


def mmse_variance(sinr: Tensor) -> Tensor:
    """That of the noise and the interference [..., 1] which the filter leaves."""
    return (1 / _passed(sinr, 1) - 1).clamp(min=1e-6)


def without_mixing(symbols: Tensor, mixing: Tensor, spin: Tensor | None = None) -> Tensor:
    """Removes one end's image and carrier [..., 2]."""
    image, carrier = mixing.chunk(2, -1)
    scale = 1 - power_of(image)
    if spin is not None:
        image, carrier = image * spin**2, carrier * spin
    centred = symbols - carrier
    return (centred - image * centred.conj()) / scale


def _passed(power: Tensor, noise_variance: Tensor | float) -> Tensor:
    """The gain [..., 1] of the response and the filter with the least error, together."""
    return (power / (power + noise_variance)).mean(-1, keepdim=True).clamp(min=1e-6)


def _energy(signal: Tensor) -> Tensor:
    return torch.view_as_real(signal).square().sum((-2, -1))[..., None]
