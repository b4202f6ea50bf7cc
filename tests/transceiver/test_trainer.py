import pytest
import torch

from transceiver.core.errors import DivergedError
from transceiver.training.trainer import Model, Schedule, Step, Trainer


class Bowl(Model):
    """Minimises ((x - 2)² + (y - 2)²) / 20 under x + y ≤ 2 and x ≤ 5: at (1, 1), with multipliers 0.1 and 0."""

    def __init__(self, bias=0.0):
        super().__init__()
        self.limits = {"sum": 2.0, "x": 5.0}
        self.bias = bias
        self.position = torch.nn.Parameter(torch.zeros(2))

    def parameter_groups(self):
        return [([self.position], 1.0)]

    def step(self, rng, renew):
        return Step(
            (self.position - 2).square().sum() / 20, {"sum": self.position.sum() - self.bias, "x": self.position[0]}
        )

    def check(self, rng):
        return {"sum": self.position.sum().item(), "x": self.position[0].item()}


def test_it_finds_the_constrained_minimum_and_its_multipliers():
    model = Bowl()
    *_, last = Trainer(model, Schedule(600, 0.03), seed=0).run()
    assert last.step == 600
    assert model.position.tolist() == pytest.approx([1, 1], abs=0.01)
    assert model.position.sum() <= 2
    assert (last.metrics["sum_multiplier"], last.metrics["x_multiplier"]) == pytest.approx((0.1, 0), abs=0.005)


def test_finishing_closes_a_gap_that_training_could_not_see():
    model = Bowl(bias=0.08)
    *_, last = Trainer(model, Schedule(600, 0.03), seed=0).run()
    assert last.step > 600
    assert 1.95 < model.position.sum() <= 2


def test_divergence_is_an_error():
    with pytest.raises(DivergedError, match="by step 20"):
        list(Trainer(Bowl(), Schedule(600, 1e30), seed=0).run())


def test_a_limit_that_costs_more_than_its_highest_price_stays_broken():
    model = Bowl()
    model.highest_price = 0.05  # at which the least is at (1.5, 1.5)
    *_, last = Trainer(model, Schedule(600, 0.03), seed=0).run()
    assert model.position.tolist() == pytest.approx([1.5, 1.5], abs=0.01)
    assert last.metrics["sum_multiplier"] == pytest.approx(0.05, abs=1e-3)
