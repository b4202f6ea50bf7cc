"""`analyse` counts the frames that it lost, and says whether a recording meets the waveform's target."""

import html
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from examples.bench.emulate import Bench, synthesisers
from transceiver import analyse, train
from transceiver.export import export_files

RATE_HZ = 4 * 3.93e9
STANDARD = {"learn": "none", "papr_limit_db": None, "aclr_limit_db": None, "demapper": "pnd-lpn"}
BENCH = Bench(snr_db=20, sample_rate_hz=1.4 * 3.93e9)
FRAME = round(1.4 * (64 + 4096 + 31 * 544))  # samples, with a preamble


def loop_of(waveform):
    return np.frombuffer(export_files(waveform, ["awg"])["awg.sigmf-data"], np.complex64)


@pytest.fixture(scope="module")
def waveform(tiny):
    return train(tiny | STANDARD)


@pytest.fixture(scope="module")
def loop(waveform):
    return loop_of(waveform)


@pytest.fixture(scope="module")
def recorded(loop):
    """15 whole frames, of which the nth begins near sample (n + 1/2) FRAME."""
    samples, rate_hz = BENCH.record(loop, RATE_HZ, 2)
    return samples[10_000:], rate_hz


def faded(samples, start, stop):
    """Only the recorder's offset and some noise are left."""
    samples, noise = samples.copy(), np.random.default_rng(0).normal(scale=0.004, size=(stop - start, 2)) @ [1, 1j]
    samples[start:stop] = 0.02 + noise
    return samples


@pytest.mark.parametrize(("frames", "lost"), [(4, 5), (10, 11)])
def test_a_fade_counts_also_across_the_loop_s_end(frames, lost, recorded, waveform):
    samples, rate_hz = recorded
    found = analyse(faded(samples, 3 * FRAME, (3 + frames) * FRAME), waveform, sample_rate_hz=rate_hz)
    assert found["bler"] == pytest.approx(lost / 15)
    assert (found["frames"], found["lost_frames"], found["meets_target"]) == (15, lost, False)
    assert found["likely_cause"] == f"a fade or an interruption of the signal (in {lost} of 15 frames)"


@pytest.mark.parametrize(
    ("cuts", "length", "lost"),
    [([*range(2, 8), *range(9, 16)], 3000, 13), ([3], 3 * FRAME + 99, 4)],
    ids=["many", "long"],
)
def test_frames_with_dropped_samples_count(cuts, length, lost, recorded, waveform):
    samples, rate_hz = recorded
    dropped = np.concatenate([cut * FRAME + np.arange(length) for cut in cuts])
    found = analyse(np.delete(samples, dropped), waveform, sample_rate_hz=rate_hz)
    assert found["bler"] == pytest.approx(lost / 15)
    assert found["likely_cause"].endswith(f"dropped samples (in {lost} of 15 frames)")


@pytest.mark.parametrize("end", ["first", "last"])
def test_frames_that_are_lost_up_to_an_end_count_but_silence_there_does_not(end, recorded, waveform):
    samples, rate_hz = recorded[0][: 9 * FRAME], recorded[1]
    start, stop = (0, 5 * FRAME) if end == "first" else (4 * FRAME, 9 * FRAME)
    dropped = (np.arange(start, stop - 100, 4000)[:, None] + np.arange(100)).ravel()
    found = analyse(np.delete(samples, dropped), waveform, sample_rate_hz=rate_hz)
    assert (found["lost_frames"] in (4, 5), found["meets_target"]) == (True, False)
    assert "dropped samples" in found["likely_cause"]
    assert analyse(faded(samples, start, stop), waveform, sample_rate_hz=rate_hz)["lost_frames"] == 0


@pytest.mark.slow
@pytest.mark.parametrize("cause", ["fade", "dropped samples"])
def test_a_fault_within_one_frame_is_named_and_not_measured_as_hardware(cause, recorded, waveform):
    samples, rate_hz = recorded[0][: 6 * FRAME], recorded[1]
    spoilt = faded(samples, 3 * FRAME, 3 * FRAME + 9000) if cause == "fade" else np.delete(samples, 3 * FRAME)
    found = analyse(spoilt, waveform, sample_rate_hz=rate_hz)
    assert (found["lost_frames"], found["meets_target"]) == (0, False)
    assert cause in found["likely_cause"]
    assert found["snr_db"] == pytest.approx(analyse(samples, waveform, sample_rate_hz=rate_hz)["snr_db"], abs=0.1)
    assert found["clock_offset_ppm"] == pytest.approx(35, abs=0.3)


def test_a_pause_between_two_loops_loses_nothing(loop, waveform):
    played = np.r_[loop[-len(loop) // 4 :], np.zeros(len(loop) // 3), loop[: len(loop) // 4]]
    samples, rate_hz = BENCH.record(played, RATE_HZ, 1)
    found = analyse(samples, waveform, sample_rate_hz=rate_hz)
    assert (found["frames"], found["bler"]) == (2, 0)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"snr_db": 10}, "too little SNR"),
        ({"phase_noise": lambda offset_hz: 10 * synthesisers(offset_hz)}, "phase noise"),
        ({"snr_db": 14, "phase_noise": None, "echoes": ((0.66, -2, 60),)}, "the frequency response"),
    ],
)
def test_what_spoils_every_frame_is_named(changes, cause, loop, waveform):
    samples, rate_hz = replace(BENCH, **changes).record(loop, RATE_HZ, 0.3)
    assert analyse(samples, waveform, sample_rate_hz=rate_hz)["likely_cause"].startswith(cause)


@pytest.mark.slow
def test_lost_frames_count_at_a_low_snr_with_long_codewords_and_every_stage(tiny):
    stages = {"peak_reduction.method": "clip", "papr_limit_db": 4, "equaliser.method": "mmse", "receiver.iterations": 1}
    code = {"bits_per_symbol": 2, "constellation": "qam", "code.rate": 1 / 3, "code.length": 12000}
    waveform = train(tiny | STANDARD | stages | code | {"training.steps": 2})
    samples, rate_hz = replace(BENCH, snr_db=3, mirrored=True).record(loop_of(waveform), RATE_HZ, 0.8)
    found = analyse(np.delete(samples[10_000:], 3 * FRAME + np.arange(FRAME + 99)), waveform, sample_rate_hz=rate_hz)
    assert (found["frames"], found["lost_frames"], found["mirrored"]) == (6, 2, True)
    assert found["bler"] == pytest.approx(2 / 6)


def test_the_first_line_and_the_page_give_the_verdict(recorded, waveform, sweep):
    (samples, rate_hz), target = recorded, "the waveform's target BLER of 0.01"
    Path("w.json").write_text(waveform.to_json())

    def analysed(samples, *more):
        np.save("r.npy", samples)
        return sweep("analyse", "r.npy", "--waveform", "w.json", "--sample-rate-hz", rate_hz, *more).stdout

    assert analysed(samples[: 6 * FRAME]).startswith(f"The recording meets {target}.\n")
    assert analysed(samples[: 3 * FRAME]).startswith(f"The recording meets {target} so far, but it is too short")
    assert json.loads(analysed(samples[: 3 * FRAME], "--json"))["meets_target"] is None
    first, second = analysed(faded(samples[: 6 * FRAME], 2 * FRAME, 3 * FRAME), "--out", "m").splitlines()[:2]
    assert first.startswith(f"The recording does not meet {target}. The likely cause is a fade")
    assert "2 of 5 frames were lost" in second
    assert first in html.unescape(Path("m/analysis.html").read_text())
