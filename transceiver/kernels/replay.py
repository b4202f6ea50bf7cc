"""Replaying a training step as a CUDA graph. Launched one by one, its small operations would leave the GPU idle."""

import warnings
import weakref
from collections import defaultdict
from collections.abc import Callable

import torch
from torch import Tensor

from transceiver.core.notes import notes

_CHECKED = 2  # replays that are compared with plain steps
_TOLERANCE = 1e-3  # a GPU adds in no fixed order
_UPDATE_TOLERANCE = 0.1  # wider, as Adam takes a whole step even on a gradient that is only rounding

_free_streams = defaultdict[torch.device, list[torch.cuda.Stream]](list)


class Replayed:
    """Does `step`: plainly at first, and then by replaying the operations that it launched.

    `state` lists all the tensors that the step changes in place, and `rng` is the generator that it draws from.
    """

    def __init__(self, step: Callable[[], Tensor], state: Callable[[], list[Tensor]], rng: torch.Generator) -> None:
        self._step, self._state, self._rng = step, state, rng
        self._replay: Callable[[], Tensor] | None = None
        self._calls, self._is_plain = 0, not records(rng.device)

    def __call__(self) -> Tensor:
        self._calls += 1
        if self._is_plain:
            return self._step()
        if self._calls == 1:
            return self._first()
        return self._replay() if self._replay and self._calls > 1 + _CHECKED else self._checked()

    def _first(self) -> Tensor:
        """It makes the FFT plans and the optimiser's moments, which cannot be made while recording."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*capturable=True")  # that the optimiser is not being recorded
            tensors, output = self._state(), self._step()
        if not set(map(id, tensors)) <= set(map(id, self._state())):
            self._give_up("it replaces a buffer, where it should change it in place")
        return output

    def _checked(self) -> Tensor:
        """Takes the step both ways from the same state, and goes on from the plain one."""
        tensors, rng_state = self._state(), self._rng.get_state()
        before = [tensor.detach().clone() for tensor in tensors]
        try:
            self._replay = self._replay or record(self._step, self._rng)
        except torch.OutOfMemoryError:
            raise
        except RuntimeError as error:
            self._give_up(str(error).partition("\n")[0])
        if self._replay is None:  # outside the handler, whose traceback keeps the recording's autograd graph alive
            return self._step()
        replayed, replayed_update = self._replay(), _update(tensors, before)
        for tensor, earlier in zip(tensors, before, strict=True):
            tensor.detach().copy_(earlier)
        self._rng.set_state(rng_state)
        plain, update = self._step(), _update(tensors, before)
        is_close = torch.allclose(replayed, plain, rtol=_TOLERANCE, atol=_TOLERANCE, equal_nan=True)
        if not is_close or (replayed_update - update).norm() > _UPDATE_TOLERANCE * update.norm():
            self._give_up("a replay gave other values than the step itself")
        return plain

    def _give_up(self, cause: str) -> None:
        self._is_plain, self._replay = True, None
        notes.warning(f"Training is slower than it could be, as its step cannot be replayed as a CUDA graph: {cause}.")


def records(device: torch.device) -> bool:
    """Whether this device has graphs."""
    return device.type == "cuda"


def record(step: Callable[[], Tensor], rng: torch.Generator) -> Callable[[], Tensor]:
    """Runs the step's Python once, with nothing done on the GPU. Gives the function that does it there."""
    graph, sync_mode = torch.cuda.CUDAGraph(), torch.cuda.get_sync_debug_mode()
    graph.register_generator_state(rng)  # PyTorch does so by itself from 2.14 on
    with (
        warnings.catch_warnings(action="ignore"),  # that the mode below is a prototype
        torch.cuda.device(rng.device),
        torch.cuda.graph(graph, stream=_stream_for(graph, rng.device), capture_error_mode="thread_local"),
    ):
        # Waiting for a value would break off the recording, and leave the generator unusable. This refuses it first.
        torch.cuda.set_sync_debug_mode("error")
        try:
            output = step()
        finally:
            torch.cuda.set_sync_debug_mode(sync_mode)

    def replay() -> Tensor:
        graph.replay()
        return output.clone()

    return replay


def _stream_for(graph: torch.cuda.CUDAGraph, device: torch.device) -> torch.cuda.Stream:
    """One that no living graph has, since destroying a graph frees the cuBLAS workspace of its whole stream.

    It is used again later, as before PyTorch 2.13 each stream keeps its workspace for good.
    """
    free = _free_streams[device]
    stream = free.pop() if free else torch.cuda.Stream(device)  # type: ignore[no-untyped-call]
    weakref.finalize(graph, free.append, stream)
    return stream


def _update(tensors: list[Tensor], before: list[Tensor]) -> Tensor:
    """How the learned ones among them have moved."""
    pairs = zip(tensors, before, strict=True)
    return torch.cat([(now.detach() - earlier).flatten() for now, earlier in pairs if now.requires_grad])
