"""One trainer for every system: Adam on an augmented Lagrangian with named constraints."""

import math
import weakref
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from transceiver.core.errors import DivergedError
from transceiver.core.once import one_step
from transceiver.core.randomness import stream
from transceiver.kernels.replay import Replayed, records
from transceiver.waveform.file import Waveform

REPORT_EVERY = 20  # steps

_PENALTY_START, _PENALTY_END = 0.05, 1.0  # loss per squared unit of violation
_MULTIPLIER_PACE = 0.05  # of the textbook update, as it follows every step rather than a full minimisation
_FINISHING_ROUNDS, _FINISHING_STEPS, _FINISHING_RATE = 6, 3 * REPORT_EVERY, 0.03


class Step(NamedTuple):
    """One batch's loss, and the values that have limits."""

    loss: Tensor
    constraints: dict[str, Tensor]


class Model(nn.Module):
    """What the trainer needs of a system.

    A GPU replays a step's operations without its Python. So state that outlives a step belongs in parameters or
    buffers, and changes in place.
    """

    limits: Mapping[str, float]  # the most that each constraint may be, in a unit where 0.01 is small, such as dB
    loss_name = "bce"
    highest_price = math.inf  # in loss, for a unit of any constraint
    renew_every: int | None = None  # steps, if it keeps something for a while that is costly to draw

    def parameter_groups(self) -> list[tuple[list[nn.Parameter], float]]:
        """What is to be learned, each with its factor on the learning rate."""
        raise NotImplementedError

    def prepare(self, rng: torch.Generator) -> None:
        """Runs once, before the first step."""

    def feed(self, index: int) -> None:
        """Runs ahead of each step, and is never replayed."""

    def step(self, rng: torch.Generator, renew: bool = False) -> Step:
        """Simulates one batch. Reads no value back to the host."""
        raise NotImplementedError

    def check(self, rng: torch.Generator) -> dict[str, float]:
        """Measures the constraints with care, on fresh samples."""
        raise NotImplementedError

    def score(self) -> float:
        """Lower is better. It counts broken limits, and is taken on fixed data, so trials can be compared."""
        raise NotImplementedError

    def waveform(self) -> Waveform:
        """What has been learned so far."""
        raise NotImplementedError


@dataclass(frozen=True)
class Schedule:
    """How long and how fast to learn."""

    steps: int
    learning_rate: float
    decay: bool = True  # after a short warm-up, along a half cosine to zero


class Progress(NamedTuple):
    """Means over the steps since the last report: the loss, each constraint and each multiplier."""

    step: int
    metrics: dict[str, float]


class Trainer:
    """Minimises a model's loss within its limits.

    After the scheduled steps, the constraints are checked on fresh samples. While one is broken, its aim is
    lowered by the excess and training goes on gently, for a few rounds at most.
    """

    def __init__(self, model: Model, schedule: Schedule, seed: int, device: str = "cpu") -> None:
        self.model, self.schedule = model.to(device), schedule
        self.step = 0
        self._rng = stream(seed, "training", device)
        self._calibration = stream(seed, "calibration", device)
        groups = [{"params": weights, "factor": factor} for weights, factor in model.parameter_groups() if weights]
        self._optimizer = torch.optim.Adam(groups, betas=(0.9, 0.99), fused=True) if groups else None
        self._aims = torch.tensor(list(model.limits.values()), device=device) - 0.005
        self._multipliers = torch.zeros_like(self._aims)
        self._penalty = torch.zeros((), device=device)
        self._start_replays()

    def run(self) -> Iterator[Progress]:
        """Trains to the end, pausing to report. At each pause, `state_dict` is a whole checkpoint."""
        if self._optimizer is None:
            return
        if self.step == 0:
            self.model.prepare(self._rng)
        steps = self.schedule.steps
        while self.step < steps:
            yield self._train(min(REPORT_EVERY, steps - self.step))
        while self.step < steps + _FINISHING_ROUNDS * _FINISHING_STEPS:
            if (self.step - steps) % _FINISHING_STEPS == 0 and not self._tighten():
                break
            yield self._train(REPORT_EVERY)

    def finish(self) -> Waveform:
        """Trains to the end with nobody listening."""
        for _ in self.run():
            pass
        return self.model.waveform()

    def take_step(self) -> Tensor:
        """One update. Returns the loss, the constraints and the multipliers, still on the device."""
        assert self._optimizer is not None
        done = min(self.step / self.schedule.steps, 1)
        rate = min(0.02 + 20 * done, (1 + math.cos(math.pi * done)) / 2) if self.schedule.decay else 1
        for group in self._optimizer.param_groups:
            group["lr"].fill_(self.schedule.learning_rate * group["factor"] * (rate if done < 1 else _FINISHING_RATE))
        self._penalty.fill_(_PENALTY_START * (_PENALTY_END / _PENALTY_START) ** done)
        self.model.feed(self.step)
        renew = self.model.renew_every is not None and self.step % self.model.renew_every == 0
        self.step += 1
        return self._updates[renew]()

    def state_dict(self) -> dict[str, Any]:
        """Everything that the rest of the training depends on."""
        return {
            "step": self.step,
            "model": self.model.state_dict(),
            "optimizer": self._optimizer and self._optimizer.state_dict(),
            "aims": self._aims,
            "multipliers": self._multipliers,
            "rngs": [self._rng.get_state(), self._calibration.get_state()],
        }

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        """Continues from `state_dict`."""
        self.step = state["step"]
        self.model.load_state_dict(state["model"])
        if self._optimizer:
            self._optimizer.load_state_dict(state["optimizer"])
        self._aims.copy_(state["aims"])
        self._multipliers.copy_(state["multipliers"])
        for rng, rng_state in zip((self._rng, self._calibration), state["rngs"], strict=True):
            rng.set_state(rng_state)
        self._start_replays()

    def _start_replays(self) -> None:
        """The learning rates are tensors, so that a replay sees them change. A GPU takes them in single precision."""
        on_gpu = records(self._penalty.device)
        for group in self._optimizer.param_groups if self._optimizer else ():
            group["lr"] = self._penalty.new_zeros((), dtype=torch.float32 if on_gpu else torch.float64)
            group["capturable"] = on_gpu
        own = weakref.proxy(self)  # in a cycle, the graphs would be destroyed at some moment of a later trial
        state = partial(Trainer._tensors, own)
        self._updates = [Replayed(partial(Trainer._update, own, renew), state, self._rng) for renew in (False, True)]

    def _update(self, renew: bool) -> Tensor:
        assert self._optimizer is not None
        self._optimizer.zero_grad()
        with one_step():
            loss, constraints = self.model.step(self._rng, renew)
        values = torch.stack([loss, *(constraints[name].float() for name in self.model.limits)])
        excess = values[1:].detach() - self._aims
        # The gradient of the augmented Lagrangian, (max(0, μ + λ·excess)² - μ²) / 2λ, is this pull on each constraint.
        pull = (self._multipliers + self._penalty * excess).clamp(0, self.model.highest_price)
        torch.autograd.backward(values, nn.functional.pad(pull, (1, 0), value=1))
        self._optimizer.step()
        self._multipliers.lerp_(pull, _MULTIPLIER_PACE)
        return torch.cat([values.detach(), self._multipliers])

    def _tensors(self) -> list[Tensor]:
        """All that an update may change."""
        assert self._optimizer is not None
        moments = [tensor for state in self._optimizer.state.values() for tensor in state.values()]
        return [*self.model.parameters(), *self.model.buffers(), *moments, self._multipliers]

    def _train(self, steps: int) -> Progress:
        means = torch.stack([self.take_step() for _ in range(steps)]).mean(0).tolist()
        names = [self.model.loss_name, *self.model.limits, *(f"{name}_multiplier" for name in self.model.limits)]
        metrics = dict(zip(names, means, strict=True))
        weights = torch.cat([weights.detach().flatten() for weights in self.model.parameters()])
        if not (all(map(math.isfinite, means)) and weights.isfinite().all()):
            raise DivergedError(f"training diverged by step {self.step}. Try a lower training.learning_rate.")
        return Progress(self.step, metrics)

    def _tighten(self) -> bool:
        """Lowers the aim of each broken constraint. False if none is broken."""
        measured = self.model.check(self._calibration)
        excess = [measured[name] - limit for name, limit in self.model.limits.items()]
        self._aims -= self._aims.new_tensor([min(over, 0.1) + 0.005 if over > 0 else 0 for over in excess])
        return any(over > 0 for over in excess)
