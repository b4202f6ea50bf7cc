"""The OFDM families' frames and signals, against TS 38.211, Sionna, published PAPRs and closed forms."""

import math

import numpy as np
import pytest
import torch
from scipy.signal import welch

from transceiver import InputError, evaluate, train
from transceiver.link.link import Link
from transceiver.link.settings import SingleCarrierSettings
from transceiver.receiver.demappers.block import Received
from transceiver.receiver.demappers.circular import chances, soft_symbols
from transceiver.receiver.demappers.soft import bit_llrs

DFT_S, CP = {"family": "dft-s-ofdm"}, {"family": "cp-ofdm"}
QUIET = {"phase_noise.tx": "none", "phase_noise.rx": "none"}
EXTENDED = {"frame.symbols": 900, "dft_s_ofdm.extension": 1 / 3, "excess_bandwidth": 0.4, "samples_per_symbol": 9}
STANDARD = {"constellation": "qam", "demapper": "aod", "learn": "none", "papr_limit_db": None, "bits_per_symbol": 4}


def link_of(settings):
    return Link.standard(SingleCarrierSettings.parse(STANDARD | settings)).requires_grad_(False)


def seeded():
    return torch.Generator().manual_seed(0)


@pytest.mark.parametrize(
    ("given", "subcarriers", "prefix", "band_ghz"),
    [
        (CP | {"bandwidth_ghz": 2, "excess_bandwidth": 0.05}, 1980, 139, 2),
        (DFT_S | {"bandwidth_ghz": 2, "excess_bandwidth": 0.05}, 1944, 137, 2),
        (CP | {"bandwidth_ghz": 0.4, "frame.symbols": 264 * 12, "frame.spacing_khz": 120}, 3168, 223, 0.4),
        (CP | {"bandwidth_ghz": 1.6, "symbol_rate_ghz": 1.43, "frame.spacing_khz": "480 kHz"}, 2976, 209, 1.6),
        (DFT_S | {"frame.symbols": 1536}, 1536, 108, 1.3 * 1.47456),
        (CP | {"frame.prefix": 288, "symbol_rate_ghz": 1}, 1032, 288, 1.3),
    ],
)
def test_the_frame_has_whole_resource_blocks_and_keeps_its_band(given, subcarriers, prefix, band_ghz):
    settings = SingleCarrierSettings.parse(given)
    assert (settings.frame.symbols, settings.frame.prefix) == (subcarriers, prefix)
    assert settings.symbol_rate_ghz == pytest.approx(subcarriers * settings.frame.spacing_khz / 1e6)
    assert settings.symbol_rate_ghz * (1 + settings.excess_bandwidth) == pytest.approx(band_ghz)
    for stored in (settings.flat(), settings.changed()):
        assert SingleCarrierSettings.parse(stored).flat() == settings.flat()


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (CP | {"frame.symbols": 4096}, "whole resource blocks of 12 subcarriers, such as 4092"),
        (DFT_S | {"frame.symbols": 84}, r"2\^a · 3\^b · 5\^c subcarriers, such as 72"),
        (CP | {"frame.symbols": 1200, "symbol_rate_ghz": 2}, "span 1.152 GHz, but the symbol rate is 2 GBd"),
        (CP | {"frame.symbols": 2400, "bandwidth_ghz": 2}, "must fill half to all of a band of 2 GHz"),
        (CP | {"symbol_rate_ghz": 0.05}, "holds 52 subcarriers of 960 kHz"),
        (CP | {"frame.spacing_khz": 240}, "it must be 120, 480 or 960"),
        (CP | {"phase_tracking": "trellis"}, "Choose ptrs or decision-directed"),
        (CP | {"cp_ofdm.ici_taps": 4}, "it must be odd"),
        (CP | {"cp_ofdm.ici_taps": 9, "frame.symbols": 240}, "each takes two pilots, and a block has 10"),
        (DFT_S | {"dft_s_ofdm.extension": 0.5}, "Raise excess_bandwidth, or let null fill the band"),
        (DFT_S | {"tx_taps": "least-squares"}, "dft-s-ofdm has no such filter"),
    ],
)
def test_what_a_family_cannot_have_is_refused(given, words):
    with pytest.raises(InputError, match=words):
        SingleCarrierSettings.parse(given)


@pytest.mark.parametrize(("family", "data"), [(CP, 1200 - 50), (DFT_S, 1200 - 9 * 4)])
def test_all_overhead_is_counted_in_the_samples_that_are_sent(family, data):
    waveform = train(STANDARD | family | {"frame.symbols": 1200, "equaliser": {"method": "mmse", "interval": 13}})
    modem, settings = waveform.modem(), SingleCarrierSettings.parse(waveform.settings)
    assert modem.bits_per_block == 4 * data
    samples = modem.modulate(np.random.default_rng(0).integers(2, size=26 * modem.bits_per_block))
    assert len(samples) == 28 * (1200 + 84) * 4 + 168
    information_bits = 26 * modem.bits_per_block * 0.75
    assert information_bits / (len(samples) / 4) == pytest.approx(settings.bits_per_channel_use, rel=2e-3)
    assert np.sum(np.abs(samples) ** 2) / information_bits == pytest.approx(modem.noise_variance(0), rel=0.01)


@pytest.mark.parametrize(
    ("given", "at_1e3_db", "at_1e4_db"),
    [
        (CP, 8.39, 9.64),
        (DFT_S | {"bits_per_symbol": 6}, 6.7, 7.65),
        (DFT_S | {"bits_per_symbol": 4}, 6.5, 7.5),
        (DFT_S | {"bits_per_symbol": 2}, 5.8, 6.6),
        (DFT_S | {"bits_per_symbol": 1}, 4.5, 5.25),
        (DFT_S | {"bits_per_symbol": 2, "dft_s_ofdm.taper": 0.56}, 4.0, 4.3),
        (DFT_S | {"bits_per_symbol": 1, "dft_s_ofdm.taper": 0.56}, 1.7, 2.0),
        (DFT_S | {"bits_per_symbol": 2, "dft_s_ofdm.taper": 0.56} | EXTENDED, 3.0, 3.3),
    ],
)
def test_the_peaks_are_those_of_the_literature(given, at_1e3_db, at_1e4_db):
    frame = {"frame.symbols": 1200, "frame.ptrs_groups": 1, "frame.prefix": 0, "samples_per_symbol": 7}
    power = link_of(frame | given).filtered_signal(8_000_000, seeded()).abs().square().numpy()
    levels_db = 10 * np.log10(np.quantile(power, [1 - 1e-3, 1 - 1e-4]) / power.mean())
    assert levels_db == pytest.approx([at_1e3_db, at_1e4_db], abs=0.1)


@pytest.mark.parametrize("family", [CP, DFT_S, DFT_S | {"dft_s_ofdm.extension": None}])
@pytest.mark.parametrize("window_percent", [0, 50])
def test_without_noise_every_symbol_arrives_as_it_was_sent(family, window_percent):
    link = link_of(
        family | QUIET | {"frame.symbols": 360, "frame.ptrs_groups": 4, "frame.window_percent": window_percent}
    )
    assert link.residual_variance(3, seeded()) < 1e-9


def test_the_window_meets_an_aclr_limit_that_bare_ofdm_misses():
    design = STANDARD | CP | QUIET | {"bandwidth_ghz": 1, "excess_bandwidth": 0.05, "evaluation.errors": 5}
    design |= {"evaluation.target_bler": 0.1, "evaluation.power_samples": 8e6}
    for window_percent, is_feasible in [(0, False), (50, True)]:
        waveform = train(design | {"frame.window_percent": window_percent})
        measured, modem = evaluate(waveform), waveform.modem()
        samples = modem.modulate(np.random.default_rng(0).integers(2, size=200 * modem.bits_per_block))
        ghz, density = welch(
            samples, 4 * measured["symbol_rate_ghz"], "blackmanharris", 2**14, detrend=False, return_onesided=False
        )
        leaked_db = 10 * np.log10(density[abs(ghz) > 0.5].sum() / density[abs(ghz) <= 0.5].sum())
        assert (measured["feasible"], measured["aclr_db"]) == (is_feasible, pytest.approx(leaked_db, abs=0.7))
        assert measured["papr_db"] == pytest.approx(10 * math.log10(-math.log(1e-5)), abs=0.15)


@pytest.mark.parametrize("linewidth_hz", [3e3, 30e3])
def test_interference_under_wiener_phase_noise_has_its_closed_form(linewidth_hz):
    """The common phase's mean power is 2 (x - 1 + exp(-x)) / x², with x = π · linewidth / spacing."""
    noise = {"phase_noise.tx": {"linewidth_hz": linewidth_hz, "carrier_ghz": 120}, "phase_noise.rx": "none"}
    design, x = CP | noise | {"frame.symbols": 1200}, math.pi * linewidth_hz / 960e3
    common = 2 * (x - 1 + math.exp(-x)) / x**2
    left = link_of(design | {"cp_ofdm.ici_taps": 1}).residual_variance(500, seeded())
    assert left == pytest.approx((1 - common) / common * (1 + 1 / 50), rel=0.08)
    # Of a random walk's interference, the U nearest neighbours on each side hold 6/π² Σ 1/u².
    filtered = link_of(design | {"cp_ofdm.ici_taps": 5}).residual_variance(500, seeded())
    assert filtered / left == pytest.approx(1 - 6 / math.pi**2 * 1.25, rel=0.15)
    refined = link_of(design | {"phase_tracking": "decision-directed", "tracker.window": 10})
    assert refined.residual_variance(100, seeded()) < filtered / 2


def test_the_compiled_demapper_for_unequal_noise_is_the_plain_one():
    link, rng = link_of(CP | {"frame.symbols": 600, "bits_per_symbol": 6}), seeded()
    symbols, variance = (
        torch.randn(2, 300, dtype=torch.complex64, generator=rng),
        10 ** (-2 * torch.rand(2, 300, generator=rng)),
    )
    received = Received(symbols, symbols[:, :0], torch.ones(2), variances=variance)
    plain = chances(symbols, variance, link.constellation)
    with torch.no_grad():
        assert torch.allclose(link.receiver.demap(received), bit_llrs(plain, link.constellation.bits), atol=2e-3)
    assert torch.allclose(
        soft_symbols(symbols, variance, link.constellation), plain.cfloat() @ link.constellation.points, atol=1e-4
    )


@pytest.mark.slow
def test_the_samples_and_the_dmrs_are_sionna_s():
    from sionna.phy.ofdm import OFDMModulator

    from benchmarks.ofdm_peer import pusch_dmrs

    link = link_of(CP | {"frame.symbols": 768, "frame.window_percent": 0, "equaliser.method": "mmse"})
    labels = link.random_labels(2, seeded())
    grid = torch.cat([pusch_dmrs(768)[None], link.frame.strip_prefix(link.transmitter.blocks(labels))])
    assert torch.allclose(grid[1, ::24] * 2**0.5, grid[0, ::24], atol=1e-6)  # the PTRS
    theirs = OFDMModulator(4 * 54)(torch.nn.functional.pad(grid, (1152, 1152)))
    assert torch.allclose(link.transmitter.stream(labels), theirs, atol=1e-5)


def test_the_dmrs_of_dft_s_ofdm_is_a_low_papr_sequence_on_every_other_subcarrier():
    link = link_of(DFT_S | {"frame.symbols": 600, "frame.window_percent": 0, "equaliser.method": "mmse"})
    body = link.transmitter.stream(link.random_labels(1, seeded()))[4 * 42 : 4 * 642].numpy()
    sent = np.fft.fftshift(np.fft.fft(body, norm="ortho"))[900:1500]
    n = np.arange(300) % 293  # the largest prime below 300, whose root for group 0 is 9
    assert np.abs(sent[::2] - 2**0.5 * np.exp(-1j * np.pi * 9 * n * (n + 1) / 293)).max() < 1e-4
    assert np.abs(sent[1::2]).max() < 1e-5


@pytest.mark.parametrize("tracker", ["ptrs", "decision-directed"])
def test_the_dmrs_undoes_a_front_end_as_well_as_a_training_block_does(tracker):
    """With 1200 subcarriers, the carrier that leaks falls on a pilot of CP-OFDM."""
    design = {"frame.symbols": 1200, "symbol_rate_ghz": 1.152, "frame.ptrs_groups": 16, "equaliser.method": "mmse"}
    mixer = {"gain_db": 1, "phase_deg": 6, "leakage_dbc": -22}
    faults = {f"iq_imbalance.{end}.{key}": value for end in ("tx", "rx") for key, value in mixer.items()}
    faults["channel.response"] = {"echoes": [[3, -18, 60]]}

    def loss(settings):
        link, rng, total = link_of(design | {"phase_tracking": tracker} | settings), seeded(), 0
        for _ in range(12):
            labels = link.random_labels(3, rng)
            total += link.receiver.demapper.loss(link(labels, torch.full((3,), 0.07), rng), link.constellation, labels)
        return float(total) / 12

    single, *others = (loss(family | faults) - loss(family) for family in ({}, CP, DFT_S))
    assert max(others) < single + 0.025  # bits, which is 0.1 dB
