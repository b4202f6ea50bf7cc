"""The codes from the standards' tables, beside Sionna's decoder on the same matrix and beside our 5G code."""

from collections.abc import Iterator
from statistics import median

import numpy as np
import torch
from scipy import sparse
from sionna.phy.fec.ldpc import LDPCBPDecoder

from benchmarks.timing import race, require, row
from transceiver.codes.codec import Decoded
from transceiver.codes.ldpc.base_graph import BaseGraph
from transceiver.codes.ldpc.block import QuasiCyclicCode
from transceiver.codes.nr.block import LdpcCode
from transceiver.link.decoder import code_parts
from transceiver.link.settings import SingleCarrierSettings

# Each code's type, length and rate, and the Es/N0 at which it has a BLER of about 1 % with QPSK.
CODES = [
    ("dvb-s2", 64800, "3/4", 3.92),
    ("dvb-s2", 64800, "1/2", 0.84),
    ("dvb-s2", 16200, "3/4", 4.01),
    ("802.15.3d", 1440, "11/15", 4.55),
    ("802.15.3d", 1440, "14/15", 7.8),
]
NR = ("5g", 4092, "3/4", 4.13)
BITS = 260_000  # that are decoded at once
ITERATIONS = 50


class Noisy:
    """Some codewords of a code, with any outer code that it has by default."""

    def __init__(self, name: str, length: int, rate: str, esn0_db: float) -> None:
        values = {"code.type": name, "code.length": length, "code.rate": rate, "bits_per_symbol": 2}
        blocks = [block for _, block in code_parts(SingleCarrierSettings.parse(values))]
        self.inner, self.code, self.name = blocks[0], blocks[-1], f"{name}, {length} bits at {rate}"
        rng, snr = torch.Generator().manual_seed(0), 10 ** (esn0_db / 10)
        self.bits = torch.randint(2, (BITS // length, self.code.k), generator=rng, dtype=torch.uint8)
        signs = 2.0 * self.code.encode(self.bits) - 1
        self.llrs = 2 * snr * signs + 2 * snr**0.5 * torch.randn(signs.shape, generator=rng)
        found = self.decode()
        self.errors, self.iterations = self.wrong(found.bits), float(found.iterations.float().mean())
        graph = BaseGraph.of(self.inner.shifts, self.inner.z) if isinstance(self.inner, LdpcCode) else self.inner.graph
        self.updates = len(self.bits) * self.iterations * len(graph.columns) * graph.z  # of an edge

    def decode(self) -> Decoded:
        return self.code.decode(self.llrs)

    def wrong(self, bits: torch.Tensor) -> int:
        """How many codewords are."""
        return int((bits[:, : self.code.k] != self.bits).any(1).sum())


def parity_checks(code: QuasiCyclicCode) -> sparse.csr_matrix:
    """The matrix [check, bit of a codeword]."""
    graph = code.graph
    checks = graph.layers[:, None] * graph.z + np.arange(graph.z)
    ones = np.ones(checks.size), (checks.ravel(), graph.places().ravel())
    return sparse.csr_matrix(ones, shape=(checks.max() + 1, graph.width * graph.z))[:, code.places]


def codes() -> Iterator[str]:
    """Our times include quantising the LLRs, the parity checks after each iteration, and DVB-S2's BCH decoder."""
    nr = Noisy(*NR)
    for values in CODES:
        yield from _rows(Noisy(*values), nr)


def _rows(ours: Noisy, nr: Noisy) -> Iterator[str]:
    peer = torch.no_grad()(LDPCBPDecoder(parity_checks(ours.inner), num_iter=ITERATIONS))
    errors = ours.wrong(peer(ours.llrs))
    require(ours.errors <= errors + 1 and errors <= len(ours.bits) / 2, ours.name)
    cost, theirs = race((ours.decode, 10), (lambda: peer(ours.llrs), 1), rounds=2)
    each = median(theirs.seconds) / ITERATIONS / (median(cost.seconds) / ours.iterations)
    check = f"errors: {ours.errors}, {errors}; {each:.0f}× for each iteration"
    yield row(f"{ours.name}, {len(ours.bits)} codewords", f"Sionna, {ITERATIONS} iterations", cost, theirs, check)

    cost, nr_cost = race((ours.decode, 3), (nr.decode, 3), rounds=15)
    scaled = cost.scaled(1e8 / ours.updates), nr_cost.scaled(1e8 / nr.updates)
    check = f"iterations: {ours.iterations:.1f}, {nr.iterations:.1f}"
    yield row("the same, for 1e8 updates of an edge", "our 5G code", *scaled, check)
