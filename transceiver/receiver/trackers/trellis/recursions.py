"""The trellis's recursions in plain PyTorch. A block is cut into stretches, which all run side by side."""

import torch
from torch import Tensor, nn

from transceiver.kernels.phase_trellis import JUMP, LONG_STEP, STEP

_STRETCH = 32  # steps
_SETTLED = 1e-3  # of itself, the change in any probability at a stretch's start

Moves = list[tuple[int, float]]  # each block's stride and chance


def log_likelihoods(tables: list[Tensor], starts: Tensor, size: int, moves: Moves) -> Tensor:
    """That of each block, in long steps. `starts` is [block, symbol]."""
    rows = torch.stack([_rows(*one, size, LONG_STEP).prod(1) for one in zip(tables, starts, strict=True)])
    return (_predictions(rows, moves) * rows).sum(2).log().sum(1, dtype=torch.float64)


def mean_turns(tables: list[Tensor], starts: Tensor, circle: Tensor, moves: Moves) -> Tensor:
    """Each symbol's mean phasor [block, 2, symbol] given all the others, to any scale."""
    own = torch.stack([_rows(*one, circle.shape[1], STEP) for one in zip(tables, starts, strict=True)])
    rows = own.prod(2)
    before, after = _predictions(torch.cat([rows, rows.flip(1)]), 2 * moves).chunk(2)
    others = (rows[:, :, None] / own).mul_((before * after.flip(1))[:, :, None])
    return circle @ others.flatten(1, 2).mT


def _rows(table: Tensor, starts: Tensor, size: int, symbols: int) -> Tensor:
    """The likelihoods [step, symbol, turn], in steps of this many symbols."""
    return table.unfold(0, size, 1)[starts.view(-1, symbols)]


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
    result, first = torch.empty_like(stretches), torch.full_like(stretches[:, :, 0], 1 / size)
    for _ in range(stretches.shape[1]):
        now = first
        for step in range(_STRETCH):
            result[:, :, step] = now
            weights = now * stretches[:, :, step]
            now = (weights / weights.sum(2, keepdim=True)) @ transitions
        first, earlier = torch.cat([first[:, :1], now[:, :-1]], 1), first
        if torch.allclose(first, earlier, rtol=_SETTLED, atol=0):
            break
    return result.flatten(1, 2)[:, :steps]
