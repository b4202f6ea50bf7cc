"""The link without its code, on the same bits and noise at whatever Eb/N0."""

from collections.abc import Iterator
from typing import NamedTuple

import torch
from torch import Tensor

from transceiver import kernels
from transceiver.codes.codec import LARGEST_LLR
from transceiver.core.devices import at_once
from transceiver.core.randomness import keyed, normal_pairs
from transceiver.kernels import noise
from transceiver.link.link import Link

_BATCH_SYMBOLS = 2**15


class Probed(NamedTuple):
    """Consecutive data symbols."""

    labels: Tensor  # [symbol]
    symbols: Tensor  # [symbol] as they reach the demapper
    llrs: Tensor  # [symbol, K] as a decoder takes them, but positive where they are wrong


@torch.no_grad()
def probe(link: Link, ebn0_db: float, symbols: int, key: str, is_noisy: bool = True) -> Probed:
    """At least so many symbols, from random numbers that `key` and the seed decide. Unless it `is_noisy`, the receiver
    expects thermal noise and gets none.
    """
    batches = _batches(link, ebn0_db, -(-symbols // link.frame.data_symbols), key, is_noisy)
    return Probed(*map(torch.cat, zip(*batches, strict=True)))


def _batches(link: Link, ebn0_db: float, blocks: int, key: str, is_noisy: bool) -> Iterator[Probed]:
    step = at_once(max(_BATCH_SYMBOLS // link.frame.data_symbols, 1), link.device)
    normals = noise.normals if kernels.usable(link.frame.ptrs) else normal_pairs
    for first in range(0, blocks, step):
        rng, count = keyed(f"{key} {link.settings.seed} {first}", link.device), min(step, blocks - first)
        labels, disturbance = link.random_labels(count, rng), link.disturbance(count, rng, normals=normals)
        if not is_noisy:
            disturbance.noise.zero_()
        received = link(
            labels, link.noise_variance(torch.full((count,), ebn0_db, device=link.device)), rng, disturbance
        )
        llrs = link.receiver.demap(received).flatten(0, 1).nan_to_num().clamp(-LARGEST_LLR, LARGEST_LLR)
        signs = 1 - 2 * link.constellation.bits.index_select(0, labels.flatten())
        yield Probed(labels.flatten(), received.data.flatten(), llrs * signs)
