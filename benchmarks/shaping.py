"""A training step of the fourier system, beside one that takes the papers' equations as they stand."""

import copy
import math
from collections.abc import Iterator
from functools import cached_property, partial

import torch
from torch import Tensor

from benchmarks.timing import race, require, row
from transceiver.signal.fourier_filter import Convolver, Pulse, harmonic_numbers
from transceiver.systems import find_system
from transceiver.training.trainer import Model

CASES = {
    "fourier step, awgn": ("fourier", {}),
    "multiple-access step": ("multiple-access", {}),
    # The matrices for a single block take most of a gigabyte, and the equaliser would need ten times as many.
    "fourier step, umi-nlos, one block, no equaliser": (
        "fourier",
        {"channel": "umi-nlos", "receiver.passes": 0, "training.batch_size": 1},
    ),
}


class DirectConvolver(Convolver):
    """α(t) = θᵀA(t)ψ, with a matrix for each lag of each path. Without multipath they are worked out only once."""

    def pulse(self, first: Tensor, second: Tensor) -> Pulse:
        return Pulse(first, second)

    def taps(self, pulse: Pulse, delays: Tensor) -> Tensor:
        matrices = map(self._matrices, delays.flatten()) if delays.ndim else [self._undelayed]
        return torch.stack([one @ pulse[1] @ pulse[0] for one in matrices]).view(*delays.shape, -1)

    @cached_property
    def _undelayed(self) -> Tensor:
        return self._matrices(torch.zeros(()))

    def _matrices(self, delay: Tensor) -> Tensor:
        time, numbers = ((self.lags - delay) / self.span)[:, None, None], harmonic_numbers(len(self.rates)).float()
        apart, overlap = numbers[:, None] - numbers, (1 - time.abs()).relu()
        return torch.polar(overlap * torch.sinc(apart * overlap), math.pi * time * (numbers[:, None] + numbers))


def step() -> Iterator[str]:
    """Forward and backward, from the same random numbers. All but the filters' convolution is shared."""
    for work, (name, changes) in CASES.items():
        system = find_system(name)
        settings = system.settings.parse(changes | {"training.steps": 10})
        trainer = system.trainer(settings, "cpu")
        trainer.take_step()  # until then the network's last layer is zero, and hides the filters' gradient
        ours, direct = trainer.model, copy.deepcopy(trainer.model)
        convolver = ours.link.convolver
        longest_delay = len(convolver.lags) - 2 * convolver.span
        direct.link.convolver = DirectConvolver(len(convolver.rates), convolver.span, longest_delay)
        expected = _gradient(direct)
        difference = float((_gradient(ours) - expected).norm() / expected.norm())
        require(difference < 5e-3, f"{work}: {difference}")
        costs = race((partial(_gradient, ours), 10), (partial(_gradient, direct), 1))
        yield row(work, "the papers' equations", *costs, f"gradients within {difference:.0e}")


def _gradient(model: Model) -> Tensor:
    loss = model.step(torch.Generator().manual_seed(0)).loss
    weights = [one for group, _ in model.parameter_groups() for one in group]
    return torch.cat([gradient.flatten() for gradient in torch.autograd.grad(loss, weights)])
