"""The single-carrier receiver, from the receive filter's output to information bits."""

from typing import NamedTuple

import torch
from torch import Tensor

from transceiver.codes.nr.block import LARGEST_LLR, LdpcCode
from transceiver.core.devices import at_once
from transceiver.link.link import Link
from transceiver.link.settings import SingleCarrierSettings
from transceiver.receiver.demappers.block import DemapperBlock
from transceiver.receiver.feedback import Feedback

_BLOCKS_AT_ONCE = 2  # whose likelihoods stay in the cache
_TRUST = 0.7  # in the beliefs of a decoder that has failed
_CERTAIN = 2 * LARGEST_LLR  # for the bits of a valid codeword


class Outcome(NamedTuple):
    """What was received."""

    bits: Tensor  # [codeword, k]
    valid: Tensor  # [codeword] whether all its checks are met
    decodings: int  # how often the decoder ran


class Receiver:
    """It sees the symbols and what a standard would fix: the waveform, the code and the scrambler.

    Codewords lie back to back from the first block's first bit. A scrambler [codeword, n] is -1 where it flips a bit.
    """

    def __init__(self, link: Link, code: LdpcCode, demapper: DemapperBlock | None = None) -> None:
        """A `demapper` stands in for the link's own."""
        self.link, self.code, self.demapper, self.feedback = link, code, demapper or link.demapper, None
        if link.settings.receiver.iterations:
            feedback = Feedback(link.frame, link.constellation, link.replica, link.settings.tracker.window)
            self.feedback = feedback.to(link.leakage.device)

    def demap(self, filtered: Tensor, noise_variance: Tensor) -> Tensor:
        """Whole blocks [block, length] to LLRs [block, data symbol, K]."""
        llrs: Tensor = self.demapper(self.link.receive(filtered, noise_variance), self.link.constellation)
        return llrs

    @torch.no_grad()
    def decode(self, filtered: Tensor, llrs: Tensor, scrambler: Tensor) -> Outcome:
        """Feedback demaps only the blocks that hold a failed codeword, and decodes only those codewords."""
        if not self.feedback:
            return Outcome(*self.code.decode_and_check(_codewords(llrs, scrambler) * scrambler), len(scrambler))
        link, llrs, priors = self.link, llrs.clone(), torch.zeros_like(llrs)
        blocks = link.tracker(link.frame.strip_prefix(filtered), link.gain)
        bits = llrs.new_empty(len(scrambler), self.code.k, dtype=torch.uint8)
        failed, decodings = torch.arange(len(scrambler), device=llrs.device), 0
        for attempt in range(1 + link.settings.receiver.iterations):
            if attempt:
                ends = torch.stack([failed * self.code.n, (failed + 1) * self.code.n - 1], 1) // llrs[0].numel()
                touched = sorted({block for first, last in ends.tolist() for block in range(first, last + 1)})
                for some in torch.split(failed.new_tensor(touched), at_once(_BLOCKS_AT_ONCE, llrs.device)):
                    llrs[some] = self.feedback(blocks[some], llrs[some], priors[some])
            given = (_codewords(llrs, scrambler)[failed] * scrambler[failed]).clamp(-LARGEST_LLR, LARGEST_LLR)
            decoded = self.code.decode_softly(given)
            beliefs, valid = decoded.llrs, decoded.valid
            learned = torch.where(valid[:, None], _CERTAIN * beliefs.sign(), _TRUST * (beliefs - given))
            _codewords(priors, scrambler)[failed] = learned * scrambler[failed]
            bits[failed], decodings = decoded.bits, decodings + len(failed)
            if not len(failed := failed[~valid]):
                break
        return Outcome(bits, bits.new_ones(len(bits), dtype=torch.bool).index_fill_(0, failed, False), decodings)


def code_of(settings: SingleCarrierSettings) -> LdpcCode:
    """A design's code."""
    k, n = settings.code.sizes(settings.bits_per_symbol)
    rows = settings.bits_per_symbol if settings.code.interleaver == "5g" else 1  # one row leaves the order as it is
    return LdpcCode(k, n, rows, settings.code.iterations)


def _codewords(values: Tensor, scrambler: Tensor) -> Tensor:
    """A view of the blocks' bits as [codeword, n]. Any after the last codeword are left out."""
    return values.view(-1)[: scrambler.numel()].view_as(scrambler)
