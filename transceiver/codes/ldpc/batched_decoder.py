"""The decoder of `decoder` for many codewords at once, where their LLRs are. It gives the same values, bit for bit."""

from functools import cache
from importlib import resources
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor

from transceiver.codes.ldpc import decoder
from transceiver.codes.ldpc.base_graph import BaseGraph
from transceiver.codes.ldpc.decoder import CORRECTION_END, CORRECTION_ROUNDING, CORRECTION_SHIFT, MESSAGE_LIMIT
from transceiver.core.notes import notes
from transceiver.kernels import nvrtc


def quantised(llrs: Tensor) -> Tensor:
    """As the decoder's values."""
    return (llrs.detach().float() * -decoder.SCALE).clamp_(-decoder.CERTAIN, decoder.CERTAIN).round_().short()


class BatchedDecoder:
    """A CUDA kernel where one can run, and plain PyTorch elsewhere."""

    def __init__(self, graph: BaseGraph, device: torch.device) -> None:
        # [edge, check] the bit that it meets, in 16 bits without a sign
        self._places = torch.tensor(graph.places().astype(np.int16), device=device)
        self._starts = torch.tensor(graph.layer_starts, dtype=torch.int32, device=device)
        # [edge] whether another has the same layer and column
        self._shared = torch.tensor(graph.repeats | np.roll(graph.repeats, -1), device=device)
        self._sizes = len(graph.columns), graph.most_edges if graph.repeats.any() else 0

    def __call__(self, values: Tensor, iterations: int) -> Tensor:
        """Replaces the channel's values [codeword, bit] by the final beliefs, and says which codewords are valid."""
        if not (kernel := nvrtc.usable(values) and _kernel(values.device, *self._sizes)):
            return self.plain(values, iterations)
        valid = values.new_empty(len(values), dtype=torch.bool)
        given = self._starts, self._places, self._shared, len(self._starts) - 1, values.shape[1], iterations
        kernel(len(values), self._places.shape[1], values, valid, *given)
        return valid

    def plain(self, values: Tensor, iterations: int) -> Tensor:
        """The same without the kernel."""
        layers = [slice(*ends) for ends in pairwise(self._starts.tolist())]
        places, failed = self._places.long() % 2**16, torch.arange(len(values), device=values.device)
        beliefs, messages = values.T.contiguous(), values.new_zeros(*places.shape, len(values))
        for _ in range(iterations):
            for edges in layers:
                outgoing = _outgoing(beliefs[places[edges]] - messages[edges])
                beliefs.index_add_(0, places[edges].flatten(), (outgoing - messages[edges]).flatten(0, 1))
                messages[edges] = outgoing
            values[failed] = beliefs.T
            unmet = torch.cat([_is_odd(beliefs[places[edges]]) for edges in layers]).any(0)
            failed, beliefs, messages = failed[unmet], beliefs[:, unmet], messages[..., unmet]
            if not len(failed):
                break
        return values.new_ones(len(values), dtype=torch.bool).index_fill(0, failed, False)


@cache
def _kernel(device: torch.device, edges: int, shared_edges: int) -> nvrtc.CudaKernel | None:
    constants = {
        "MESSAGE_LIMIT": MESSAGE_LIMIT,
        "CORRECTION_END": CORRECTION_END,
        "CORRECTION_SHIFT": CORRECTION_SHIFT,
        "CORRECTION_ROUNDING": CORRECTION_ROUNDING,
        "EDGES": edges,
        "SHARED_EDGES": shared_edges,
    }
    source = resources.files("transceiver.codes.ldpc").joinpath("decoder.cu").read_text()
    try:
        return nvrtc.CudaKernel(source, "decode", constants, device)
    except (ImportError, RuntimeError) as error:  # as for a GPU that is newer or older than NVRTC knows
        notes.warning(f"Decoding is slower than it could be, as its kernel cannot be built for this GPU: {error}.")
        return None


def _outgoing(incoming: Tensor) -> Tensor:
    """What a layer's checks answer to their bits [edge, check, codeword]."""
    sizes = incoming.abs().clamp(max=MESSAGE_LIMIT)
    least = torch.full_like(sizes[0], MESSAGE_LIMIT)
    others = 4 * least
    for size in sizes:
        others, least = _box_plus(others, size.maximum(least)), size.minimum(least)
    answers = torch.where(sizes == least, others, _box_plus(others, least))
    return torch.where(_is_odd(incoming) ^ (incoming < 0), -answers, answers)


def _box_plus(a: Tensor, b: Tensor) -> Tensor:
    near, far = ((CORRECTION_END - distance).relu() for distance in ((a - b).abs(), a + b))
    return a.minimum(b) - ((near * near - far * far + CORRECTION_ROUNDING) >> CORRECTION_SHIFT)


def _is_odd(values: Tensor) -> Tensor:
    """Whether each check has an odd number of ones among its bits [edge, check, codeword]."""
    return (values < 0).sum(0) % 2 == 1
