"""The training step, and the whole way to a feasible waveform."""

import math
import sys
import warnings
from collections.abc import Callable, Iterator
from statistics import median

import torch
from torch import Tensor

from benchmarks.peer import SionnaLink
from benchmarks.timing import Cost, race, require, row
from transceiver.link.link import Link
from transceiver.link.settings import SingleCarrierSettings
from transceiver.parts import Demapper
from transceiver.systems import find_system
from transceiver.training.trainer import Trainer

SYSTEM = find_system("single-carrier")
PATIENCE = 12  # the paper's schedule is stopped after this many times our time

DEMAPPERS = [part.name for part in SingleCarrierSettings.known_parts(Demapper)]


def trainer_for(settings: dict[str, object]) -> Trainer:
    """At 220 GHz, and otherwise the defaults."""
    return SYSTEM.trainer(SYSTEM.settings.parse({"carrier_ghz": 220} | settings), "cpu")


def step() -> Iterator[str]:
    """Forward and backward over 10 blocks. Both sides get the same bits and noise, drawn beforehand."""
    for demapper in DEMAPPERS:
        yield from _step(demapper)


def _step(demapper: str) -> Iterator[str]:
    rng = torch.Generator().manual_seed(0)
    model = trainer_for({"demapper": demapper}).model
    model.prepare(rng)
    link, weights = model.link, list(model.parameters())
    labels, disturbance = link.random_labels(10, rng), link.disturbance(10, rng)
    variance = link.noise_variance(torch.linspace(11, 13, 10))
    bits, peer = link.constellation.bits[labels].flatten(1), SionnaLink(link)

    def answer(loss: Tensor) -> Tensor:
        return torch.cat(
            [loss.detach()[None], *(gradient.flatten() for gradient in torch.autograd.grad(loss, weights))]
        )

    def ours() -> Tensor:
        return answer(link.receiver.demapper.loss(link(labels, variance, rng, disturbance), link.constellation, labels))

    def peer_loss() -> Tensor:
        entropy = torch.nn.functional.binary_cross_entropy_with_logits(peer(bits, variance, disturbance), bits)
        return entropy * link.settings.bits_per_symbol / math.log(2)

    def stepping(loss: Callable[[], Tensor]) -> Callable[[], Tensor]:
        return lambda: peer.refresh() or answer(loss())

    torch.compiler.reset()
    peers, checks, expected = (
        {"Sionna": stepping(peer_loss), "Sionna, compiled": stepping(torch.compile(peer_loss))},
        {},
        ours(),
    )
    for name, work in list(peers.items()):
        try:
            with warnings.catch_warnings(action="ignore"):
                found = work()
        except Exception as error:  # torch.compile needs a C++ compiler that can take what it writes
            print(f"{name} does not run here for {demapper}: {type(error).__name__}", file=sys.stderr)
            del peers[name]
            continue
        difference = float((found - expected)[1:].norm() / expected[1:].norm())
        require(abs(found[0] - expected[0]) < 1e-4 and difference < 5e-3, f"{name}, {demapper}: {difference}")
        checks[name] = f"gradients within {difference:.0e}"
    cost, *peer_costs = race((ours, 10), *((work, 1) for work in peers.values()))
    for name, peer_cost in zip(peers, peer_costs, strict=True):
        yield row(f"step, {demapper}", name, cost, peer_cost, checks[name])


def schedule() -> Iterator[str]:
    """The paper's schedule runs until, with 0.05 dB more, its loss is as low as our median and it is feasible."""
    ours, losses = Cost(), []
    for seed in range(3):
        trainer = trainer_for({"seed": seed})
        ours.time(lambda trainer=trainer: list(trainer.run()))
        require(_feasible(trainer), "the fast schedule broke a limit")
        losses.append(_loss(trainer.model.link, 12.0))

    paper, slices = trainer_for({"training.schedule": "paper"}), Cost()
    reports, as_good = paper.run(), False
    while not as_good and sum(slices.seconds) < PATIENCE * median(ours.seconds):
        slices.time(lambda: next(reports), repeats=10)
        slices.seconds[-1] *= 10
        loss = _loss(paper.model.link, 12.05)
        as_good = loss <= median(losses) and _feasible(paper)
    check = f"{'yes' if as_good else 'stopped short'} at step {paper.step}: loss {median(losses):.3f}, {loss:.3f}"
    yield row("training, nnd", "the paper's schedule", ours, Cost([sum(slices.seconds)]), check)


@torch.no_grad()
def _loss(link: Link, ebn0_db: float) -> float:
    """On the same 100 blocks every time."""
    rng = torch.Generator().manual_seed(1)
    labels = link.random_labels(100, rng)
    received = link(labels, link.noise_variance(torch.full((100,), ebn0_db)), rng)
    return float(link.receiver.demapper.loss(received, link.constellation, labels))


def _feasible(trainer: Trainer) -> bool:
    rng = torch.Generator().manual_seed(2)
    aclr_db, papr_db = trainer.model.check(rng)["aclr_db"], trainer.model.transmissions(rng)[0].power.level_db()
    return aclr_db <= trainer.model.limits["aclr_db"] and papr_db <= trainer.model.limits["papr_db"]
