"""The decision-directed tracker."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from transceiver.parts import LinkInfo, Tracker, register, setting
from transceiver.settings.base import Count, Number
from transceiver.signal.numpy_forms import Array, neighbour_sum, polar_errors, posteriors, variances, wrapped
from transceiver.signal.operations import TURN, neighbour_sum_cost

if TYPE_CHECKING:
    from transceiver.receiver.trackers.decision_directed.block import DecisionDirectedTracker
    from transceiver.transmitter.frame import Frame

_FOR_EACH_POINT = 6  # multiplications in a pass


@register
class DecisionDirected(Tracker):
    """A symbol's phase comes from the soft decisions on its neighbours."""

    name, training_bytes = "decision-directed", 135

    window: Number = setting(
        40,
        "The distance in symbols over which a neighbour's weight in the decision-directed tracker falls to 1/e.",
        ge=1,
        le=10**5,
    )
    passes: Count = setting(3, "How often that tracker refines its estimate.", ge=1, le=20)

    @classmethod
    def key(cls) -> str:
        return "tracker"

    def build(self, frame: Frame) -> DecisionDirectedTracker:
        from transceiver.receiver.trackers.decision_directed.block import DecisionDirectedTracker

        return DecisionDirectedTracker(frame, self.window, self.passes)

    def specification(self, block: DecisionDirectedTracker) -> list[str]:
        text = f"""
            Let q be the tracked ptrs symbols times their pilots*. With A = mean((|q| - 1)^2) and
            P = max({block.widening**2:.6g} mean(angle(q)^2) - A, 0), a point c has B(c) = A + P |c|^2.
            Begin with the phase t = 0, and repeat {self.passes} times, for the whole block:
            1. For each data symbol r and point c, let D be angle(r) - t - angle(c), wrapped to within pi of 0, and let
               the weight of c be exp(-((|r| - |c|)^2 / A + D^2 |c|^2 / B(c) + log B(c)) / 2), scaled to sum to 1.
            2. g is the weighted mean of D |c|^2 / B(c) over the points, and F is the mean of g^2 over the data symbols.
            3. At data, let E = g + F t and W = F. At any pilot, let W = 1 / (A + P) and E = W angle(r pilot*).
            4. t = N(E, {self.window:g}) / N(W, {self.window:g}).
            Then turn each symbol back by t.
            """
        return [text]

    def multiplications(self, block: DecisionDirectedTracker, link: LinkInfo) -> dict[str, float]:
        window = neighbour_sum_cost(self.window, block.frame.symbols)
        one_pass = _FOR_EACH_POINT * 2**link.bits_per_symbol + 2 * window + 4
        return {"decision_directed_tracker": 4 + self.passes * one_pass + TURN}

    def exported(self, block: DecisionDirectedTracker) -> dict[str, Any]:
        return {"tracker_window": self.window, "tracker_passes": self.passes}

    def numpy_form(self) -> Callable[..., Array]:
        return track_by_decisions


def track_by_decisions(modem: Any, block: Array) -> Array:
    """Refines a block's phase. A symbol's comes from the soft decisions on its neighbours."""
    window, group = modem.data["tracker_window"], modem.data["ptrs"].shape[1]
    ratios = block[modem.data["ptrs_index"]] * modem.data["ptrs"].conj()
    widening = np.sqrt(1.2 * group / max(group - 1, 1))  # a group's own phase has been taken out of it
    noise, phase = variances(abs(ratios) - 1, np.angle(ratios) * widening)
    points, is_data, estimate = modem.points, modem.is_data, np.zeros(len(block))
    evidence = np.angle(block * modem.pilots.conj()) / (noise + phase)
    for _ in range(modem.data["tracker_passes"]):
        ahead = wrapped((np.angle(block) - estimate)[is_data, None] - np.angle(points))
        chances = posteriors(-polar_errors(block[is_data], points, ahead, noise, phase) / 2)
        gradients = (chances * ahead) @ (abs(points) ** 2 / (noise + phase * abs(points) ** 2))
        precision = np.mean(gradients**2)
        evidence[is_data] = gradients + precision * estimate[is_data]
        weights = np.where(is_data, precision, 1 / (noise + phase))
        estimate = neighbour_sum(evidence, window) / neighbour_sum(weights, window)
    return block * np.exp(-1j * estimate)
