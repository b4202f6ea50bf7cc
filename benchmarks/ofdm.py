"""Tone reservation beside a convex solver, and a training step of the ofdm system."""

from collections.abc import Iterator

import numpy as np
import torch

from benchmarks.convex import least_peak
from benchmarks.timing import Cost, race, require, row
from transceiver.settings.base import flatten
from transceiver.signal.ofdm import to_signal
from transceiver.systems import find_system
from transceiver.transmitter.standard_constellations import qam
from transceiver.transmitter.tone_reservation import reserve_tones

SYMBOLS, SOLVED, ROUNDS = 112, 10, 5  # at once, as a measurement takes them; of those, by the solver in a round


def reservation() -> Iterator[str]:
    """For each OFDM symbol. The solver is timed with CVXPY's work on the problem, and without."""
    rng = torch.Generator().manual_seed(0)
    for tones in (4, 16, 32):
        ours, whole, alone, worst_db = Cost(), Cost(), Cost(), 0.0
        for _ in range(ROUNDS):
            symbols = torch.from_numpy(qam(4)).to(torch.complex64)[torch.randint(16, (SYMBOLS, 75), generator=rng)]
            reserved = torch.rand(symbols.shape, generator=rng).argsort(1) < tones
            sent = ours.time(lambda s=symbols, r=reserved: reserve_tones(s, r, 5))
            pairs = list(zip(symbols[:SOLVED].numpy(), reserved[:SOLVED].numpy(), strict=True))
            least, seconds = np.transpose(whole.time(lambda pairs=pairs: [least_peak(*pair, 5) for pair in pairs]))
            alone.seconds.append(seconds.sum())
            peaks = to_signal(sent[:SOLVED], 5).abs().square().amax(1).numpy()
            worst_db = max(worst_db, 10 * np.log10(peaks / least).max())
        require(worst_db < 0.05, f"{tones} tones: {worst_db} dB")
        for name, theirs in (("CVXPY with Clarabel", whole), ("Clarabel alone", alone)):
            costs = ours.scaled(1 / SYMBOLS), theirs.scaled(1 / SOLVED)
            yield row(f"reserving {tones} tones", name, *costs, f"within {worst_db:.3f} dB")


def step() -> Iterator[str]:
    """A whole update on 8 grids. The networks differ, so this compares costs and not answers."""
    system, size = find_system("ofdm"), {"passes": 0, "width": 128, "blocks": 5}
    both = {}, flatten({"transmitter": size, "receiver": size})
    trainers = [system.trainer(system.settings.parse(changes), "cpu") for changes in both]
    for trainer in trainers:
        trainer.model.prepare(torch.Generator().manual_seed(0))
        trainer.take_step()
    yield row("ofdm step", "the paper's networks", *race((trainers[0].take_step, 10), (trainers[1].take_step, 1)), "")
