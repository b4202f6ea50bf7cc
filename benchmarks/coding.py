"""The LDPC decoder, and the whole coded link."""

import functools
from collections.abc import Callable, Iterator

import numpy as np
import torch
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder
from torch import Tensor

from benchmarks.peer import SionnaLink
from benchmarks.timing import Cost, race, require, row
from transceiver.codes.nr.block import LdpcCode
from transceiver.link.coded_link import CodedLink
from transceiver.link.link import Link
from transceiver.link.settings import SingleCarrierSettings

K, N, CODEWORDS = 3069, 4092, 3000
EBN0_DB = 2.37  # about 1 % BLER with BPSK
PEER_BATCH = 20  # Sionna is no faster with more
HARDEST = 200

Decoder = Callable[[Tensor], Tensor]


class Bpsk:
    """The same codewords and the same noise, at any Eb/N0."""

    def __init__(self) -> None:
        rng = torch.Generator().manual_seed(0)
        bits = torch.randint(2, (100, K), generator=rng).float()
        self.bits, self.signs = (x.repeat(CODEWORDS // 100, 1) for x in (bits, 2 * LDPC5GEncoder(K, N)(bits) - 1))
        self.noise = torch.randn(CODEWORDS, N, generator=rng)

    def failures(self, decoder: Decoder, ebn0_db: float, words: Tensor, rounds: int, batch: int) -> tuple[Tensor, Cost]:
        """Which of these codewords fail, and the cost of decoding all CODEWORDS at that pace."""
        variance = N / K / 2 / 10 ** (ebn0_db / 10)
        llrs, cost = 2 / variance * (self.signs[words] + variance**0.5 * self.noise[words]), Cost()
        with torch.no_grad():
            decoder(llrs[:batch])
            decoded = [
                cost.time(lambda x=x: torch.cat([decoder(y) for y in x.split(batch)])) for x in llrs.chunk(rounds)
            ]
            cost.weigh(lambda: decoder(llrs[:batch]))
        return (torch.cat(decoded) != self.bits[words]).any(1), cost.scaled(CODEWORDS * rounds / len(words))


@functools.cache
def sionna_bler_point() -> tuple[Tensor, Cost]:
    """Sionna's decoder at 50 iterations, on all the codewords."""
    return Bpsk().failures(
        LDPC5GDecoder(LDPC5GEncoder(K, N), num_iter=50), EBN0_DB, torch.arange(CODEWORDS), 6, PEER_BATCH
    )


def decoding() -> Iterator[str]:
    """A decoder is within 0.05 dB if, given that much more, it fails no more often than Sionna's default."""
    channel, code, everything = Bpsk(), LdpcCode(K, N), torch.arange(CODEWORDS)

    def decode(llrs: Tensor) -> Tensor:
        return code.decode(llrs).bits

    expected, theirs = sionna_bler_point()
    failed, ours = channel.failures(decode, EBN0_DB, everything, 6, 50)
    require(channel.failures(decode, EBN0_DB + 0.05, everything, 1, 50)[0].sum() <= expected.sum(), "decoding")
    work = f"decoding {CODEWORDS} codewords"
    yield row(work, "Sionna, 50 iterations", ours, theirs, f"errors: {failed.sum()}, {expected.sum()}")

    # Sionna's time does not depend on the noise, so its other settings get only the codewords that might fail.
    doubt = sum(channel.failures(decode, EBN0_DB - less, everything, 1, 50)[0].int() for less in (0, 0.1, 0.2))
    hardest = (doubt + 3 * expected).topk(HARDEST).indices
    for name, decoder in _other_decoders(LDPC5GEncoder(K, N)):
        failed, theirs = channel.failures(decoder, EBN0_DB + 0.05, hardest, 5, PEER_BATCH)
        verdict = "within" if failed.sum() <= expected.sum() else "not within"
        yield row(work, f"Sionna, {name}", ours, theirs, f"{verdict} 0.05 dB: {failed.sum()} errors")


def _other_decoders(encoder: LDPC5GEncoder) -> Iterator[tuple[str, Decoder]]:
    yield "25 iterations", LDPC5GDecoder(encoder, num_iter=25)
    yield "layered, 12", LDPC5GDecoder(encoder, num_iter=12, cn_schedule="layered")
    for name, rule, iterations in (("25", "boxplus-phi", 25), ("offset min-sum, 50", "offset-minsum", 50)):
        torch.compiler.reset()
        decoder = LDPC5GDecoder(encoder, num_iter=iterations, cn_update=rule)
        # Compiling the whole decoder crashes GCC 12. One iteration compiles, and min-sum does best without vectors.
        decoder._bp_iter = torch.compile(decoder._bp_iter, options={"cpp.simdlen": 1} if "minsum" in rule else None)
        yield f"{name}, compiled", decoder


def link() -> Iterator[str]:
    """Bits to decoded bits at 120 GHz with AOD. Both sides draw fresh noise; only Sionna's encodes every codeword."""
    rng = torch.Generator().manual_seed(0)
    ours = CodedLink(Link.standard(SingleCarrierSettings(demapper="aod")).requires_grad_(False), rng)
    peer, encoder = SionnaLink(ours.link), LDPC5GEncoder(K, N, num_bits_per_symbol=6)
    blocks, words = 4, 23
    size = ours.link.frame.data_symbols * 6

    @torch.no_grad()
    def peer_failures(decoder: Decoder, ebn0_db: float) -> Tensor:
        bits = torch.randint(2, (words, K), generator=rng).float()
        filler = torch.randint(2, (blocks * size - words * N,), generator=rng)
        sent = torch.cat([encoder(bits).flatten(), filler]).view(blocks, size)
        llrs = peer(
            sent,
            ours.link.noise_variance(torch.full((blocks,), ebn0_db)),
            ours.link.disturbance(blocks, rng),
        )
        return (decoder(llrs.flatten()[: words * N].view(words, N)) != bits).any(1)

    # Compared where errors are common, since a thousand codewords say little about 1 %.
    decoders = {iterations: LDPC5GDecoder(encoder, num_iter=iterations) for iterations in (50, 25)}
    theirs = float(torch.cat([peer_failures(decoders[50], 9.8) for _ in range(40)]).float().mean())
    low, middle, high = (np.mean([ours.failures(9.8 + shift) for _ in range(100)]) for shift in (0.15, 0, -0.15))
    require(low < theirs < high, f"the link's BLER is {middle}, and Sionna's {theirs}")
    peers = [(functools.partial(peer_failures, decoder, 11.2), 1) for decoder in decoders.values()]
    cost, *peer_costs = race((lambda: ours.failures(11.2), 20), *peers)
    for iterations, peer_cost in zip(decoders, peer_costs, strict=True):
        per_megabit = cost.scaled(1e6 / (ours.codewords * K)), peer_cost.scaled(1e6 / (words * K))
        check = f"BLER at 9.8 dB: {middle:.2f}, {theirs:.2f}" if iterations == 50 else ""
        yield row("coded link, 1 Mbit", f"Sionna, {iterations} iterations", *per_megabit, check)
