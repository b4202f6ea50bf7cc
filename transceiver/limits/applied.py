"""A design's limits together: as constraints of training, as a price in its score, and as measurements."""

from collections.abc import Iterator, Sequence

import torch
from torch import Tensor

from transceiver.limits.transmission import Transmission
from transceiver.limits.verdict import Limited
from transceiver.parts.building import fault
from transceiver.parts.kinds import Limit


class Limits:
    """Each user's limits are constraints of their own, the second user's ending in `_2`.

    A constraint is always a most, so a floor is trained as its negative, under a name that begins with `minus_`.
    """

    def __init__(self, limits: Sequence[Limit], users: int = 1) -> None:
        self._limits, self._users = limits, users
        self.bounds = {name: _sign(limit) * limit.constraint[1] for name, limit, _ in self._constraints()}

    def estimate(self, sent: Sequence[Transmission]) -> dict[str, Tensor]:
        """For a training step."""
        values = {}
        for name, limit, user in self._constraints():
            value = limit.estimate(sent[user])
            if not (isinstance(value, Tensor) and value.shape == () and value.is_floating_point()):
                raise fault(limit, "its estimate must be a tensor of one real number.")
            values[name] = -value if limit.floor else value
        return values

    def check(self, sent: Sequence[Transmission]) -> dict[str, float]:
        """For the end of training."""
        return {name: _sign(limit) * limit.check(sent[user]) for name, limit, user in self._constraints()}

    def penalty(self, sent: Sequence[Transmission]) -> float:
        """About twice what it would cost to meet the limits that are broken."""
        prices, estimates, total = sent[0].leeway.prices, self.estimate(sent), 0.0
        for name, limit, _ in self._constraints():
            total += prices.get(limit.constraint[0], limit.price) * max(float(estimates[name]) - self.bounds[name], 0)
        for limit in (limit for limit in self._limits if limit.is_on and not limit.trained):
            total += limit.price * max(-(measured(limit, sent).margin or 0), 0)
        return total

    @torch.no_grad()
    def measure(self, sent: Sequence[Transmission]) -> dict[str, Limited]:
        """By column, also those that have no bound."""
        return {limit.column: measured(limit, sent) for limit in self._limits}

    def _constraints(self) -> Iterator[tuple[str, Limit, int]]:
        for user in range(self._users):
            for limit in (limit for limit in self._limits if limit.is_on and limit.trained):
                yield "minus_" * limit.floor + limit.constraint[0] + (f"_{user + 1}" if user else ""), limit, user


def measured(limit: Limit, sent: Sequence[Transmission]) -> Limited:
    """Of several users, the worst."""
    worst = (min if limit.floor else max)(limit.measure(one) for one in sent)
    return Limited(limit.title or limit.column, worst, limit.bound, limit.floor)


def _sign(limit: Limit) -> int:
    return -1 if limit.floor else 1
