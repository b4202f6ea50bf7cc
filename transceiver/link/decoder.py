"""The receiver's last stage, from LLRs to information bits, with any decoder feedback."""

from typing import NamedTuple

import torch
from torch import Tensor

from transceiver.codes.codec import LARGEST_LLR, Codec, build_codec
from transceiver.codes.spreading import symbol_places
from transceiver.core.devices import at_once
from transceiver.link.link import Link
from transceiver.link.settings import SingleCarrierSettings
from transceiver.parts.kinds import Code, ModemPart
from transceiver.receiver.demappers.block import Received

_BLOCKS_AT_ONCE = 2  # whose likelihoods stay in the cache
_TRUST = 0.7  # in the beliefs of a decoder that has failed
_CERTAIN = 2 * LARGEST_LLR  # for the bits of a valid codeword


class Outcome(NamedTuple):
    """What was received."""

    bits: Tensor  # [codeword, k]
    valid: Tensor  # [codeword] whether all its checks are met
    decodings: int  # how often the decoder ran


class Decoder:
    """A scrambler [codeword, n] is -1 where it flips a bit."""

    def __init__(self, link: Link, code: Codec) -> None:
        self.code, self._rounds, self.feedback = code, link.settings.receiver.iterations, None
        self._symbols, self._spread = code.n // link.settings.bits_per_symbol, link.settings.code.spread
        if self._rounds:
            feedback = link.receiver.feedback(
                link.modulator, link.constellation, link.equalised_replica, link.settings.tracker.window
            )
            self.feedback = feedback.to(link.device)

    def places(self, codewords: int) -> Tensor:
        """Of each one's symbols [codeword, symbol], if they are sent from the first data symbol on."""
        return symbol_places(codewords, self._symbols, self._spread)

    @torch.no_grad()
    def __call__(self, received: Received, llrs: Tensor, scrambler: Tensor, places: Tensor | None = None) -> Outcome:
        """Feedback demaps only the blocks that hold a failed codeword, and decodes only those codewords."""
        places = self.places(len(scrambler)).to(llrs.device) if places is None else places
        if not self.feedback:
            return Outcome(*self.code.decode(codewords_at(llrs, places, self.code.n) * scrambler)[:2], len(scrambler))
        llrs, priors, width = llrs.clone(), torch.zeros_like(llrs), self.code.n // places.shape[1]
        bits = llrs.new_empty(len(scrambler), self.code.k, dtype=torch.uint8)
        failed, decodings = torch.arange(len(scrambler), device=llrs.device), 0
        for attempt in range(1 + self._rounds):
            if attempt:
                touched = (places[failed] * width // llrs[0].numel()).flatten().bincount().nonzero().flatten()
                for some in torch.split(touched, at_once(_BLOCKS_AT_ONCE, llrs.device)):
                    llrs[some] = self.feedback(received.of_blocks(some), llrs[some], priors[some])
            given = (codewords_at(llrs, places[failed], self.code.n) * scrambler[failed]).clamp(
                -LARGEST_LLR, LARGEST_LLR
            )
            bits[failed], valid, beliefs, _ = self.code.decode(given, soft=True)
            assert beliefs is not None
            learned = torch.where(valid[:, None], _CERTAIN * beliefs.sign(), _TRUST * (beliefs - given))
            priors.view(-1, width)[places[failed].flatten()] = (learned * scrambler[failed]).view(-1, width)
            decodings += len(failed)
            if not len(failed := failed[~valid]):
                break
        return Outcome(bits, bits.new_ones(len(bits), dtype=torch.bool).index_fill_(0, failed, False), decodings)


def code_of(settings: SingleCarrierSettings) -> Codec:
    """A design's code, with any outer code."""
    return code_parts(settings)[-1][1]


def code_parts(settings: SingleCarrierSettings) -> list[tuple[ModemPart, Codec]]:
    """The inner code with its block, and then any outer code with the block of both."""
    code, outer = settings.chosen(Code), settings.outer_code
    inner = build_codec(code, settings.code.asked(settings.bits_per_symbol))
    return [(code, inner), (outer, outer.build(inner))] if outer else [(code, inner)]


def codewords_at(values: Tensor, places: Tensor, n: int) -> Tensor:
    """Values [block, data symbol, K] as [codeword, n]. The places are those of whole symbols, or of single bits."""
    return values.view(-1, n // places.shape[1]).index_select(0, places.flatten()).view(-1, n)
