"""Building a part's block, and checking what it gives."""

import inspect
from collections.abc import Sequence
from typing import Any, Generic, TypeVar

import torch
from torch import Tensor, nn

from transceiver.core.errors import InputError
from transceiver.core.randomness import keyed
from transceiver.parts.kinds import Demapper, Impairment, LinkInfo, Part, Tracker, TransmitterStage
from transceiver.parts.registry import plugin_source

P = TypeVar("P", Impairment, TransmitterStage)

_ARGUMENTS = {
    Demapper: ("received", "constellation"),
    Impairment: ("signal", "rng"),
    Tracker: ("blocks", "points"),
    TransmitterStage: ("signal",),
}


class Blocks(nn.ModuleList, Generic[P]):
    """Those of some parts that follow each other."""

    def __init__(self, parts: Sequence[P], link: LinkInfo, seed: int) -> None:
        super().__init__(build(part, link, seed) for part in parts)
        self.parts: Sequence[P] = parts

    def by_part(self) -> list[tuple[P, nn.Module]]:
        """Each part with its block."""
        return list(zip(self.parts, self, strict=True))

    def replace(self, part: P, block: nn.Module) -> None:
        """Puts another block in a part's place."""
        self[self.parts.index(part)] = block


def build(part: Demapper | Impairment | Tracker | TransmitterStage, given: Any, seed: int) -> nn.Module:
    """PyTorch's layers start from its global generator, so that is seeded for the while, and then put back."""
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(keyed(f"{part.name} {seed}", "cpu").initial_seed())
        block = part.build(given)
    if not isinstance(block, nn.Module):
        raise fault(part, f"its build gave {type(block).__name__}, but must give a torch.nn.Module.")
    arguments = next(names for kind, names in _ARGUMENTS.items() if isinstance(part, kind))
    try:
        inspect.signature(block.forward).bind(*arguments)
    except TypeError:
        raise fault(part, f"its block needs a method forward(self, {', '.join(arguments)}).") from None
    if isinstance(part, Tracker) and list(block.parameters()):
        raise fault(part, "a tracker's block may have buffers, but no parameters.")
    return block


def checked(part: Part, output: object, shape: tuple[int, ...], dtype: torch.dtype) -> Tensor:
    """A wrong shape could be broadcast without any error."""
    if not (isinstance(output, Tensor) and output.shape == shape and output.is_complex() == dtype.is_complex):
        found = f"{output.dtype} {list(output.shape)}" if isinstance(output, Tensor) else type(output).__name__
        raise fault(part, f"it gave {found}, but must give {dtype} {list(shape)}.")
    return output.to(dtype)


def fault(part: Part, message: str) -> InputError:
    """An error that points at a part's own code."""
    method = getattr(type(part), "build", None) or getattr(type(part), "estimate")  # noqa: B009
    place = f"{method.__code__.co_filename}:{method.__code__.co_firstlineno}: " if plugin_source(type(part)) else ""
    return InputError(f"{place}the part {part.name} is faulty: {message}")
