"""What `sweep analyse` loses by having to synchronise, and how fast it is. It takes about five minutes."""

import os

os.environ["OMP_NUM_THREADS"] = "1"

import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch
from scipy.fft import next_fast_len

from benchmarks.timing import Cost, chosen_cases
from examples.bench.emulate import Bench
from transceiver import Waveform, analyse
from transceiver.bench.layout import FRAMES, Layout
from transceiver.bench.receiver import FrameReceiver
from transceiver.bench.scoring import Score
from transceiver.core.units import to_db
from transceiver.impairments.oscillator.description import spectrum
from transceiver.systems import find_system

WAVEFORMS = ("120ghz", "220ghz-peak")
LOOPS, RECORDINGS = 8, 3
ABOVE_STATED_DB = (0, 0.2, 0.4)
SYMBOL_RATE_HZ = 3.93e9
WORST = {"carrier_offset_hz": 39.3e6, "clock_offset_ppm": -100, "sample_rate_hz": 1.4 * 3.93e9, "mirrored": True}


def prepared(name: str) -> tuple[Waveform, Layout, np.ndarray, Bench]:
    """With the test signal, and a bench that has the waveform's own oscillators and the SNR that it is said to need."""
    waveform = Waveform.load(name)
    settings = find_system(waveform.system).settings_of(waveform, {})
    layout, ends = Layout(waveform, settings), (settings.phase_noise.tx, settings.phase_noise.rx)
    bench = Bench(
        symbol_rate_hz=settings.symbol_rate_ghz * 1e9,
        snr_db=waveform.measured["required_ebn0_db"] + to_db(settings.bits_per_channel_use),
        phase_noise=lambda offset_hz: sum(spectrum(end)(offset_hz, settings.carrier_ghz * 1e9) for end in ends),
    )
    return waveform, layout, layout.loop.samples(layout.whole(0)).numpy(), bench


@torch.no_grad()
def synchronised(layout: Layout, loop: np.ndarray, bench: Bench) -> dict:
    """The same receiver, given the true timing, no offsets, and the waveform's own receive filter."""
    played = np.resize(loop, next_fast_len(LOOPS * len(loop)))
    signal = replace(bench, carrier_offset_hz=0).radio(played, 4 * SYMBOL_RATE_HZ).astype(np.complex64) / 2
    link, period, count = layout.link, len(loop) // 4, layout.span + layout.prefix + len(layout.preamble)
    pulses = link.modulator
    symbols = pulses.rx_filter.decimate(torch.from_numpy(signal)[None], pulses.delay - pulses.peak, LOOPS * period)[0]
    receiver, score = FrameReceiver(layout), Score(layout)
    for start in (loop * period + frame * layout.span for loop in range(LOOPS) for frame in range(FRAMES)):
        score.add(receiver(symbols[start : start + count], torch.ones(count, dtype=torch.complex64)))
    return score.columns()


def loss():
    print("| waveform | stated Es/N0 | perfect synchronisation | all offsets at their limits |\n" + "|---" * 4 + "|")
    for name in WAVEFORMS:
        waveform, layout, loop, usual = prepared(name)

        def analysed(bench, waveform=waveform, loop=loop):
            samples, rate_hz = replace(bench, **WORST).record(loop, 4 * SYMBOL_RATE_HZ, LOOPS)
            return analyse(samples, waveform, sample_rate_hz=rate_hz)

        cells = []
        for receive in (lambda bench, layout=layout, loop=loop: synchronised(layout, loop, bench), analysed):
            blers = []
            for more_db in ABOVE_STATED_DB:
                rows = [receive(replace(usual, snr_db=usual.snr_db + more_db, seed=n)) for n in range(RECORDINGS)]
                blers.append(sum(row["codeword_errors"] for row in rows) / sum(row["codewords"] for row in rows))
            slope, start = np.polyfit(ABOVE_STATED_DB, np.log(blers), 1, w=np.sqrt(blers))
            cells.append(f"{usual.snr_db + (np.log(0.01) - start) / slope:.2f}")
            print(name, blers, file=sys.stderr)
        print(f"| `{name}` | {usual.snr_db:.2f} | {' | '.join(cells)} |", flush=True)


def speed():
    print("| waveform | samples | seconds | million samples a second | memory added, MB |\n" + "|---" * 5 + "|")
    for name, sizes in zip(WAVEFORMS, ((10**7, 10**8), (10**8,)), strict=True):
        waveform, _, loop, usual = prepared(name)
        bench = replace(usual, snr_db=usual.snr_db + 0.5, carrier_offset_hz=0)
        piece = bench.radio(np.tile(loop, 2), 4 * SYMBOL_RATE_HZ).astype(np.complex64)  # it is periodic
        analyse(piece[: len(loop) // 2], waveform, sample_rate_hz=4 * SYMBOL_RATE_HZ)
        for size in sizes:
            with tempfile.TemporaryDirectory() as folder:
                with (path := Path(folder, "recording.raw")).open("wb") as file:
                    for start in range(0, size, len(piece)):
                        piece[: size - start].tofile(file)
                cost, began = Cost(), time.perf_counter()
                options = {"sample_rate_hz": 4 * SYMBOL_RATE_HZ, "sample_type": "cf32"}
                cost.weigh(lambda path=path, waveform=waveform, options=options: analyse(path, waveform, **options))
                seconds = time.perf_counter() - began
            print(f"| `{name}` | {size:,} | {seconds:.1f} | {size / seconds / 1e6:.1f} | {cost.megabytes:.0f} |")


CASES = {"loss": loss, "speed": speed}

if __name__ == "__main__":
    for case in chosen_cases(CASES, __doc__):
        CASES[case]()
