"""The known bits that fill up a transmission's last block, by which a receiver finds where the codewords end."""

import math

import torch
from torch import Tensor, nn

from transceiver.codes.codec import LARGEST_LLR, Codec
from transceiver.codes.scrambling import gold_sequence
from transceiver.codes.spreading import last_codeword

_C_INIT = 2
_HALVINGS = 10  # of the LLRs, which are too sure of themselves in noise that a demapper was not made for
_UNLIKELY = 12.0  # the log-likelihood that it takes to believe the less usual of two things


def filled_up(bits: Tensor, bits_per_block: int) -> Tensor:
    """A row of scrambled codewords, to whole blocks."""
    return torch.cat([bits, gold_sequence(len(bits) + -len(bits) % bits_per_block, _C_INIT)[len(bits) :]])


def count_codewords(llrs: Tensor, code: Codec, bits_per_block: int, bits_per_symbol: int, spread: int) -> int:
    """The likeliest number in this row of LLRs: that after which the rest of a block is most like the filler."""
    places = len(llrs) // code.n
    if not places:
        return 0
    llrs = llrs[: places * code.n].clamp(-LARGEST_LLR, LARGEST_LLR)
    for_filler = llrs.double() * (2.0 * gold_sequence(len(llrs), _C_INIT) - 1)
    starts = code.n * torch.arange(1, places + 1)
    ends = (starts + -starts % bits_per_block).clamp(max=len(llrs))

    def evidence(halvings: int) -> Tensor:
        """For each number, the log-likelihood of the filler over that of any bits."""
        sums = (nn.functional.logsigmoid(for_filler / 2**halvings) + math.log(2)).cumsum(0)
        return sums[ends - 1] - sums[starts - 1] - _UNLIKELY * bool(halvings)

    blocks_follow = ends < len(llrs)  # of silence or noise, if the transmission ends there
    count = 1 + int((torch.stack([*map(evidence, range(_HALVINGS))]).amax(0) - _UNLIKELY * blocks_follow).argmax())

    signs = 1 - 2.0 * gold_sequence(len(llrs)).view(places, -1)

    def ends_at(count: int) -> bool:
        """Whether the last of so many decodes, to a codeword that fits better than the filler."""
        word, as_filler = (last_codeword(row, count, code.n, bits_per_symbol, spread) for row in (llrs, for_filler))
        word = word * signs[count - 1]
        bits, valid, *_ = code.decode(word[None])
        return bool(valid and ((2.0 * code.encode(bits)[0] - 1) @ word - as_filler.sum()) / 2 > _UNLIKELY)

    # A miscount would lose the whole last group, which decodes at its true size only. A full one may not be the last.
    near = range(max(count - spread, 0) + 1, min(count + spread, places + 1))
    others = [one for one in near if one > count or (one < count and one % spread)]
    if others and not ends_at(count):
        count = next(filter(ends_at, sorted(others, key=lambda one: abs(one - count))), count)

    # Data may resemble the filler. They then decode to a codeword that fits better still.
    while not count % spread and (more := next(filter(ends_at, range(count + 1, min(count + spread, places) + 1)), 0)):
        count = more
    return count
