"""What each part of a front end costs a finished waveform, such as the winner of `backhaul`."""

import argparse
import os

os.environ["OMP_NUM_THREADS"] = "1"

from concurrent.futures import ProcessPoolExecutor
from functools import partial

from transceiver import Waveform, evaluate, train
from transceiver.core.notes import notes
from transceiver.link.evaluation import measure_waveform
from transceiver.systems import find_system

SYSTEM = find_system("single-carrier")
FRONT_END = ("spectrum_mask", "predistortion", "converters", "iq_imbalance", "upconverter", "amplifier", "channel")
DEFAULTS = SYSTEM.settings().flat()


def off(*groups: str) -> dict[str, object]:
    """The settings of these groups, at their defaults."""
    return {key: value for key, value in DEFAULTS.items() if key.partition(".")[0] in groups}


# These leave the back-off as it is.
RECEIVER_SIDE = {
    "nothing": {},
    "no phase noise": {"phase_noise.tx": "none", "phase_noise.rx": "none"},
    "no echoes or ripple": off("upconverter", "channel"),
    "no IQ imbalance or leakage": off("iq_imbalance"),
    "ideal converters": off("converters"),
    "no equaliser": {"equaliser.method": "none"},
}
# For these it is found anew.
TRANSMITTER_SIDE = {"no mask": off("spectrum_mask"), "no predistortion": off("predistortion")}
FOR_THE_IDEAL_LINK = "trained for the ideal link"


def line(waveform: Waveform, change: str) -> str:
    """One row of the table."""
    if change == FOR_THE_IDEAL_LINK:
        limits = {"aclr_limit_db": DEFAULTS["aclr_limit_db"], "objective": "peak_ebn0_db"}
        ideal = train(waveform.settings | off(*FRONT_END) | limits)
        real = {key: waveform.settings[key] for key in off(*FRONT_END)}
        found = evaluate(ideal, real | {"aclr_limit_db": None})
    elif change in TRANSMITTER_SIDE:
        found = evaluate(waveform, TRANSMITTER_SIDE[change])
    else:  # not through the public function, which would tune the predistorter anew
        changes = RECEIVER_SIDE[change] | {"amplifier.backoff_db": waveform.measured["backoff_db"]}
        found = measure_waveform(waveform, SYSTEM.settings_of(waveform, changes), "cpu").evaluation.scalars
    total, half = found["total_degradation_db"], SYSTEM.metrics["total_degradation_db"].half_interval
    shown = "not reached" if total is None else f"{total:.2f} ±{half('total_degradation_db', found) or 0:.2f}"
    margin = f"{found['mask_margin_db']:.1f}" if "mask_margin_db" in found else ""
    return f"| {change} | {shown} | {found['backoff_db']:.2f} | {margin} |"


if __name__ == "__main__":
    notes.setLevel("ERROR")  # whole groups of settings are passed on, and some of them are idle
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("waveform", type=Waveform.load)
    rows = partial(line, parser.parse_args().waveform)
    print("| change | total degradation, dB | back-off, dB | mask margin, dB |\n" + "|---" * 4 + "|")
    with ProcessPoolExecutor() as pool:
        for row in pool.map(rows, [FOR_THE_IDEAL_LINK, *TRANSMITTER_SIDE, *RECEIVER_SIDE]):
            print(row, flush=True)
