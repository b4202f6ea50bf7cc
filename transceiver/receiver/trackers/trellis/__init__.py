"""The trellis tracker."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

from transceiver.parts import LinkInfo, Tracker, register
from transceiver.receiver.trackers.decision_directed import DecisionDirected
from transceiver.receiver.trackers.trellis.grid import FIRST_SYMBOLS, Grid
from transceiver.receiver.trackers.trellis.numpy_form import track_by_trellis
from transceiver.signal.numpy_forms import Array
from transceiver.signal.operations import TURN

if TYPE_CHECKING:
    from transceiver.receiver.trackers.trellis.block import TrellisTracker
    from transceiver.transmitter.frame import Frame

_LEVELS_TRIED = 12, 4  # about, on the first symbols and on the whole block
_FOR_EACH_TURN = 1 + 2 / 4 + 1 + 2 / 4 + (7 + 8) / 4  # a symbol: each pass with its move, and the mean phasor
_FOR_EACH_SYMBOL = 10  # its magnitude, gain, angle, row and column, the line, and the phasor's angle


@register
class Trellis(Tracker):
    """A symbol's phase comes from all the others, through a forward and a backward recursion over a grid of phases."""

    name, grouped, follows_pilots = "trellis", False, False
    training_bytes = DecisionDirected.training_bytes

    def build(self, frame: Frame) -> TrellisTracker:
        from transceiver.receiver.trackers.trellis.block import TrellisTracker

        return TrellisTracker(frame)

    def stand_in(self) -> Tracker:
        return DecisionDirected()

    def specification(self, block: TrellisTracker) -> list[str]:
        text = """
            A trellis runs over a block with its prefix. Its states are S turns, the multiples of d = 2 pi / S.
            For M points, S = 64 ceil(sqrt(M) / 4), and at least 128 if M > 4.
            1. Turn the block back by a line, and multiply each pilot by its pilot*. The line has the ptrs' mean phase,
               and a slope only if they show a frequency offset by 4 standard deviations. With m and v the mean and the
               mean square of |r| - 1 over all N pilots, divide by the gain 1 + (m - v / 2) / (1 + v / (0.03^2 N)),
               or by 0.5 if that is more. The gain serves only to find the phase.
            2. Under the turn s, a symbol r has the likelihood T(r exp(j s)). T is a Gaussian with the variance A in
               each dimension, averaged over the points, or around 1 for a pilot. It is blurred along the circle by a
               Gaussian of variance B - A, and 1e-4 is added. It is a table over angle(r) / d and S |r| / (2 + |r|).
            3. The n symbols of a step share their turn. Between steps it moves by h = ceil(sqrt(2 n Q) / d) places,
               with the probability n Q / (2 h^2 d^2) to either side, and to any place with the probability 1e-12.
            4. A and B are d^2 times powers of 1.3, and Q is 4e-4 d^2 times a power of 2. Begin with those nearest to
               what the ptrs show. Move one of them to its next value, for as long as the best such move adds more
               than 1 to the log-likelihood of the first 1024 symbols, from a forward pass with n = 8. Then do the
               same with Q alone, on the whole block.
            5. With n = 4, a forward and a backward pass give the probabilities of each symbol's turn, given all the
               other symbols. Turn it by the angle of the mean of exp(j s), and drop the prefix.
            `track_by_trellis` in reference/modem.py has the arithmetic.
            """
        return [text]

    def multiplications(self, block: TrellisTracker, link: LinkInfo) -> dict[str, float]:
        frame, (on_first, on_all) = block.frame, _LEVELS_TRIED
        search = (1 + 2 / 8) * (on_first * min(FIRST_SYMBOLS / frame.length, 1) + on_all)
        each = Grid(2**link.bits_per_symbol).size * (search + _FOR_EACH_TURN) + _FOR_EACH_SYMBOL
        return {"trellis_tracker": each * frame.length / frame.symbols + TURN + 2}  # with the filters' gain

    def numpy_form(self) -> Callable[..., Array]:
        return track_by_trellis
