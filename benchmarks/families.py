"""CP-OFDM on a fading channel beside Sionna's, and whole trials of each family beside a single carrier's."""

import math
import tempfile
from collections.abc import Iterator

import numpy as np
import torch
from sionna.phy import channel, ofdm
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder
from torch import Tensor, nn

from benchmarks.ofdm_peer import SionnaOfdm
from benchmarks.sweeps import run_to_end
from benchmarks.timing import Cost, race, require, row
from sweep.points import Point
from sweep.store.folder import Folder
from transceiver.link.coded_link import CodedLink
from transceiver.link.link import Link
from transceiver.systems import find_system

SYSTEM = find_system("single-carrier")
BURSTS, SUBCARRIERS, BITS, CODE_LENGTH = 8, 1980, 6, 5688  # so that a block holds two codewords
DESIGN = {
    "family": "cp-ofdm",
    "frame.symbols": SUBCARRIERS,
    "bits_per_symbol": BITS,
    "code.length": CODE_LENGTH,
    "constellation": "qam",
    "demapper": "aod",
    "channel.fading": "tdl-a",
    "frame.window_percent": 0,
    "phase_noise.tx": "none",
    "phase_noise.rx": "none",
}


class InTime(nn.Module):
    """Sionna's link by way of samples, at one for each subcarrier. Ours has four."""

    def __init__(self, link: Link) -> None:
        super().__init__()
        self.peer, self.rate_hz = SionnaOfdm(link, 1), link.info.symbol_rate_hz
        self.lags = channel.time_lag_discrete_time_channel(self.rate_hz, float(self.peer.paths.delays.max()))
        self.samples, taps = 2 * link.frame.length, self.lags[1] - self.lags[0] + 1
        self.modulator = ofdm.OFDMModulator(link.frame.prefix)
        self.demodulator = ofdm.OFDMDemodulator(SUBCARRIERS, self.lags[0], link.frame.prefix)
        self.apply_channel, self.steps = channel.ApplyTimeChannel(self.samples, taps), self.samples + taps - 1

    def forward(self, bits: Tensor, noise_variance: Tensor) -> Tensor:
        """The channel stands still, so its taps are worked out for one instant."""
        taps = channel.cir_to_time_channel(self.rate_hz, *self.peer.paths(len(bits), 1, 1.0), *self.lags)
        taps = taps.expand(*taps.shape[:-2], self.steps, -1)
        samples = self.apply_channel(self.modulator(self.peer.transmit(bits)), taps, noise_variance)
        return self.peer.receive(self.demodulator(samples), noise_variance)


def step() -> Iterator[str]:
    """Forward and backward over bursts of a DMRS and a block of data, each with fresh bits, channels and noise."""
    link, rng, variance = Link.standard(SYSTEM.settings.parse(DESIGN)), torch.Generator().manual_seed(0), 0.01
    sampled = InTime(link)

    def ours() -> float:
        labels = link.random_labels(BURSTS, rng)
        loss = link.receiver.demapper.loss(
            link(labels, torch.full((BURSTS,), variance), rng), link.constellation, labels
        )
        loss.backward()
        return loss.item()

    def theirs(peer: nn.Module) -> float:
        bits = torch.randint(2, (BURSTS, SUBCARRIERS * BITS), generator=rng).float()
        loss = nn.functional.binary_cross_entropy_with_logits(peer(bits, torch.tensor(variance)), bits)
        loss.backward()
        return loss.item() * BITS / math.log(2)

    losses = [
        np.mean([work() for _ in range(20)]) for work in (ours, lambda: theirs(sampled.peer), lambda: theirs(sampled))
    ]
    require(losses[0] < min(losses[1:]) < losses[0] + 0.5, f"the losses are {losses}")
    cost, *peers = race((ours, 10), (lambda: theirs(sampled.peer), 2), (lambda: theirs(sampled), 1))
    for name, peer, loss in zip(("a gain a subcarrier", "samples"), peers, losses[1:], strict=True):
        yield row(f"CP-OFDM step, {BURSTS} bursts", f"Sionna, {name}", cost, peer, f"loss: {losses[0]:.2f}, {loss:.2f}")


@torch.no_grad()
def coded() -> Iterator[str]:
    """Bits to decoded bits, against Sionna's quicker form."""
    link, rng = Link.standard(SYSTEM.settings.parse(DESIGN)), torch.Generator().manual_seed(0)
    ours, peer, (k, n) = CodedLink(link, rng), SionnaOfdm(link, 1), link.settings.code_size
    encoder, ebn0_db = LDPC5GEncoder(k, n, num_bits_per_symbol=BITS), 17.0
    decoder, variance = LDPC5GDecoder(encoder, num_iter=25), link.noise_variance(torch.tensor(ebn0_db))

    def theirs() -> Tensor:
        bits = torch.randint(2, (2 * BURSTS, k), generator=rng).float()
        filler = torch.randint(2, (BURSTS, SUBCARRIERS * BITS - 2 * n), generator=rng)
        llrs = peer(torch.cat([encoder(bits).view(BURSTS, -1), filler], 1), variance)
        return (decoder(llrs[:, : 2 * n].reshape(-1, n)) != bits).any(1)

    blers = np.mean([ours.failures(ebn0_db) for _ in range(30)]), np.mean([theirs().numpy() for _ in range(20)])
    require(blers[0] < blers[1] < blers[0] + 0.2, f"the BLERs are {blers}")
    cost, peer_cost = race((lambda: ours.failures(ebn0_db), 10), (theirs, 1))
    per_megabit = cost.scaled(1e6 / (ours.codewords * k)), peer_cost.scaled(1e6 / (2 * BURSTS * k))
    yield row("coded CP-OFDM, 1 Mbit", "Sionna, 25 iterations", *per_megabit, f"BLER: {blers[0]:.2f}, {blers[1]:.2f}")


def trials() -> Iterator[str]:
    """Each with the defaults and learned peak reduction, without which CP-OFDM could not meet the PAPR limit."""
    costs = {}
    with tempfile.TemporaryDirectory() as scratch:
        for index, family in enumerate(("single-carrier", "single-carrier", "dft-s-ofdm", "cp-ofdm")):
            values = {"family": family, "peak_reduction.method": "learned", "training.steps": None if index else 20}
            point, costs[family] = Point.of(SYSTEM, SYSTEM.settings.parse(values), "learned"), Cost()
            record = costs[family].time(lambda point=point: run_to_end(point, Folder.at(scratch) / point.trial_id))
            require(not index or bool(record.measured["feasible"]), f"{family} is not feasible")
    for family in ("dft-s-ofdm", "cp-ofdm"):
        yield row(f"a trial of {family}", "a single carrier's", costs[family], costs["single-carrier"], "")


def families() -> Iterator[str]:
    """All three."""
    for case in (step, coded, trials):
        yield from case()
