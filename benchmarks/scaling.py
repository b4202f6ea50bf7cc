"""Ten times the work, against itself. The ratio should be at most 10."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import torch

from benchmarks.sweeps import run_sweep, write_experiment
from benchmarks.timing import race, row
from benchmarks.training import trainer_for
from transceiver.measure.bler import Tally
from transceiver.systems.single_carrier.coded_link import CodedLink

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


def scaling() -> Iterator[str]:
    """In block length, in codewords and in trials."""
    trainers = [trainer_for({"frame.symbols": 4096 * n, "frame.ptrs_groups": 32 * n}) for n in (1, 10)]
    for trainer in trainers:
        next(trainer.run())
    yield row("update, 4096 symbols", "40,960 symbols", *race(*((trainer.take_step, 10) for trainer in trainers)), "")

    coded = CodedLink(trainers[0].model.link, torch.Generator().manual_seed(0))

    def count(codewords: int) -> None:
        tally = Tally(coded.span)
        while tally.codewords < codewords:
            tally.add(coded.failures(14.0))

    count(1)
    yield row(
        "BLER from 1000 codewords", "10,000", *race((lambda: count(1000), 1), (lambda: count(10_000), 1), rounds=3), ""
    )

    costs = []
    for trials in (8, 80):
        with tempfile.TemporaryDirectory() as scratch:
            write_experiment(Path(scratch), TINY | {"seed": list(range(trials))})
            costs.append(run_sweep(Path(scratch)))
    yield row("sweep of 8 tiny trials", "80", *costs, "")
