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

_ROUNDS = 4
_WINDOW_SYMBOLS = 24  # over which the training block's phase is averaged
_THRESHOLD = 4  # a tap is dropped if its power is below this many times its noise
_LIKELY_MIXING = 0.01  # the power of an image or a carrier, before anything is known
_LEAST_NOISE = 1e-7


class Estimate(NamedTuple):
    """What a training block tells."""

    taps: Tensor  # [lag] of h, with the negative lags at the end
    mixing: Tensor  # e_tx, d_tx, e_rx, d_rx
    noise_variance: Tensor  # of all that the rest does not explain


class Equaliser(nn.Module):
    """It sees the received symbols, and knows the training block and the pilots."""

    def __init__(self, tracker: PtrsTracker) -> None:
        super().__init__()
        self.tracker, self.frame = tracker, tracker.frame
        self.neighbours = NeighbourSum(self.frame.symbols, _WINDOW_SYMBOLS)
        self.size = next_fast_len(self.frame.length + self.frame.prefix, real=True)

    def forward(self, blocks: Tensor, known: Tensor) -> Tensor:
        """Whole blocks [1 + block, length], of which the first was sent as `known` [length], to the others."""
        received, sent = self.frame.strip_prefix(torch.stack([blocks[0], known]).detach())
        return self.equalise(blocks[1:], self.estimate(received, sent))

    def estimate(self, received: Tensor, sent: Tensor) -> Estimate:
        """From a training block [symbol]. The phase, the taps and the mixing are refined in turn."""
        count, identity = len(sent), torch.eye(4, device=sent.device)
        taps, mixing = torch.zeros_like(sent), sent.new_zeros(4)
        response, expected, unmixed, mirrored = taps, sent, received, torch.fft.fft(sent.conj())
        for _ in range(_ROUNDS):
            agreement = self.neighbours(torch.view_as_real(unmixed * expected.conj()).T)
            phasor = torch.complex(*(agreement / torch.hypot(*agreement).clamp(min=1e-20)))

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
            columns = torch.stack([phasor * image, phasor * response[0], turned.conj(), torch.ones_like(sent)])
            error = unmixed - turned
            noise_variance = (energy(error) / count).clamp(min=_LEAST_NOISE)
            prior = noise_variance / _LIKELY_MIXING
            gram, pull = columns.conj() @ columns.T + prior * identity, columns.conj() @ error - prior * mixing
            mixing = mixing + torch.linalg.solve_ex(gram, pull).result
            unmixed = _unmixed(received, mixing[2], mixing[3])
        return Estimate(taps, mixing, noise_variance)

    def equalise(self, blocks: Tensor, estimate: Estimate) -> Tensor:
        """Whole blocks [block, length] to the same, with the points where they were sent and their prefix empty.

        The filter runs on through the prefix and not round the block, whose two ends differ in phase.
        """
        taps, (tx_image, tx_carrier, rx_image, rx_carrier), noise_variance = estimate
        late, early = taps.tensor_split(2)
        response = torch.fft.fft(torch.cat([late, taps.new_zeros(self.size - len(taps)), early]))
        power = torch.view_as_real(response).square().sum(1)
        weights = response.conj() / (
            (power + noise_variance) * (power / (power + noise_variance)).mean().clamp(min=1e-6)
        )
        equalised = torch.fft.ifft(torch.fft.fft(_unmixed(blocks, rx_image, rx_carrier), self.size) * weights)
        # The transmitter's image turns with the signal, so it can be removed only once the phase is.
        tracked = self.tracker(self.frame.strip_prefix(equalised[:, : self.frame.length]))
        return nn.functional.pad(_unmixed(tracked, tx_image, tx_carrier), (self.frame.prefix, 0))


def _unmixed(symbols: Tensor, image: Tensor, carrier: Tensor) -> Tensor:
    centred = symbols - carrier
    return (centred - image * centred.conj()) / (1 - energy(image))
