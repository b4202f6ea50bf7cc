"""What the models of all systems do alike with their limits."""

from collections.abc import Sequence

import torch

from transceiver.core.randomness import stream
from transceiver.limits.applied import Limits
from transceiver.limits.transmission import Transmission
from transceiver.parts.design import Design
from transceiver.parts.kinds import Limit
from transceiver.training.trainer import Model


class LimitedModel(Model):
    """A model whose constraints are the limits among its design's parts."""

    def __init__(self, design: Design, users: int = 1) -> None:
        super().__init__()
        self.applied = Limits(design.parts(Limit), users)
        self.limits = self.applied.bounds

    def transmissions(self, rng: torch.Generator) -> Sequence[Transmission]:
        """Each user's, on fresh samples."""
        raise NotImplementedError

    def validate(self, rng: torch.Generator) -> tuple[float, Sequence[Transmission]]:
        """The objective as estimated on a large batch, signed so that lower is better; and what was sent."""
        raise NotImplementedError

    @property
    def device(self) -> str:
        """Where it is."""
        return str(next(self.buffers()).device)

    @torch.no_grad()
    def check(self, rng: torch.Generator) -> dict[str, float]:
        return self.applied.check(self.transmissions(rng))

    @torch.no_grad()
    def score(self) -> float:
        cost, sent = self.validate(stream(0, "validation", self.device))
        return cost + self.applied.penalty(sent)
