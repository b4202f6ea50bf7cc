"""The estimate of rare errors against counting: whether it is right, and how much quicker."""

import argparse
import math
import os

os.environ["OMP_NUM_THREADS"] = "1"

from collections.abc import Iterator
from statistics import mean, stdev

import numpy as np
from numpy.typing import NDArray

from benchmarks.timing import Cost, require, row
from transceiver import Waveform, evaluate, train
from transceiver.api import Measurement
from transceiver.core.randomness import stream
from transceiver.link.coded_link import CodedLink
from transceiver.link.link import Link
from transceiver.measure.bler import measure_bler
from transceiver.measure.tally import Tally
from transceiver.measure.target import Target
from transceiver.systems import find_system

PLAIN = {"learn": "none", "constellation": "qam", "demapper": "aod", "papr_limit_db": None, "code.length": 1026}
PLAIN |= {"phase_noise.tx": "none", "phase_noise.rx": "none", "frame.ptrs_groups": 1, "frame.ptrs_symbols": 128}
LINKS = {
    "slips": lambda: Waveform.load("220ghz"),
    "floor": lambda: train(PLAIN | {"code.rate": "8/9"}),
    "neither": lambda: train(PLAIN | {"code.outer": "bch"}),
}
COUNTED_ERRORS, FOLLOWED_ERRORS = {1e-4: 60, 1e-5: 20}, {1e-4: 20, 1e-5: 30}
SEEDS = 5


def estimate(waveform: Waveform, bler: float, errors: int, seed: int = 0) -> Measurement:
    """As a user would."""
    care = {"target_bler": bler, "method": "estimated", "errors": errors}
    return evaluate(waveform, {"evaluation": care, "seed": seed})


def coded_link(waveform: Waveform) -> CodedLink:
    """With noise that no estimate has met."""
    settings = find_system(waveform.system).settings_of(waveform, {})
    return CodedLink(Link.of(waveform, settings), stream(SEEDS, "evaluation", "cpu"))


def log_bler(found: Measurement, ebn0_db: float, end: str = "y") -> float:
    """Of its curve, or of that curve's `low` or `high` end."""
    curve = found.curves["bler"]
    return float(np.interp(ebn0_db, curve.x_db, np.log(np.maximum(getattr(curve, end), 1e-12))))


def proof(name: str, bler: float) -> str:
    """Counts where the estimates say on average that the BLER is reached. Their slope turns what is counted into dB."""
    waveform = LINKS[name]()
    found = [estimate(waveform, bler, FOLLOWED_ERRORS[bler], seed) for seed in range(SEEDS)]
    found_db = [one["required_ebn0_db"] for one in found]
    coded, at_db = coded_link(waveform), mean(found_db)
    tally, wrong_bits = Tally(coded.span), []
    while tally.errors < COUNTED_ERRORS[bler]:
        wrong = coded.wrong_shares(at_db)
        tally.add(wrong > 0)
        wrong_bits += [*wrong[wrong > 0] * coded.code.k]
    slope = (
        mean(log_bler(one, db - 0.1) - log_bler(one, db + 0.1) for one, db in zip(found, found_db, strict=True)) / 0.2
    )
    true_db, low_db, high_db = (at_db + math.log(rate / bler) / slope for rate in (tally.rate, *tally.interval))
    ends = [(one["required_ebn0_low_db"], one["required_ebn0_high_db"] or math.inf) for one in found]
    cells = [
        f"{name} | {bler:g} | {np.median(wrong_bits):.0f} | {true_db:.2f} ±{(high_db - low_db) / 2:.2f}",
        f"{at_db:.2f} | {stdev(found_db):.2f} | ±{np.median([high - low for low, high in ends]) / 2:.2f}",
        f"{sum(low < true_db < high for low, high in ends)} of {SEEDS}",
    ]
    return f"| {' | '.join(cells)} |"


def cost() -> Iterator[str]:
    """A count is to be as precise as the estimate. Its codewords are timed in a sample."""
    waveform, bler, ours, sample = Waveform.load("120ghz"), 1e-5, Cost(), Cost()
    found = ours.time(lambda: estimate(waveform, bler, 100))
    coded, at_db, rng = coded_link(waveform), found["required_ebn0_db"], np.random.default_rng(0)
    sample.time(lambda: coded.wrong_shares(at_db), 200)
    errors = round((2 * 1.96 / (log_bler(found, at_db, "high") - log_bler(found, at_db, "low"))) ** 2)

    def simulate(ebn0_db: float) -> NDArray[np.bool_]:
        """Fails as the estimated curve says, which is enough to see how many codewords the search sends."""
        return rng.random(2000) < math.exp(log_bler(found, ebn0_db) - 2 * max(ebn0_db - at_db - 0.3, 0))

    search = measure_bler(simulate, at_db - 2, errors, 10**9, target=Target(bler))
    require(abs(search.required_db - at_db) < 0.5, "the search ended elsewhere")
    for against, codewords in (("the search by counting", search.codewords), ("counting at one Eb/N0", errors / bler)):
        theirs = sample.scaled(codewords / coded.codewords)
        yield row("the Eb/N0 for a BLER of 1e-5", against, ours, theirs, f"as good as {errors} errors")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--link", action="append", choices=LINKS, help="by default all")
    names = parser.parse_args().link or LINKS
    print("| link | BLER | wrong bits | counted | estimated | scatter | interval | hold the count |")
    print("|---" * 8 + "|")
    for name in names:
        for bler in COUNTED_ERRORS:
            print(proof(name, bler), flush=True)
