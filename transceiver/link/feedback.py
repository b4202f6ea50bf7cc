"""Decoder feedback: the decoder's beliefs refine the phase and cancel echoes and distortion, for another demapping."""

from collections.abc import Callable

import torch
from torch import Tensor, nn

from transceiver.core.randomness import stream
from transceiver.link.families.modulator import Modulator
from transceiver.receiver.demappers.block import Received
from transceiver.receiver.demappers.soft import bit_llrs, posteriors
from transceiver.receiver.phase_tracking import NeighbourSum
from transceiver.signal.power import power_of
from transceiver.transmitter.constellation import Constellation

_SYMBOLS_FOR_EACH_POINT = 1000  # from which its mean and scatter are found
WINDOW_SHARE = 0.7  # of the tracker's window, as better decisions can follow faster changes
_CANCELLED = 0.5  # of the distortion that the beliefs predict, which is partly their own error
_STRONGEST_PRIOR = 12.0
LEAST_VARIANCE = 1e-6


class Feedback(nn.Module):
    """It is given received symbols and LLRs, and knows nothing else but the waveform.

    Peak reduction pulls the outer points inwards and scatters them. So each point's likelihood is an ellipse around
    where that point arrives on average, as wide as its own scatter and the noise that is found in the block.
    """

    centres: Tensor  # [point]
    scatter: Tensor  # [2, point] the variance along a centre's radius, and across it

    def __init__(
        self,
        modulator: Modulator,
        constellation: Constellation,
        replica: Callable[[Tensor], Tensor],
        window_symbols: float,
    ) -> None:
        """`replica` gives what symbols [block, symbol] become through an ideal channel."""
        super().__init__()
        self.modulator, self.constellation, self._replica = modulator, constellation, replica
        self.frame = frame = modulator.frame
        self.window_symbols = WINDOW_SHARE * window_symbols
        self.neighbours = NeighbourSum(frame.symbols, self.window_symbols)
        points = constellation.points
        blocks = -(-_SYMBOLS_FOR_EACH_POINT * len(points) // frame.data_symbols)
        labels = constellation.random_labels((blocks, frame.data_symbols), stream(0, "start", str(points.device)))
        arrived, labels = frame.data(self._ideal(points[labels])).flatten(), labels.flatten()

        def mean_by_point(values: Tensor) -> Tensor:
            return values.new_zeros(len(points)).index_add(0, labels, values) / labels.bincount()

        self.register_buffer("centres", mean_by_point(arrived), persistent=False)
        errors = (arrived - self.centres[labels]) * self._turns[labels]
        scatter = torch.stack([mean_by_point(errors.real.square()), mean_by_point(errors.imag.square())])
        self.register_buffer("scatter", scatter, persistent=False)

    def forward(self, received: Received, llrs: Tensor, priors: Tensor) -> Tensor:
        """New LLRs [block, data symbol, K], from the blocks as the first tracker left them.

        `llrs` are the last ones, and `priors` are what the decoder has added to them.
        """
        bits = self.constellation.bits
        chances = posteriors((llrs + priors) @ bits.T)
        symbols, means = (_expected(chances, values) for values in (self.constellation.points, self.centres))
        expected = self._ideal(symbols)
        if received.sinr is not None:
            received = received._replace(blocks=self._equalised_anew(received, chances, means))
        distortion = _CANCELLED * (self.frame.data(expected) - means)
        expected[:, self.frame.data_index] = means + distortion

        priors = priors.clamp(-_STRONGEST_PRIOR, _STRONGEST_PRIOR)
        chances = posteriors(self.metrics(received, expected, distortion, chances) + priors @ bits.T)
        return bit_llrs(chances, bits) - priors  # a bit's own prior is not news

    def turned_back(self, signal: Tensor, expected: Tensor) -> Tensor:
        """[block, symbol] without the phase that its neighbours have against what is expected."""
        agreement = signal * expected.conj()
        phase = torch.atan2(self.neighbours(agreement.imag), self.neighbours(agreement.real))
        return signal * torch.complex(phase.cos(), -phase.sin())

    def _equalised_anew(self, received: Received, chances: Tensor, means: Tensor) -> Tensor:
        """Turbo equalisation: what the other symbols are believed to add is taken off, and the rest filtered anew."""
        assert received.blocks is not None
        assert received.sinr is not None
        sinr, modulator = received.sinr, self.modulator
        doubt = (chances @ power_of(self.centres) - power_of(means)).mean(1, keepdim=True)
        believed = self.frame.strip_prefix(self.frame.assemble(means))
        arrived, known = (torch.fft.fft(modulator.in_time(one)) for one in (received.blocks, believed))
        matched = arrived * ((1 + sinr) * (sinr / (1 + sinr)).mean(1, keepdim=True))  # without the first filter
        weights = 1 / (1 + doubt * sinr)
        left = (matched - known * sinr) * (weights / (sinr * weights).mean(1, keepdim=True).clamp(min=LEAST_VARIANCE))
        return believed + modulator.from_time(torch.fft.ifft(left))

    def _ideal(self, data: Tensor) -> Tensor:
        return self.frame.strip_prefix(self._replica(self.frame.assemble(data)))

    def metrics(self, received: Received, expected: Tensor, distortion: Tensor, chances: Tensor) -> Tensor:
        """The log-likelihoods [block, symbol, point]. The variances are those that the beliefs leave in each block."""
        assert received.blocks is not None
        data = self.frame.data(self.turned_back(received.blocks, expected)) - distortion
        x, y, turns, radii = data.real[..., None], data.imag[..., None], self._turns, self.centres.abs()
        along = (x * turns.real - y * turns.imag - radii).square()
        across = (x * turns.imag + y * turns.real).square()
        noise, both = (
            (chances * (errors - own)).sum(2, keepdim=True).mean(1, keepdim=True).clamp(min=LEAST_VARIANCE)
            for errors, own in zip((along, across), self.scatter, strict=True)
        )
        radial, tangential = noise + self.scatter[0], noise + self.scatter[1] + (both - noise).relu() * radii.square()
        metrics: Tensor = -(along / radial + across / tangential + (radial * tangential).log()) / 2
        return metrics

    @property
    def _turns(self) -> Tensor:
        """Those that lay each centre on the real axis."""
        return torch.exp(-1j * self.centres.angle())


def _expected(chances: Tensor, values: Tensor) -> Tensor:
    return torch.view_as_complex(chances @ torch.view_as_real(values))
