"""What follows from a channel's width and a data rate."""

import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import fftconvolve

import transceiver
from transceiver import InputError
from transceiver.core.errors import UnmetError
from transceiver.export import export_files
from transceiver.link.settings import SingleCarrierSettings
from transceiver.systems import find_system

LINK = {"bandwidth_ghz": 5.109, "target_gbps": 16.27}
parse = SingleCarrierSettings.parse


def gbps(settings):
    """From the sizes alone."""
    (k, n), frame = settings.code_size, settings.frame
    data = frame.symbols - frame.ptrs_groups * (frame.ptrs_symbols + settings.residual_pilots)
    return settings.symbol_rate_ghz * settings.bits_per_symbol * k / n * data / (frame.symbols + frame.prefix)


@pytest.fixture(scope="module")
def plain(tiny):
    return tiny | {"learn": "none", "demapper": "aod", "constellation": "qam", "aclr_limit_db": None}


def test_the_papers_link_is_one_answer():
    settings = parse(LINK)
    assert (settings.symbol_rate_ghz, settings.code.rate) == (3.93, pytest.approx(0.7625, abs=1e-3))
    assert (settings.papr_limit_db, settings.objective) == (None, "peak_ebn0_db")
    assert parse(LINK | {"frame.ptrs_groups": 16}).code.rate == pytest.approx(0.75, abs=1e-3)


@given(
    st.floats(0, 1),
    st.integers(2, 8),
    st.floats(0.5, 25),
    st.sampled_from(["5g", "dvb-s2", "802.15.3d"]),
    st.sampled_from([None, "bch", "none"]),
    st.sampled_from([{}, {"papr_limit_db": 6.5}, {"demapper": "pnd-lpn"}, {"objective": "required_ebn0_db"}]),
)
def test_the_rate_is_carried_or_refused_and_the_settings_read_back(beta, bits, target, code, outer, more):
    values = {"excess_bandwidth": beta, "bits_per_symbol": bits, "code.type": code, "code.outer": outer} | more
    try:
        settings = parse(values | {"bandwidth_ghz": 5, "target_gbps": target})
    except UnmetError as error:
        most = float(str(error).split("at most ")[1].split()[0])
        settings = parse(values | {"bandwidth_ghz": 5, "target_gbps": (target := most)})
        with pytest.raises(UnmetError):
            parse(values | {"bandwidth_ghz": 5, "target_gbps": 1.002 * most})
    assert settings.symbol_rate_ghz == pytest.approx(5 / (1 + beta))
    assert gbps(settings) >= target * (1 - 1e-12)
    if code == "5g" and settings.code.rate > 0.201:
        assert gbps(settings) < target * (1 + 1.01 / settings.code_size[0])
    assert parse(settings.flat()).flat() == parse(settings.changed()).flat() == settings.flat()


def test_a_code_with_fixed_rates_takes_the_lowest_that_carries_the_data():
    rates = [parse({"bandwidth_ghz": 2.6, "target_gbps": one, "code.type": "802.15.3d"}).code.rate for one in (7, 8)]
    assert rates == [11 / 15, 14 / 15]


def test_beta_follows_from_the_bandwidth_and_the_symbol_rate():
    settings = parse({"bandwidth_ghz": 2.16, "symbol_rate_ghz": 1.76})
    assert (settings.symbol_rate_ghz, settings.excess_bandwidth) == (1.76, pytest.approx(0.4 / 1.76))
    assert settings.papr_limit_db == 6.5  # without a data rate, it is no specification


@pytest.mark.parametrize(
    ("values", "names"),
    [
        ({"symbol_rate_ghz": 4, "excess_bandwidth": 0.1}, ["bandwidth_ghz", "symbol_rate_ghz", "excess_bandwidth"]),
        ({"symbol_rate_ghz": 6}, ["bandwidth_ghz", "symbol_rate_ghz"]),
        ({"code.rate": "1/2"}, ["code.rate", "target_gbps"]),
        ({"shared_filters.bits_per_symbol": 4}, ["shared_filters", "target_gbps"]),
        ({"bandwidth_ghz": 5e9}, ["bandwidth_ghz", "GHz"]),
        ({"target_gbps": 0}, ["target_gbps"]),
        ({"target_gbps": 100}, ["target_gbps", "at most 19.75 Gb/s"]),
    ],
)
def test_a_contradiction_is_refused_by_name(values, names):
    with pytest.raises(InputError) as refusal:
        parse(LINK | values)
    assert all(name in str(refusal.value) for name in names)


@pytest.mark.parametrize("beta", [0.05, 0.25, 0.6])
def test_under_a_mask_the_symbol_rate_is_the_highest_that_fits(beta):
    values = {"spectrum_mask": "802.11ad", "target_gbps": 4, "excess_bandwidth": beta}
    offset = np.linspace(0.96, 3, 5000)
    mask_db = np.interp(offset, [0.94, 1.2, 2.7, 3.06], [0, -17, -22, -30])

    def room_db(rate):
        roll = np.clip((offset / rate - (1 - beta) / 2) / beta, 0, 1)
        return np.min(mask_db - 10 * np.log10((1 + np.cos(np.pi * roll)) / 2 + 1e-30))

    rate = parse(values).symbol_rate_ghz
    assert room_db(rate) >= 0.99 > room_db(1.02 * rate)
    assert parse(parse(values | {"symbol_rate_ghz": 1.76}).changed()).symbol_rate_ghz == 1.76


def test_a_baseline_carries_the_data_in_its_own_frame():
    design = parse(LINK | {"demapper": "aod", "excess_bandwidth": 0.1})
    baselines = find_system("single-carrier").baselines(design)
    assert {one.demapper for one in baselines} == {"nnd", "best-analytic"}
    assert [gbps(one) for one in baselines] == pytest.approx([16.27] * 2, abs=0.007)
    assert len({one.code.rate for one in baselines}) == 2


def test_bits_that_nobody_asked_for_cost_power(plain):
    fixed = plain | {"code.type": "802.15.3d", "code.length": 1440, "bandwidth_ghz": 2}
    less, more = (transceiver.evaluate(transceiver.train(fixed | {"target_gbps": one})) for one in (1.5, 3))
    assert less["gbps"] == more["gbps"] > 3
    assert less["required_ebn0_db"] == more["required_ebn0_db"]
    for measured, target in ((less, 1.5), (more, 3)):
        power_db = measured["papr_db"] + measured["required_snr_db"] + 10 * math.log10(2 / 1.3)
        assert measured["peak_ebn0_db"] == pytest.approx(power_db - 10 * math.log10(target))


def test_a_finished_waveform_keeps_what_followed(plain):
    waveform = transceiver.train(plain | {"bandwidth_ghz": 2.6, "target_gbps": 4})
    system, own = find_system("single-carrier"), waveform.settings
    assert (own["symbol_rate_ghz"], own["papr_limit_db"]) == (2, None)
    freed = system.settings_of(waveform, {"target_gbps": "null", "bandwidth_ghz": None})
    assert freed.flat() == own | {"target_gbps": None, "bandwidth_ghz": None}
    assert gbps(system.settings_of(waveform, {"frame.ptrs_groups": 32})) == pytest.approx(4, abs=0.02)
    assert system.settings_of(waveform, {"bandwidth_ghz": 3.9}).symbol_rate_ghz == 3
    with pytest.raises(InputError, match="bandwidth_ghz"):
        transceiver.evaluate(waveform, {"symbol_rate_ghz": 2.2})


def test_the_costs_are_limits_and_agree_with_the_fpgas_count(plain):
    waveform = transceiver.train(plain | {"papr_limit_db": None, "latency_limit_us": 0.2, "multiplications_limit": 500})
    measured = transceiver.evaluate(waveform)
    assert measured["reason"].startswith("the latency in µs is ")
    assert measured["multiplications_margin"] == pytest.approx(500 - measured["multiplications"])
    free = transceiver.train(plain | {"papr_limit_db": None})
    counts = json.loads(export_files(free, ["json", "c"])["fixed_point.json"])["multiplications"]
    assert counts["tx_taps"] == counts["rx_taps"] == 2 * (12 * 4 + 1)
    assert measured["multiplications"] * measured["gbps"] / 3.93 == pytest.approx(sum(counts.values()))


def test_without_a_prefix_the_modem_undoes_echoes_across_the_blocks_borders(plain):
    echo = {"channel.response": {"echoes": [[5 / 3.93, -5, 0]]}, "frame.prefix": 0, "papr_limit_db": None}
    modem = transceiver.train(plain | echo | {"phase_noise.tx": "none", "phase_noise.rx": "none"}).modem()
    bits = np.random.default_rng(0).integers(2, size=20 * modem.bits_per_block)
    sent = modem.modulate(bits)
    received = fftconvolve(sent, np.r_[1, np.zeros(5 * 4 - 1), 10 ** (-5 / 20)])[: len(sent)]
    wrong = (modem.demodulate(received, 0.01) > 0) != bits
    assert not wrong.any()
