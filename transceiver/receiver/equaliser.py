"""The frequency-domain equaliser. It also removes both ends' IQ imbalance and carrier leakage.

It learns all that from a training block, for which it takes the receive filter's output to be

    y = u + e_rx · u* + d_rx + noise,    u = exp(jθ) · convolve(h, x + e_tx · x* + d_tx),

where x is known, θ is the oscillators' phase and h is the response, at one sample a symbol.
"""

from typing import NamedTuple

import torch
from scipy.fft import next_fast_len
from torch import Tensor, nn

from transceiver.receiver.phase_tracking import NeighbourSum, PtrsTracker
from transceiver.signal.power import energy

ROUNDS = 4
WINDOW_SYMBOLS = 24  # over which the training block's phase is averaged
_THRESHOLD = 4  # a tap is dropped if its power is below this many times its noise
_LIKELY_MIXING = 0.01  # the power of an image or a carrier, before anything is known
_LEAST_NOISE = 1e-7
_LEAST_PRIOR = 0.01  # a symbol; while the phase stands still, nothing else tells the two ends' mixing apart


class Estimate(NamedTuple):
    """What a training block tells."""

    taps: Tensor  # [lag] of h, with the negative lags at the end
    mixing: Tensor  # e_tx, d_tx, e_rx, d_rx
    noise_variance: Tensor  # of all that the rest does not explain


class Estimator(nn.Module):
    """Learns from a known block of this many symbols. The phase, the taps and the mixing are refined in turn."""

    def __init__(self, symbols: int) -> None:
        super().__init__()
        self.neighbours = NeighbourSum(symbols, WINDOW_SYMBOLS)

    def phasor(self, received: Tensor, expected: Tensor) -> Tensor:
        """exp(jθ) [symbol], from each symbol's neighbours."""
        agreement = self.neighbours(torch.view_as_real(received * expected.conj()).T)
        return torch.complex(*(agreement / torch.hypot(*agreement).clamp(min=1e-20)))

    def forward(self, received: Tensor, sent: Tensor, spin: Tensor | None = None) -> Estimate:
        """If a carrier offset has been removed, `spin` [symbol] is what that multiplied by."""
        count, identity = len(sent), torch.eye(4, device=sent.device)
        taps, mixing = torch.zeros_like(sent), sent.new_zeros(4)
        response, expected, unmixed, mirrored = taps, sent, received, torch.fft.fft(sent.conj())
        for _ in range(ROUNDS):
            phasor = self.phasor(unmixed, expected)

            # Random symbols are nearly white, so a correlation with what is left is a step to the least squares.
            spectrum = torch.fft.fft(sent + mixing[0] * sent.conj() + mixing[1])
            left = torch.fft.fft(unmixed * phasor.conj()) - response * spectrum
            taps = taps + torch.fft.ifft(left * spectrum.conj()) * (count / energy(spectrum))
            tap_noise = energy(left) / (count * energy(spectrum))
            taps = (
                taps * (1 - _THRESHOLD * tap_noise / torch.view_as_real(taps).square().sum(1).clamp(min=1e-20)).relu()
            )
            response = torch.fft.fft(taps)
            expected, image = torch.fft.ifft(response * torch.stack([spectrum, mirrored]))

            turned = phasor * expected
            own = (turned.conj(), torch.ones_like(sent)) if spin is None else (turned.conj() * spin**2, spin)
            columns = torch.stack([phasor * image, phasor * response[0], *own])
            error = unmixed - turned
            noise_variance = (energy(error) / count).clamp(min=_LEAST_NOISE)
            prior = (noise_variance / _LIKELY_MIXING).clamp(min=_LEAST_PRIOR * count)
            gram, pull = columns.conj() @ columns.T + prior * identity, columns.conj() @ error - prior * mixing
            mixing = mixing + torch.linalg.solve_ex(gram, pull).result
            unmixed = without_mixing(received, mixing[2:], spin)
        return Estimate(taps, mixing, noise_variance)


class Equaliser(nn.Module):
    """It sees the received symbols, and knows the training block and the pilots."""

    def __init__(self, tracker: PtrsTracker, keeps_phase: bool = False) -> None:
        """If it `keeps_phase`, it leaves the blocks their phase and their prefix."""
        super().__init__()
        self.keeps_phase = keeps_phase
        self.tracker, self.frame, self.estimator = tracker, tracker.frame, Estimator(tracker.frame.symbols)
        self.size = next_fast_len(self.frame.length + (self.frame.prefix or self.frame.symbols // 16), real=True)

    def forward(self, blocks: Tensor, known: Tensor, is_stream: bool = False) -> Tensor:
        """Whole blocks [1 + block, length], of which the first was sent as `known` [length], to the others.

        The filter runs on through the prefix and not round the block, whose two ends differ in phase. In a stream it
        runs on from the block before, so that echoes are undone without a prefix. It waits for no later one.
        """
        estimate = self.estimator(*self.frame.strip_prefix(torch.stack([blocks[0], known]).detach()))
        if is_stream:
            filtered = mmse_filtered(torch.cat([blocks[:-1], blocks[1:]], 1), estimate, 2 * self.size)
            return self.finish(filtered[:, self.frame.length :], estimate)
        return self.finish(mmse_filtered(blocks[1:], estimate, self.size), estimate)

    def finish(self, filtered: Tensor, estimate: Estimate) -> Tensor:
        """Filtered blocks [block, length] to the same, without the transmitter's image and carrier."""
        # The transmitter's image turns with the signal, so it can be removed only once the phase is.
        prefix, symbols = torch.split(filtered, [self.frame.prefix, self.frame.symbols], 1)
        tracked = self.tracker(symbols)
        unmixed = without_mixing(tracked, estimate.mixing[:2])
        if self.keeps_phase:
            return torch.cat([prefix, unmixed * (symbols * tracked.conj()).detach().sgn()], 1)
        return nn.functional.pad(unmixed, (self.frame.prefix, 0))


def mmse_filtered(symbols: Tensor, estimate: Estimate, size: int, spin: Tensor | None = None) -> Tensor:
    """Symbols [..., symbol] without the receiver's mixing and the response, by an FFT of this size."""
    taps, mixing, noise_variance = estimate
    late, early = taps.tensor_split(2)
    response = torch.fft.fft(torch.cat([late, taps.new_zeros(size - len(taps)), early]))
    power = torch.view_as_real(response).square().sum(1)
    weights = response.conj() / ((power + noise_variance) * (power / (power + noise_variance)).mean().clamp(min=1e-6))
    filtered: Tensor = torch.fft.ifft(torch.fft.fft(without_mixing(symbols, mixing[2:], spin), size) * weights)
    return filtered[..., : symbols.shape[-1]]


def without_mixing(symbols: Tensor, mixing: Tensor, spin: Tensor | None = None) -> Tensor:
    """Removes one end's image and carrier."""
    image, carrier = mixing if spin is None else (mixing[0] * spin**2, mixing[1] * spin)
    centred = symbols - carrier
    return (centred - image * centred.conj()) / (1 - energy(mixing[0]))
