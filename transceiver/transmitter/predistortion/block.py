"""A memory polynomial: y[n] = x[n] + Σ c[k, l] · x[n - l] · a[n - l]ᵏ, where a is the amplitude from 0 to 1."""

import math

import torch
from torch import Tensor, nn

from transceiver.parts import LinkInfo


class Predistorter(nn.Module):
    """Its a counts against the amplifier's saturation, so that it stays right when the back-off changes a little.

    a stops at 1, which is the highest output that it was fitted for. Beyond that it keeps its gain.
    """

    coefficients: Tensor  # [power, lag, 2], from the lag -memory on
    reach_db: Tensor  # how far below saturation a is 1
    backoff_db: Tensor  # that it is for, once it is finished

    def __init__(self, link: LinkInfo, order: int, memory: int) -> None:
        super().__init__()
        self.link, self.order, self.memory = link, order, memory
        self.register_buffer("coefficients", torch.zeros(order, 2 * memory + 1, 2))
        self.register_buffer("reach_db", torch.zeros(()))
        self.register_buffer("backoff_db", torch.zeros(()))

    def forward(self, signal: Tensor, backoff_db: Tensor) -> Tensor:
        by_lag = torch.view_as_complex(self.values()).T @ self.terms(signal, backoff_db)
        total = nn.functional.pad(signal, (self.memory, self.memory))
        for start, added in enumerate(by_lag.unbind(1)):
            total = total + nn.functional.pad(added, (start, 2 * self.memory - start))
        return total[:, self.memory :][:, : signal.shape[1]]

    def values(self) -> Tensor:
        """The coefficients in use."""
        return self.coefficients

    def scale(self, backoff_db: Tensor) -> Tensor:
        """From a sample's magnitude to its a."""
        scale: Tensor = math.sqrt(self.link.samples_per_symbol) * 10 ** ((self.reach_db - backoff_db) / 20)
        return scale

    def terms(self, signal: Tensor, backoff_db: Tensor) -> Tensor:
        """x·aᵏ [block, power, sample]."""
        power = signal.real.square() + signal.imag.square()
        amplitude = ((power + 1e-12).sqrt() * self.scale(backoff_db)).clamp(max=1).to(signal.dtype)
        terms = [signal]
        for _ in range(1, self.order):
            terms.append(terms[-1] * amplitude)
        return torch.stack(terms, 1)
