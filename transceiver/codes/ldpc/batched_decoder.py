"""The decoder of `decoder` for many codewords at once, where their LLRs are. It gives the same values, bit for bit."""

from functools import cache
from importlib import resources
from itertools import pairwise

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from transceiver.codes.ldpc.decoder import CORRECTION_END, CORRECTION_ROUNDING, CORRECTION_SHIFT, MESSAGE_LIMIT
from transceiver.kernels import nvrtc

_MOST_EDGES = 316  # those of base graph 1


class BatchedDecoder:
    """A CUDA kernel where one can run, and plain PyTorch elsewhere."""

    def __init__(self, shifts: NDArray[np.int64], z: int, device: torch.device) -> None:
        """`shifts` [layer, column] are the base graph's, and -1 where there is no edge."""
        layers, columns = np.nonzero(shifts >= 0)
        places = columns[:, None] * z + (shifts[layers, columns, None] + np.arange(z)) % z
        self._places = torch.tensor(places, dtype=torch.int16, device=device)  # [edge, check] the bit that it meets
        self._starts = torch.tensor(np.searchsorted(layers, range(len(shifts) + 1)), dtype=torch.int32, device=device)

    def __call__(self, values: Tensor, iterations: int) -> Tensor:
        """Replaces the channel's values [codeword, bit] by the final beliefs, and says which codewords are valid."""
        if not nvrtc.usable(values):
            return self.plain(values, iterations)
        valid = values.new_empty(len(values), dtype=torch.bool)
        sizes = len(self._starts) - 1, values.shape[1], iterations
        _kernel(values.device)(len(values), self._places.shape[1], values, valid, self._starts, self._places, *sizes)
        return valid

    def plain(self, values: Tensor, iterations: int) -> Tensor:
        """The same without the kernel."""
        layers = [slice(*ends) for ends in pairwise(self._starts.tolist())]
        places, failed = self._places.long(), torch.arange(len(values), device=values.device)
        beliefs, messages = values.T.contiguous(), values.new_zeros(*places.shape, len(values))
        for _ in range(iterations):
            for edges in layers:
                incoming = beliefs[places[edges]] - messages[edges]
                messages[edges] = _outgoing(incoming)
                beliefs[places[edges]] = incoming + messages[edges]
            values[failed] = beliefs.T
            unmet = torch.cat([_is_odd(beliefs[places[edges]]) for edges in layers]).any(0)
            failed, beliefs, messages = failed[unmet], beliefs[:, unmet], messages[..., unmet]
            if not len(failed):
                break
        return values.new_ones(len(values), dtype=torch.bool).index_fill(0, failed, False)


@cache
def _kernel(device: torch.device) -> nvrtc.CudaKernel:
    constants = {
        "MESSAGE_LIMIT": MESSAGE_LIMIT,
        "CORRECTION_END": CORRECTION_END,
        "CORRECTION_SHIFT": CORRECTION_SHIFT,
        "CORRECTION_ROUNDING": CORRECTION_ROUNDING,
        "MOST_EDGES": _MOST_EDGES,
    }
    source = resources.files("transceiver.codes.ldpc").joinpath("decoder.cu").read_text()
    return nvrtc.CudaKernel(source, "decode", constants, device)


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
