"""The trellis tracker's block."""

from collections.abc import Callable

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from transceiver import kernels
from transceiver.kernels import phase_trellis
from transceiver.kernels.common import array
from transceiver.receiver.demappers.gaussian_block import places_of
from transceiver.receiver.trackers.trellis import recursions
from transceiver.receiver.trackers.trellis.grid import FIRST_SYMBOLS, GAIN_SPREAD, SURE, WORTH_A_RUNG, Level
from transceiver.receiver.trackers.trellis.tables import Tables
from transceiver.transmitter.frame import Frame

_STATES_AT_ONCE = 2**25  # symbols times turns, which bounds the plain form's memory at about a gigabyte


class TrellisTracker(nn.Module):
    """Finds each symbol's phase from all the other symbols of its block, by a forward and a backward recursion.

    The phase walks at random on a grid round the whole circle, so nothing is unwrapped, and no phase is out of reach.
    The prefix counts too, as its pilots hold the phase at the block's start. Each block gets the noise levels under
    which it is likeliest. No gradient passes through the phase.
    """

    is_pilot: Tensor  # [length] 1 or 0
    pilots: Tensor  # [length] conjugated; 1 at data
    pilot_places: Tensor  # [pilot]
    places: Tensor  # [length] counted from the end of the prefix

    def __init__(self, frame: Frame) -> None:
        super().__init__()
        self.frame = frame
        sent = frame.assemble(torch.zeros(1, frame.data_symbols))[0]
        self.register_buffer("is_pilot", (sent != 0).float(), persistent=False)
        self.register_buffer("pilots", sent.conj_physical().where(sent != 0, 1), persistent=False)
        self.register_buffer("pilot_places", sent.nonzero()[:, 0], persistent=False)
        self.register_buffer("places", torch.arange(-frame.prefix, float(frame.symbols)), persistent=False)
        self._tables: Tables | None = None

    def forward(self, blocks: Tensor, points: Tensor) -> Tensor:
        """Blocks [block, length] at the scale of the points, to their symbols [block, symbol] without their phase."""
        with torch.no_grad():
            tables = self._tables_of(points.detach())
            size = tables.grid.size  # the transition matrices of a short block are larger than its states
            count = max(_STATES_AT_ONCE // (max(blocks.shape[1], 16 * size) * size), 1)
            phases = [self._phase(some, tables) for some in torch.split(blocks, count)]
            phase = self.frame.strip_prefix(torch.cat(phases))
        return self.frame.strip_prefix(blocks) * torch.complex(phase.cos(), -phase.sin())

    def _tables_of(self, points: Tensor) -> Tables:
        known = self._tables
        if known is None or known.points.device != points.device or not known.points.equal(points):
            known = self._tables = Tables(points)
        return known

    def _phase(self, blocks: Tensor, tables: Tables) -> Tensor:
        grid, frame = tables.grid, self.frame
        ratios = frame.ptrs_ratios(frame.strip_prefix(blocks)).nan_to_num_(0, 0, 0).numpy(force=True)
        lines, variances = _first_guess(ratios.astype(complex), frame.symbols)
        offset, slope = torch.from_numpy(lines[..., None]).to(blocks.device, torch.float32)
        line = offset + slope * self.places
        magnitude, angle = places_of(blocks * self.pilots, polar=True).unbind(1)
        starts = tables.starts(magnitude / self._gain(magnitude), angle - line, self.is_pilot)
        levels = [grid.nearest(*one) for one in variances.T.tolist()]
        levels = _likeliest(levels, grid.neighbours, starts[:, :FIRST_SYMBOLS], tables)
        levels = _likeliest(levels, grid.other_walks, starts, tables)
        x, y = _mean_turns(levels, starts, tables)[:, :, : frame.length].unbind(1)
        phase: Tensor = line - torch.atan2(y, x)
        return phase

    def _gain(self, magnitude: Tensor) -> Tensor:
        """Each block's [block, 1], as far as its pilots can tell. Wideband phase noise and clipping lower it."""
        errors = magnitude.index_select(1, self.pilot_places) - 1
        noise = errors.square().mean(1, keepdim=True)
        excess = errors.mean(1, keepdim=True) - noise / 2  # noise across a pilot makes it longer
        return torch.clamp(1 + excess / (1 + noise / (errors.shape[1] * GAIN_SPREAD**2)), min=0.5)


def _first_guess(ratios: NDArray[np.complex128], symbols: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """What the PTRS [block, group, pilot] over those sent say.

    These are the line that the grid follows, as its offset and slope [2, block], and a level's variances [3, block].
    """
    blocks, groups, count = ratios.shape
    means, gap = ratios.mean(2), symbols / groups
    along = np.square(abs(ratios) - 1).mean((1, 2))
    across = np.square(np.angle(ratios * means[..., None].conj())).sum((1, 2)) / max(groups * (count - 1), 1)
    turn, walk = np.zeros(blocks), across / gap
    if groups > 1:
        steps = means[:, 1:] * means[:, :-1].conj()
        step, variance = steps.mean(1), (steps.var(1) + (along + across) / count) / (groups - 1)
        # With no frequency offset, the mean step is real and positive.
        turn = np.angle(step) * (abs(step - step.real.clip(0)) ** 2 > SURE**2 * variance)
        walk = (np.square(np.angle(steps * np.exp(-1j * turn[:, None]))).mean(1) - across / count) / gap
    offset = np.angle((means * np.exp(-1j * turn[:, None] * (np.arange(groups) + 0.5))).sum(1))
    return np.array([offset, turn / gap]), np.array([along, across, walk])


def _likeliest(
    levels: list[Level], neighbours: Callable[[Level], list[Level]], starts: Tensor, tables: Tables
) -> list[Level]:
    """Each block's level climbs to its best neighbour, for as long as that makes the block likelier."""
    scores: dict[tuple[int, Level], float] = {}
    levels, climbing = levels.copy(), list(range(len(levels)))
    while climbing:
        around = {block: neighbours(levels[block]) for block in climbing}
        cases = [(block, one) for block in climbing for one in (levels[block], *around[block])]
        if cases := [case for case in cases if case not in scores]:
            scores |= zip(cases, _log_likelihoods(cases, starts, tables), strict=True)
        climbing = []
        for block, others in around.items():
            score, best = max((scores[block, one], one) for one in others)
            if score > scores[block, levels[block]] + WORTH_A_RUNG:
                levels[block] = best
                climbing.append(block)
    return levels


def _log_likelihoods(cases: list[tuple[int, Level]], starts: Tensor, tables: Tables) -> list[float]:
    """Of each of these blocks, at its level."""
    grid, (blocks, levels) = tables.grid, zip(*cases, strict=True)
    chosen, moves = [tables[one] for one in levels], [grid.move(one, phase_trellis.LONG_STEP) for one in levels]
    if not kernels.usable(starts):
        return recursions.log_likelihoods(chosen, starts[list(blocks)], grid.size, moves).tolist()
    rows, each = array(starts), zip(chosen, blocks, moves, strict=True)
    return [phase_trellis.log_likelihood(table.numpy(), rows[block], grid.size, *move) for table, block, move in each]


def _mean_turns(levels: list[Level], starts: Tensor, tables: Tables) -> Tensor:
    chosen, moves = [tables[one] for one in levels], [tables.grid.move(one, phase_trellis.STEP) for one in levels]
    if not kernels.usable(starts):
        return recursions.mean_turns(chosen, starts, tables.circle, moves)
    circle, each = array(tables.circle), zip(chosen, array(starts), moves, strict=True)
    means = [phase_trellis.mean_turns(table.numpy(), row, circle, *move) for table, row, move in each]
    return torch.from_numpy(np.array(means))
