"""The neural demapper's network."""

from itertools import pairwise

import torch
from torch import Tensor, nn

from transceiver import kernels
from transceiver.kernels import mlp_llr
from transceiver.receiver.demappers.block import DemapperBlock, Received
from transceiver.receiver.demappers.gaussian_block import gaussian_llrs
from transceiver.receiver.demappers.likelihoods import polar_likelihoods
from transceiver.transmitter.constellation import Constellation

_FIT_STEPS, _FIT_SYMBOLS, _FIT_POOL, _FIT_RATE = 400, 1024, 32, 3e-2


class NeuralBlock(DemapperBlock):
    """Dense layers of these sizes with ReLU between them, from a symbol's (re, im) to its K LLRs."""

    def __init__(self, sizes: list[int]) -> None:
        super().__init__()
        self.weights = nn.ParameterList(torch.zeros(outputs, inputs) for inputs, outputs in pairwise(sizes))
        self.biases = nn.ParameterList(torch.zeros(outputs) for outputs in sizes[1:])

    def forward(self, received: Received, constellation: Constellation) -> Tensor:
        if kernels.usable(received.data) and not torch.is_grad_enabled():
            llrs = mlp_llr.llrs(_inputs(received.data), list(self.weights), list(self.biases))
            return received.weighed(llrs.view(*received.data.shape, -1))
        return received.weighed(self._llrs(received.data))

    def loss(self, received: Received, constellation: Constellation, labels: Tensor) -> Tensor:
        if received.weights is not None or not kernels.usable(received.data):
            return super().loss(received, constellation, labels)
        return mlp_llr.loss(_inputs(received.data), list(self.weights), list(self.biases), labels.flatten())

    def reorder_bits(self, order: list[int]) -> None:
        for last in (self.weights[-1], self.biases[-1]):
            last.data = last.data[order]

    def dense(self, x: Tensor) -> Tensor:
        """The layers, on real pairs [n, 2]."""
        for depth, (weight, bias) in enumerate(zip(self.weights, self.biases, strict=True)):
            x = nn.functional.linear(x.relu_() if depth else x, weight, bias)
        return x

    def _llrs(self, symbols: Tensor) -> Tensor:
        return self.dense(_inputs(symbols)).view(*symbols.shape, -1)

    def prepare(
        self, constellation: Constellation, noise_variance: float, phase_variance: float, rng: torch.Generator
    ) -> None:
        """Imitates PND-HSNR. A network that starts from nothing would drag the constellation astray."""
        with torch.no_grad():
            for weight, bias in zip(self.weights, self.biases, strict=True):
                weight.normal_(std=(2 / weight.shape[1]) ** 0.5, generator=rng)
                bias.normal_(std=weight.shape[1] ** -0.5, generator=rng)
            sent = constellation.map(constellation.random_labels((_FIT_POOL, _FIT_SYMBOLS), rng))
            variances = torch.tensor([[noise_variance / 2], [phase_variance]], device=sent.device)
            white = torch.randn(3, *sent.shape, generator=rng, device=sent.device)
            symbols = sent * torch.exp(1j * variances[1].sqrt() * white[0])
            symbols += variances[0].sqrt() * torch.complex(white[1], white[2])
            likelihoods = polar_likelihoods(constellation.points, variances[0], variances[1])
            beliefs = gaussian_llrs(symbols, likelihoods, constellation.bits, polar=True).sigmoid()
        optimizer = torch.optim.Adam(self.parameters(), fused=True)
        for step in range(_FIT_STEPS):
            optimizer.param_groups[0]["lr"] = _FIT_RATE * min(1, 2 * (1 - step / _FIT_STEPS))
            llrs = self._llrs(symbols[step % _FIT_POOL])
            torch.autograd.backward(nn.functional.binary_cross_entropy_with_logits(llrs, beliefs[step % _FIT_POOL]))
            optimizer.step()
            optimizer.zero_grad()


def _inputs(symbols: Tensor) -> Tensor:
    return torch.view_as_real(symbols).flatten(0, -2)
