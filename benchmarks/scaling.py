"""Ten times the work, against itself. The ratio should be at most 10."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import torch

from benchmarks.sweeps import run_sweep, write_experiment
from benchmarks.timing import race, row
from benchmarks.training import trainer_for
from transceiver.link.coded_link import CodedLink
from transceiver.measure.tally import Tally

TINY = {
    "bits_per_symbol": 2,
    "demapper": "aod",
    "filter_span": 8,
    "papr_limit_db": None,
    "aclr_limit_db": None,
    "training.steps": 20,
    "evaluation.errors": 5,
    "evaluation.power_samples": 8e6,
}
PARTS = {
    "peak_reduction.method": "learned",
    "predistortion.method": "polynomial",
    "converters.dac_bits": 8,
    "iq_imbalance.rx.gain_db": 0.2,
    "amplifier.model": "rapp",
    "amplifier.backoff_db": 5,
    "channel.ripple_db": 2,
    "phase_tracking": "decision-directed",
    "receiver.iterations": 2,
}


def scaling() -> Iterator[str]:
    """In block length, in codewords and in trials."""
    yield from _link("plain", {})
    yield from _link("with parts", PARTS)
    costs = []
    for trials in (8, 80):
        with tempfile.TemporaryDirectory() as scratch:
            write_experiment(Path(scratch), TINY | {"seed": list(range(trials))})
            costs.append(run_sweep(Path(scratch)))
    yield row("sweep of 8 tiny trials", "80", *costs, "")


def _link(label: str, parts: dict[str, object]) -> Iterator[str]:
    trainers = [trainer_for(parts | {"frame.symbols": 4096 * n, "frame.ptrs_groups": 32 * n}) for n in (1, 10)]
    for trainer in trainers:
        next(trainer.run())
    costs = race(*((trainer.take_step, 5) for trainer in trainers))
    yield row(f"update, 4096 symbols, {label}", "40,960 symbols", *costs, "")

    coded = CodedLink(trainers[0].model.finished_link().requires_grad_(False), torch.Generator().manual_seed(0))

    def count(codewords: int) -> None:
        tally = Tally(coded.span)
        while tally.codewords < codewords:
            tally.add(coded.failures(16.0))

    count(1)
    costs = race((lambda: count(1000), 1), (lambda: count(10_000), 1), rounds=3)
    yield row(f"BLER from 1000 codewords, {label}", "10,000", *costs, "")
