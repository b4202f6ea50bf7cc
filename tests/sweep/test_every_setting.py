"""A setting that is accepted takes effect: from YAML text, another value changes the training or the measurement."""

import itertools
import json
import re
from functools import cache
from pathlib import Path

import pytest

from sweep.config.experiments import load_experiments
from sweep.points import defaults
from transceiver import InputError
from transceiver.core.registry import SYSTEMS
from transceiver.measure.link_budget import LinkBudget
from transceiver.systems import find_system

BUDGET = [f"link.{key}" for key in LinkBudget.model_fields]
# For each setting, values of which at least one differs from what it has below.
OTHER = {
    "aclr_limit_db": "-22",
    "amplifier.aclr_limit_db": "-28",
    "amplifier.backoff_db": "7",
    "amplifier.gain": "3",
    "amplifier.model": "saleh",
    "amplifier.phase_alpha": "1000",
    "amplifier.phase_beta": "0.2",
    "amplifier.phase_q1": "2",
    "amplifier.phase_q2": "3",
    "amplifier.saturation": "0.9",
    "amplifier.smoothness": "0.5",
    "bandwidth_ghz": "2",
    "bandwidth_mhz": "2",
    "latency_limit_us": "0.1",
    "multiplications_limit": "10",
    "target_gbps": "8",
    "bits_per_symbol": "2",
    "channel.response": "{echoes: [[0.5, -10, 0]]}",
    "channel.ripple_db": "2",
    "converters.adc_bits": "4",
    "converters.adc_full_scale_db": "3",
    "converters.dac_bits": "4",
    "converters.dac_full_scale_db": "3",
    "equaliser.interval": "4",
    "equaliser.method": "mmse",
    **{f"iq_imbalance.{end}.{key}": "-5" for end in ("tx", "rx") for key in ("gain_db", "phase_deg", "leakage_dbc")},
    "predistortion.memory": "1",
    "predistortion.method": "polynomial",
    "predistortion.order": "3",
    "spectrum_mask": "{table: [[2.7 GHz, 0], [3 GHz, -20]]}",
    "upconverter.response": "{table: [[100 GHz, 0, 0], [120 GHz, -1, 0], [140 GHz, -20, 0]]}",
    "upconverter.ripple_db": "2",
    "carrier_ghz": "28",
    "channel": "umi-los",
    "channel.delay_spread_ns": "1",
    "channel.doppler_hz": "1000",
    "channel.fading": "tdl-d",
    "cp_ofdm.ici_taps": "3",
    "cp_ofdm.ptrs_spacing": "4",
    "dft_s_ofdm.extension": "0.2",
    "dft_s_ofdm.taper": "0.3",
    "family": "dft-s-ofdm",
    "frame.spacing_khz": "480",
    "frame.window_percent": "20",
    "clipping.passes": "2",
    "code.interleaver": "none",
    "clipped.code_rate": "0.7",
    "clipped.guard_tones": "3",
    "clipped.pilots": "11",
    "code.iterations": "2",
    "code.length": "128",
    "code.rate": "2/3",
    "constellation": "qam",
    "demapper": "pnd-hsnr",
    "envelope_variance_limit": "0.2",
    "evaluation.at_ebn0_db": "9",
    "evaluation.blocks": "32",
    "evaluation.errors": "30",
    "evaluation.errors_per": "block",
    "evaluation.grids": "32",
    "evaluation.max_codewords": "100",
    "evaluation.power_samples": "9e6",
    "evaluation.target_bler": "0.1",
    "evaluation.target_ber": "1e-3",
    "evaluation.method": "estimated",
    "code.spread": "4",
    "code.type": "802.15.3d",
    "code.outer": "bch",
    "excess_bandwidth": "0.4",
    "filter_span": "14",
    "frame.ofdm_symbols": "7",
    "frame.pilots": "16",
    "frame.prefix": "16",
    "frame.prefix_percent": "7",
    "frame.ptrs_groups": "4",
    "frame.ptrs_symbols": "2",
    "frame.residual_pilots": "2",
    "frame.subcarriers": "27",
    "frame.symbols": "256",
    "harmonics": "18",
    "labelling": "optimised",
    "learn": "constellation",
    "likelihood": "published",
    **dict.fromkeys(BUDGET, "12"),
    "min_peak_se": "9",
    "nnd.layers": "1",
    "nnd.width": "8",
    "objective": "peak_ebn0_db",
    "oversampling": "4",
    "papr_limit_db": "4",
    "papr_probability": "1e-2",
    "peak_reduction.method": "clip, learned",
    "peak_reduction.passes": "2",
    "peak_reduction.span": "8",
    "phase_noise.offset_db": "3",
    "phase_noise.rx": "tr38803-bs",
    "phase_noise.sampled_at": "symbol-rate",
    "phase_noise.tx": "{linewidth_hz: 1 kHz}",
    "phase_tracking": "ptrs, decision-directed",
    "receiver.blocks": "0",
    "receiver.iterations": "2",
    "receiver.estimator": "wide",
    "receiver.passes": "2",
    "receiver.width": "8",
    "reserved_tones": "4",
    "roll_off": "0.25",
    "rx_taps": "taps.csv",
    "samples_per_symbol": "6",
    "scheme": "learned, rrc, orthogonal, tone-reservation",
    "seed": "1",
    "shared_filters.bits_per_symbol": "2",
    "shared_filters.code_rate": "1/2",
    "snr_db": "14",
    "subcarrier_spacing_khz": "120",
    "symbol_rate_ghz": "1",
    "tracker.passes": "1",
    "tracker.window": "10",
    "training.batch_size": "3",
    "training.ebn0_db": "20",
    "training.ebn0_spread_db": "4",
    "training.learning_rate": "1e-4",
    "training.phase_noise_spread_db": "6",
    "training.schedule": "paper",
    "training.snr_db": "5",
    "training.snr_spread_db": "4",
    "training.steps": "3",
    "transmitter.blocks": "0",
    "transmitter.passes": "2",
    "transmitter.width": "8",
    "tx_taps": "taps.csv",
    "weight": "0.3",
    "window_percent": "12",
}
OTHER_IN = {"ofdm": {"evaluation.power_samples": "3e5"}}
# A budget matters only where it runs out, and a schedule or an objective seldom does where nothing is learned.
CLIPPED = {"peak_reduction.method": "clip", "papr_limit_db": 4}
PREDISTORTED = {"predistortion.method": "polynomial", "amplifier.model": "rapp", "amplifier.backoff_db": 5}
HOP = dict.fromkeys(BUDGET[:4], 20)
SUBCARRIERS = {"frame.symbols": 480, "evaluation.target_bler": 0.1}
SHOWN_WITH = {
    "family": SUBCARRIERS,
    **dict.fromkeys(["channel.delay_spread_ns", "channel.doppler_hz"], SUBCARRIERS | {"channel.fading": "tdl-d"}),
    **dict.fromkeys(
        ["cp_ofdm.ici_taps", "cp_ofdm.ptrs_spacing", "frame.spacing_khz"], SUBCARRIERS | {"family": "cp-ofdm"}
    ),
    **dict.fromkeys(
        ["dft_s_ofdm.extension", "dft_s_ofdm.taper", "frame.window_percent"], SUBCARRIERS | {"family": "dft-s-ofdm"}
    ),
    **{key: HOP | {"amplifier.model": "none", "learn": "none"} for key in BUDGET},
    "reserved_tones": {"scheme": "tone-reservation"},
    "code.type": {"code.length": 1440, "code.rate": "11/15"},
    "shared_filters.code_rate": {"shared_filters.bits_per_symbol": 4},
    "peak_reduction.passes": CLIPPED,
    "peak_reduction.span": CLIPPED,
    "converters.adc_full_scale_db": {"converters.adc_bits": 6},
    "converters.dac_full_scale_db": {"converters.dac_bits": 6},
    "equaliser.interval": {"equaliser.method": "mmse"},
    "predistortion.memory": PREDISTORTED,
    "predistortion.order": PREDISTORTED,
    "objective": {"amplifier.model": "none", "learn": "all"},
    "evaluation.max_codewords": {"evaluation.errors": 100},
    "training.schedule": {"learn": "all"},
}
FULL_LINK = {"demapper": "pnd-lpn", "phase_tracking": "decision-directed", "constellation": "rings"}
AMPLIFIED = {"amplifier.model": "modified-rapp", "amplifier.backoff_db": 5}
# The first of each system's designs uses most of its settings. The others leave many unused.
DESIGNS = {
    "single-carrier": [
        FULL_LINK | AMPLIFIED,
        {"amplifier.model": "rapp", "amplifier.backoff_db": 5, "constellation": "rings"},
        {
            "demapper": "aod",
            "learn": "none",
            "constellation": "rings",
            "phase_noise.tx": "none",
            "phase_noise.rx": "none",
        },
    ],
    "fourier": [{}, {"channel": "awgn", "scheme": "rrc"}, {"scheme": "ofdm"}],
    "multiple-access": [{}, {"scheme": "orthogonal"}],
    "ofdm": [{}, {"scheme": "tone-reservation"}, {"scheme": "clipped"}],
}
COSTLY = {("single-carrier", 1), ("fourier", 2), ("ofdm", 2)}


def walk():
    for system in SYSTEMS:
        for index, key in itertools.product(range(len(DESIGNS[system])), defaults(system)):
            is_quick = (system, index) == ("single-carrier", 0) and key not in BUDGET[1:]
            mark = pytest.mark.long if (system, index) in COSTLY else pytest.mark.slow
            yield pytest.param(system, index, key, marks=[] if is_quick else [mark])


def point_of(system, fixed, line=""):
    lines = [f"{key}: {json.dumps(value)}" for key, value in fixed.items()] + [line]
    head = f"experiments:\n  e:\n    system: {system}\n    baselines: false\n    fixed:\n"
    Path("e.yaml").write_text(head + "".join(f"      {text}\n" for text in lines))
    return system, *load_experiments(Path("e.yaml"))[0].points[0].settings.items()


@cache
def trained(point):
    """What the first steps report, and the waveform then, without its settings."""
    system = find_system(point[0])
    trainer = system.trainer(system.settings.parse(dict(point[1:])), "cpu")
    return next(trainer.run(), None), trainer.model.waveform().model_copy(update={"settings": {}})


@cache
def measured(point):
    system = find_system(point[0])
    return system.evaluate(trained(point)[1], system.settings.parse(dict(point[1:])), "cpu")


def test_every_setting_has_another_value():
    assert {case.values[2] for case in walk()} == OTHER.keys()


@pytest.mark.parametrize(("system", "index", "key"), list(walk()))
def test_another_value_changes_something_or_is_refused_or_noted(
    system, index, key, tiny_of, tmp_path, monkeypatch, said
):
    monkeypatch.chdir(tmp_path)
    Path("taps.csv").write_text("\n".join(map(str, [-0.1, 0.1, 0.5, 0.9, 1, 0.9, 0.5, 0.1, -0.1])))
    fixed = tiny_of[system] | {"training.steps": 2} | DESIGNS[system][index] | SHOWN_WITH.get(key, {})
    before, others, accepted = point_of(system, fixed), {k: v for k, v in fixed.items() if k != key}, False
    values = OTHER_IN.get(system, {}).get(key, OTHER[key])
    for value in set(re.split(r", (?![^{]*})", values)) - {dict(before[1:])[key]}:
        said()
        try:
            after = point_of(system, others, f"{key}: {value}")
        except InputError:
            continue
        accepted, noted = True, f" {key} changes nothing" in said()
        if not (noted and index == 0):  # that an unused one truly changes nothing takes long to show
            assert noted == (trained(after) == trained(before) and measured(after) == measured(before))
    assert accepted or index > 0
