"""Two checks of learned ofdm waveforms, as rows of a Markdown table.

`floor` counts errors at a high SNR on channels that no `umi` experiment trains or is measured on.
`code-rate` lets the waveform and its clipped baseline each take the code rate that suits it.
"""

import argparse
from functools import cache

import torch

from transceiver import Waveform, train
from transceiver.core.randomness import stream
from transceiver.impairments.multipath_umi import COUNT
from transceiver.measure.intervals import mean_with_interval
from transceiver.systems import find_system
from transceiver.systems.ofdm.decoding import decode_grids
from transceiver.systems.ofdm.link import channels
from transceiver.systems.ofdm.schemes import link_of

SYSTEM = find_system("ofdm")
FLOOR_SNR_DB = 30
FIRST_PERCENT, STEP_PERCENT, CHOOSING_GRIDS = 58, 2, 256  # of the search for a code rate


def by_grid(waveform: Waveform, changes: dict[str, object], gains: torch.Tensor) -> dict[str, torch.Tensor]:
    """The columns, for a grid through each of these channels."""
    settings = SYSTEM.settings_of(waveform, changes)
    return decode_grids(link_of(waveform, settings), gains, settings.snr_db, stream(0, "evaluation", "cpu"))


def floor(waveform: Waveform) -> str:
    """`umi` takes the first half of the channels with no line of sight. These are the second half."""
    fresh = channels(SYSTEM.settings_of(waveform, {"channel": "umi-nlos"}), "test")[COUNT // 2 :]
    found = by_grid(waveform, {"snr_db": FLOOR_SNR_DB}, fresh)
    failed = f"{int((found['bler'] > 0).sum())} of {len(fresh)} channels"
    return f"{failed} | BLER {found['bler'].mean():.1e} | BER {found['ber'].mean():.1e}"


def code_rate(waveform: Waveform) -> str:
    """The rates are chosen on training channels. The baseline is tuned at the rate that suits the learned waveform."""
    rate, ours = _at_best_rate(waveform)
    baseline = SYSTEM.baselines(SYSTEM.settings_of(waveform, {"code.rate": rate}))[-1]
    their_rate, theirs = _at_best_rate(train(baseline.changed(), system=SYSTEM.name))
    return f"{rate} | {ours} | {their_rate} | {theirs}"


def _at_best_rate(waveform: Waveform) -> tuple[float, str]:
    settings = SYSTEM.settings_of(waveform, {})

    @cache
    def goodput(percent: int) -> float:
        found = by_grid(waveform, {"code.rate": percent / 100}, channels(settings, "training")[:CHOOSING_GRIDS])
        return float(found["codeword_goodput"].mean())

    best = FIRST_PERCENT
    while (better := max(best, best - STEP_PERCENT, best + STEP_PERCENT, key=goodput)) != best:
        best = better
    found = by_grid(waveform, {"code.rate": best / 100}, channels(settings, "test")[: settings.evaluation.grids])
    mean, low, _ = mean_with_interval(found["codeword_goodput"])
    return best / 100, f"{mean:.3f} ±{mean - low:.3f}"


if __name__ == "__main__":
    checks = {"floor": floor, "code-rate": code_rate}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("check", choices=checks)
    parser.add_argument("waveforms", nargs="+", metavar="WAVEFORM.json")
    arguments = parser.parse_args()
    for one in map(Waveform.load, arguments.waveforms):
        limits = f"{one.settings['papr_limit_db']} | {one.settings['aclr_limit_db']}"
        print(f"| {limits} | {checks[arguments.check](one)} |", flush=True)
