"""The trellis's recursions in plain PyTorch. A block is cut into stretches, which all run side by side."""

from functools import reduce

import torch
from torch import Tensor, nn

from transceiver.kernels.phase_trellis import JUMP, LONG_STEP, STEP

_STRETCH = 32  # steps
_SETTLED = 1e-3  # of itself, the change in any probability at a stretch's start

Moves = list[tuple[int, float]]  # each block's stride and chance


def log_likelihoods(tables: list[Tensor], starts: Tensor, size: int, moves: Moves) -> Tensor:
    """That of each block, in long steps. `starts` is [block, symbol]."""
    windows, starts = _joined(tables, starts, size)
    rows = reduce(Tensor.mul_, (windows[starts[:, place::LONG_STEP]] for place in range(LONG_STEP)))
    return (_predictions(rows, moves) * rows).sum(2).log().sum(1, dtype=torch.float64)


def mean_turns(tables: list[Tensor], starts: Tensor, circle: Tensor, moves: Moves) -> Tensor:
    """Each symbol's mean phasor [block, 2, symbol] given all the others, to any scale."""
    windows, starts = _joined(tables, starts, circle.shape[1])
    own = windows[starts.view(len(starts), -1, STEP)]  # [block, step, symbol, turn]
    rows = own.prod(2)
    before, after = _predictions(torch.cat([rows, rows.flip(1)]), 2 * moves).chunk(2)
    others = (rows[:, :, None] / own).mul_((before * after.flip(1))[:, :, None])
    return circle @ others.flatten(1, 2).mT


def _joined(tables: list[Tensor], starts: Tensor, size: int) -> tuple[Tensor, Tensor]:
    """The likelihoods [start, turn] of all the blocks' tables as one, and the starts in that."""
    offsets = {table: index * table.shape[0] for index, table in enumerate(dict.fromkeys(tables))}
    shifts = torch.tensor([offsets[table] for table in tables], device=starts.device)
    return torch.cat([*offsets]).unfold(0, size, 1), starts + shifts[:, None]


def _predictions(rows: Tensor, moves: Moves) -> Tensor:
    """The probabilities [block, step, turn] given the earlier steps, whose likelihoods are `rows`.

    In each round, a stretch starts from where the one before it last ended. The recursion soon forgets its start, so a
    few rounds give what one pass through the whole block would.
    """
    blocks, steps, size = rows.shape
    stretches = nn.functional.pad(rows, (0, 0, 0, -steps % _STRETCH), value=1).view(blocks, -1, _STRETCH, size)
    strides, chances = (torch.tensor(one, device=rows.device)[:, None, None] for one in zip(*moves, strict=True))
    turns = torch.arange(size, device=rows.device)
    apart = (turns[:, None] - turns) % size
    transitions = (1 - 2 * chances) * (apart == 0) + chances * (apart == strides) + chances * (apart == size - strides)
    transitions += JUMP
    first = torch.full_like(stretches[:, :, 0], 1 / size)
    for _ in range(stretches.shape[1]):
        found = [first]
        for likelihoods in stretches.unbind(2):
            weights = found[-1] * likelihoods
            found.append(torch.bmm(weights.div_(weights.sum(2, keepdim=True)), transitions))
        first = torch.cat([first[:, :1], found.pop()[:, :-1]], 1)
        if torch.allclose(first, found[0], rtol=_SETTLED, atol=0):
            break
    return torch.stack(found, 2).flatten(1, 2)[:, :steps]
