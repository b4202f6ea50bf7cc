"""Residual networks of separable convolutions, over one axis or two."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor, nn

RELU_GAIN = 2**0.5  # He's: it makes up for the half of the power that a ReLU takes

_TAP_GAIN = 0.7  # a tap of 1 plus random ones of energy 1 would double the power
_BRANCH_GAIN = 0.5  # of what a block adds at the start


class Kernel(NamedTuple):
    """A block's reach. Its `size` and `dilation` are along the last axis, and it spans `rows` of the one before."""

    size: int
    dilation: int = 1
    rows: int = 1


class Dense(nn.Module):
    """A linear layer on the last axis. With a `gain` of 0 it starts by giving nothing."""

    def __init__(self, inputs: int, outputs: int, rng: torch.Generator, gain: float = 1.0) -> None:
        super().__init__()
        self.weights = nn.Parameter(torch.randn(outputs, inputs, generator=rng) * gain / inputs**0.5)
        self.biases = nn.Parameter(torch.zeros(outputs))

    def forward(self, values: Tensor) -> Tensor:
        return nn.functional.linear(values, self.weights, self.biases)


class Separable(nn.Module):
    """ReLU, a convolution of each channel by itself, then a mix of the channels. Zeros pad it to the same size."""

    def __init__(self, width: int, kernel: Kernel, rng: torch.Generator, gain: float) -> None:
        super().__init__()
        self.kernel = kernel
        taps = torch.randn(width, 1, kernel.rows, kernel.size, generator=rng) / (kernel.rows * kernel.size) ** 0.5
        taps[:, :, kernel.rows // 2, kernel.size // 2] += 1
        self.taps = nn.Parameter(taps * _TAP_GAIN)
        self.mix = Dense(width, width, rng, gain)

    def forward(self, values: Tensor) -> Tensor:
        size, dilation, rows = self.kernel
        channels = values.relu().permute(0, 3, 1, 2)  # still last in memory, which is the fast layout
        padding = (rows // 2, size // 2 * dilation)
        filtered = nn.functional.conv2d(channels, self.taps, None, 1, padding, (1, dilation), len(self.taps))
        mixed: Tensor = self.mix(filtered.permute(0, 2, 3, 1)[:, : values.shape[1]])
        return mixed


class ResidualNet(nn.Module):
    """[batch, row, column, input] to [batch, row, column, output]. It starts by giving zeros."""

    def __init__(self, inputs: int, outputs: int, width: int, kernels: Sequence[Kernel], rng: torch.Generator) -> None:
        super().__init__()
        self.first, self.last = Dense(inputs, width, rng), Dense(width, outputs, rng, gain=0)
        self.blocks = nn.ModuleList(
            nn.Sequential(Separable(width, kernel, rng, RELU_GAIN), Separable(width, kernel, rng, _BRANCH_GAIN))
            for kernel in kernels
        )

    def forward(self, values: Tensor) -> Tensor:
        values = self.first(values)
        for block in self.blocks:
            values = values + block(values)
        outputs: Tensor = self.last(values.relu())
        return outputs
