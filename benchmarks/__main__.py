"""Runs the benchmarks, and prints a Markdown table."""

import os

os.environ["OMP_NUM_THREADS"] = "1"  # a trial has one core, so that is what both sides get

from benchmarks import codes, coding, families, ofdm, rare, scaling, shaping, sweeps, tracking, training
from benchmarks.timing import chosen_cases

CASES = {
    "step": training.step,
    "decoding": coding.decoding,
    "codes": codes.codes,
    "link": coding.link,
    "families": families.families,
    "tracker": tracking.tracker,
    "rare": rare.cost,
    "schedule": training.schedule,
    "trial": sweeps.trial,
    "sweep": sweeps.sweep,
    "scaling": scaling.scaling,
    "fourier": shaping.step,
    "reservation": ofdm.reservation,
    "ofdm": ofdm.step,
}

if __name__ == "__main__":
    names = chosen_cases(CASES, __doc__)
    print("| work | against | ours | theirs | ratio (range) | peak MB: ours, theirs | same answer |")
    print("|---" * 7 + "|")
    for name in names:
        for row in CASES[name]():
            print(row, flush=True)
