"""The ofdm system as it is sent, with a prefix, and against its fair baseline."""

import io
import json
import re

import numpy as np
import pytest
import torch
from scipy.signal import welch

from benchmarks.ofdm_floor import by_grid
from transceiver import InputError, Waveform, evaluate, train
from transceiver.export import export_files
from transceiver.systems import find_system
from transceiver.systems.ofdm.link import channels
from transceiver.systems.ofdm.schemes import link_of

SYSTEM = find_system("ofdm")
SMALL = {"frame.subcarriers": 25, "code.length": 256, "evaluation.grids": 16, "evaluation.power_samples": 1e5}
SENT = SMALL | {"frame.prefix_percent": 7, "papr_limit_db": 6, "aclr_limit_db": -35}
# Long grids make a long recording, whose spectrum scatters little.
LEARNED = SENT | {"frame.ofdm_symbols": 56, "training.steps": 20, "training.batch_size": 1, "receiver.passes": 1}


def welch_aclr_db(samples):
    """At five samples for each subcarrier."""
    frequency, density = welch(samples, 5, nperseg=2000, noverlap=1500, detrend=False, return_onesided=False)
    inside = np.clip((0.5 - abs(frequency)) / frequency[1] + 0.5, 0, 1)
    return 10 * np.log10(density @ (1 - inside) / (density @ inside))


def papr_db(samples):
    power = abs(samples) ** 2
    return 10 * np.log10(np.quantile(power, 0.999) / power.mean())


def sent_by(waveform, grids, rng):
    link = link_of(waveform, SYSTEM.settings_of(waveform, {}))
    return link.timing.signal(link.random_grids(grids, rng)).flatten().numpy()


@pytest.fixture(scope="module", params=[0, pytest.param(4, marks=pytest.mark.slow)], ids="window{}".format)
def learned(request):
    return train(LEARNED | {"window_percent": request.param}, system="ofdm")


@pytest.fixture(scope="module")
def clipped():
    return train(SENT | {"scheme": "clipped"}, system="ofdm")


def test_the_recording_has_the_aclr_and_papr_that_are_reported(learned):
    samples = np.frombuffer(export_files(learned, ["sigmf"])["waveform.sigmf-data"], "<c8")
    row = evaluate(learned)
    assert welch_aclr_db(samples) == pytest.approx(row["aclr_db"], abs=0.5)
    assert welch_aclr_db(samples) < -34.5
    assert papr_db(samples) == pytest.approx(row["papr_db"], abs=0.2)
    assert np.mean(abs(samples) ** 2) == pytest.approx(1, abs=0.03)


def test_a_plain_receiver_finds_the_test_vector_despite_an_echo_as_long_as_the_prefix(learned):
    files = export_files(learned, ["json", "sigmf"])
    samples, meta = np.frombuffer(files["waveform.sigmf-data"], "<c8"), json.loads(files["waveform.sigmf-meta"])
    assert meta["global"]["core:sample_rate"] == 125 * 30e3
    assert re.search(r"prefix of (\d+) samples", files["README.txt"].decode())[1] == "9"
    starts = [note["core:sample_start"] for note in meta["annotations"] if note["core:label"] == "symbol"]
    heard, indices = (samples + 0.5 * np.roll(samples, 9))[np.add.outer(starts, np.arange(125))], np.arange(-12, 13)
    found = np.fft.fft(heard)[:, indices] * (-1.0) ** indices / 25 / (1 + 0.5 * np.exp(-2j * np.pi * indices * 9 / 125))
    expected = np.loadtxt(io.BytesIO(files["test_vector/symbols.csv"]), delimiter=",", skiprows=1) @ [1, 1j]
    np.testing.assert_allclose(found.ravel(), expected, atol=1e-4)


def test_the_clipped_baseline_meets_both_limits_and_wastes_little(clipped, rng):
    samples, row = sent_by(clipped, 100, rng), evaluate(clipped, {"snr_db": 30})
    assert row["feasible"]
    assert -36.5 < welch_aclr_db(samples) < -35
    assert 5.8 < papr_db(samples) < 6
    assert np.mean(abs(samples) ** 2) == pytest.approx(1, abs=0.02)
    data = 14 * (25 - row["chosen_guard_tones"]) - row["chosen_pilots"]
    duration = len(samples) / 100 / 125  # of a grid, in symbols with no prefix
    assert row["codeword_goodput"] == pytest.approx(
        4 * row["chosen_code_rate"] * data / 25 / duration * (1 - row["bler"])
    )
    assert row["bler"] < 0.1


def test_the_clipped_baseline_makes_up_for_its_overhead_by_its_code_rate_where_that_pays(clipped):
    strong, weak = (evaluate(clipped, {"snr_db": snr_db}) for snr_db in (30, 6))
    assert strong["codeword_goodput"] / (1 - strong["bler"]) == pytest.approx(2 * 125 / 134, abs=0.01)  # the prefix
    assert weak["chosen_code_rate"] == 0.5
    fixed = train(SENT | {"scheme": "clipped", "clipped.code_rate": "3/4", "clipped.pilots": 5}, system="ofdm")
    assert evaluate(fixed)["chosen_code_rate"] == 0.75


@pytest.mark.long
@pytest.mark.parametrize("own", [{"window_percent": 28}, {"clipped.guard_tones": 10}, {"clipped.pilots": 15}], ids=str)
def test_the_clipped_baseline_is_better_than_one_with_a_choice_made_for_it(own, clipped):
    other = train(SENT | {"scheme": "clipped"} | own, system="ofdm")
    tuned, forced = (evaluate(one, {"evaluation.grids": 128}) for one in (clipped, other))
    [(key, value)] = own.items()
    assert forced[f"chosen_{key.removeprefix('clipped.')}"] == value
    assert tuned["codeword_goodput"] > forced["codeword_goodput"]


def test_a_layout_that_does_not_fit_the_grid_is_refused(clipped):
    edited = json.loads(clipped.to_json())
    edited["transmitter_weights"]["guard_tones"] = [30]
    with pytest.raises(InputError, match="to fit the grid"):
        evaluate(Waveform.from_json(json.dumps(edited)))


def test_a_code_that_decodes_nothing_has_goodput_but_no_codeword_goodput():
    waveform = train(SMALL | {"scheme": "tone-reservation"}, system="ofdm")
    usual, weak = (evaluate(waveform, {"code.rate": rate, "snr_db": 8}) for rate in (0.4, 0.9))
    assert weak["goodput"] > usual["goodput"]
    assert (weak["bler"], weak["codeword_goodput"]) == (1, 0)
    assert usual["codeword_goodput_low"] < usual["codeword_goodput"] <= usual["goodput"]
    assert SYSTEM.objective(usual) == "codeword_goodput"


def test_tone_reservation_spends_all_its_power_and_the_data_gain_by_it(rng):
    sizes = SMALL | {"scheme": "tone-reservation", "channel": "umi-los", "frame.ofdm_symbols": 8}
    waveform = train(sizes | {"reserved_tones": 12}, system="ofdm")
    assert np.mean(abs(sent_by(waveform, 30, rng)) ** 2) == pytest.approx(1, abs=0.03)
    flat = torch.ones(64, 25, dtype=torch.complex64)
    reserving, plain = (by_grid(one, {}, flat)["rate"].mean() for one in (waveform, train(sizes, system="ofdm")))
    assert reserving / (200 - 13 - 7 * 12 - 6) > 1.03 * plain / (200 - 13)  # for each element with data


def test_a_design_is_set_against_the_baselines_that_meet_its_limits():
    design = SYSTEM.settings.parse(SENT | {"window_percent": 2})
    *reserving, tuned = SYSTEM.baselines(design)
    assert (tuned.scheme, tuned.papr_limit_db, tuned.aclr_limit_db, tuned.window_percent) == ("clipped", 6, -35, None)
    assert {(one.frame.prefix_percent, one.window_percent) for one in reserving} == {(7, 2)}
    [own] = SYSTEM.baselines(design, {"scheme": "clipped", "clipped.pilots": 13})
    assert (own.papr_limit_db, own.clipped.pilots) == (6, 13)
    with pytest.raises(InputError, match="clipped or tone-reservation"):
        SYSTEM.baselines(design, {"scheme": "learned"})

    def competes(baseline, papr, aclr):
        return SYSTEM.competes(baseline.flat() | {"papr_db": papr, "aclr_db": aclr}, design.flat())

    assert [competes(reserving[0], *one) for one in ((5, -36), (7, -36), (5, -20))] == [True, False, False]
    assert [competes(tuned, papr, -35) for papr in (6, 6.01)] == [True, False]


def test_a_low_aclr_with_no_prefix_is_doubted(said):
    train(SMALL | {"scheme": "tone-reservation", "aclr_limit_db": -40}, system="ofdm")
    assert "set frame.prefix_percent" in said()
    train(SENT | {"scheme": "tone-reservation"}, system="ofdm")
    assert "prefix" not in said()


@pytest.mark.long
def test_the_wide_estimator_follows_the_fresh_channels_on_which_the_narrow_one_fails():
    fresh = channels(SYSTEM.settings.parse({"channel": "umi-nlos"}), "test")[2048:]  # `umi` has none of them
    roughest = fresh[fresh.diff().abs().square().sum(1).argsort(descending=True)[:32]]
    failures = {}
    for estimator in ("narrow", "wide"):
        settings = {"frame.prefix_percent": 7, "training.steps": 100, "receiver.estimator": estimator}
        waveform = train(settings | {"papr_limit_db": None}, system="ofdm")
        failures[estimator] = (by_grid(waveform, {"snr_db": 30}, roughest)["bler"] > 0).sum()
    assert failures["narrow"] >= 8
    assert failures["wide"] <= 2
