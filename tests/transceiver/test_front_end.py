"""The front end's parts against closed forms and SciPy, each reached through the settings."""

import io
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy.signal import welch

from transceiver import InputError, Waveform, evaluate, train
from transceiver.core.units import from_db, to_db
from transceiver.export import export_files
from transceiver.link.link import Link
from transceiver.receiver.equaliser import Estimator
from transceiver.systems import find_system

SYSTEM = find_system("single-carrier")
EXAMPLE = Path(__file__).parents[2] / "examples" / "backhaul"
RECORDS = {"input": str(EXAMPLE / "input.npy"), "output": str(EXAMPLE / "output.npy"), "sample_rate_hz": 1e10}
QUIET = {"phase_noise.tx": "none", "phase_noise.rx": "none"}
STANDARD = {"learn": "none", "demapper": "pnd-lpn", "papr_limit_db": None, "aclr_limit_db": None}
ECHOES = [[1 / 3.93, -7, 40], [9 / 3.93, -12, -100], [150 / 3.93, -18, 0]]  # whole symbols late
MIXERS = {
    f"iq_imbalance.{end}.{key}": value
    for end in ("tx", "rx")
    for key, value in {"gain_db": 1, "phase_deg": -6, "leakage_dbc": -20}.items()
}


def link_of(values):
    return Link.standard(SYSTEM.settings.parse(STANDARD | values)).requires_grad_(False)


def tone(cycles, size=4000):
    return (torch.exp(2j * torch.pi * cycles * torch.arange(size, dtype=torch.float64)) / 2).to(torch.complex64)[None]


def error_db(link, noise_variance, rng, bursts=6):
    """The data's mean squared error ahead of the demapper."""
    errors = []
    for _ in range(bursts):
        labels = link.random_labels(4, rng)
        received = link(labels, torch.full((4,), noise_variance), rng)
        errors.append(float((received.data - link.constellation.map(labels)).abs().square().mean()))
    return to_db(np.mean(errors))


@pytest.mark.parametrize("end", ["tx", "rx"])
@pytest.mark.parametrize(("gain_db", "phase_deg"), [(1, 0), (0, 5), (-0.5, 3)])
def test_a_mixer_has_the_textbooks_image_ratio_and_its_carrier(end, gain_db, phase_deg, rng):
    given = {"gain_db": gain_db, "phase_deg": phase_deg, "leakage_dbc": -27}
    link = link_of({f"iq_imbalance.{end}.{key}": value for key, value in given.items()})
    power = torch.fft.fft(link.chain.impair(tone(0.1), (end,), rng))[0].abs().square()
    g, cosine = 10 ** (gain_db / 20), np.cos(np.radians(phase_deg))
    assert power[-400] / power[400] == pytest.approx(
        (1 - 2 * g * cosine + g**2) / (1 + 2 * g * cosine + g**2), rel=1e-3
    )
    assert to_db(power[0] / power[400]) == pytest.approx(-27, abs=0.01)


@pytest.mark.parametrize("name", ["dac", "adc"])
@pytest.mark.parametrize("bits", [6, 10])
def test_a_converter_has_the_textbooks_quantisation_noise_at_any_level(name, bits, rng):
    link = link_of({f"converters.{name}_bits": bits, f"converters.{name}_full_scale_db": 14})
    signal = 37 * torch.randn(4, 20_000, generator=rng, dtype=torch.complex64)
    converted = link.chain.impair(signal, (name,), rng)
    found_db = to_db(signal.abs().square().mean() / (converted - signal).abs().square().mean())
    assert found_db == pytest.approx(6.02 * bits + 4.77 - 14, abs=0.1)
    assert len(converted.real.unique()) <= 2**bits


def test_a_converter_clips_at_its_full_scale(rng):
    link = link_of({"converters.dac_bits": 12, "converters.dac_full_scale_db": 3})
    converted = link.chain.impair(torch.randn(4, 20_000, generator=rng, dtype=torch.complex64), ("dac",), rng)
    assert converted.real.max() == pytest.approx((from_db(3) / 2) ** 0.5, rel=0.01)


def test_a_ripple_has_its_stated_size_and_differs_from_unit_to_unit(rng):
    link, impulse = link_of({"channel.ripple_db": 2.5}), torch.eye(4096, dtype=torch.complex64)[1000:1001]
    in_band = np.abs(np.fft.fftfreq(4096, 1 / 4)) <= 0.65
    units = [torch.fft.fft(link.chain.impair(impulse, ("channel",), rng))[0].abs().numpy()[in_band] for _ in range(3)]
    assert [np.ptp(20 * np.log10(unit)) for unit in units] == pytest.approx([2.5] * 3, abs=0.01)
    assert np.abs(units[0] - units[1]).max() > 0.05


@pytest.mark.parametrize("snr_db", [10, 18])
def test_the_equaliser_is_within_a_fifth_of_a_db_of_the_mmse_bound_for_a_known_channel(snr_db, rng):
    """Phase tracking adds some noise of its own, so both are taken against a link with no echoes."""
    frame = {"frame.ptrs_symbols": 16, "demapper": "aod"} | QUIET
    frequency = np.linspace(0, 1, 4096, endpoint=False)
    paths = (
        10 ** (db / 20) * np.exp(1j * np.radians(deg) - 2j * np.pi * frequency * ns * 3.93) for ns, db, deg in ECHOES
    )
    power = np.abs(1 + sum(paths)) ** 2
    sinr = 1 / np.mean(1 / (1 + from_db(snr_db) * power / power.mean())) - 1
    links = link_of(frame | {"channel.response": {"echoes": ECHOES}}), link_of(frame)
    with_echoes, without = (error_db(link, from_db(-snr_db), rng) for link in links)
    assert -0.05 < with_echoes - without - (snr_db - to_db(sinr)) < 0.2


@pytest.mark.long
def test_under_phase_noise_it_needs_hardly_more_than_if_it_knew_the_channel(monkeypatch):
    waveform = train(STANDARD | {"channel.response": {"echoes": ECHOES}})
    taps, estimate = torch.eye(4096, dtype=torch.complex64)[0], Estimator.forward
    for delay_ns, db, degrees in ECHOES:
        taps[round(delay_ns * 3.93)] = 10 ** (db / 20) * np.exp(1j * np.radians(degrees))
    known = {"taps": taps / torch.linalg.vector_norm(taps), "mixing": taps.new_zeros(4)}
    estimated_db = evaluate(waveform)["required_ebn0_db"]
    monkeypatch.setattr(Estimator, "forward", lambda *given: estimate(*given)._replace(**known))
    known_db = evaluate(waveform)["required_ebn0_db"]
    print(f"{estimated_db:.2f} dB, and {known_db:.2f} dB with the channel known")
    assert -0.1 < estimated_db - known_db < 0.3


def test_the_receiver_removes_both_images_and_both_carriers_under_phase_noise(rng):
    links = link_of({}), link_of(MIXERS), link_of(MIXERS | {"equaliser.method": "none"})
    ideal, removed, left = (error_db(link, 0.015, rng) for link in links)
    assert abs(removed - ideal) < 0.25
    assert left > ideal + 3


def test_the_equaliser_finds_a_new_ripple_each_time_under_phase_noise(rng):
    rippled = {"channel.ripple_db": 2, "upconverter.ripple_db": 1}
    links = link_of({}), link_of(rippled), link_of(rippled | {"equaliser.method": "none"})
    ideal, equalised, left = (error_db(link, 0.015, rng) for link in links)
    assert abs(equalised - ideal) < 0.3
    assert left > ideal + 1


def test_training_blocks_count_as_energy_and_time():
    plain, trained = (
        link_of(values).settings for values in ({}, {"equaliser.method": "mmse", "equaliser.interval": 9})
    )
    assert trained.bits_per_channel_use == pytest.approx(0.9 * plain.bits_per_channel_use)


def test_a_flat_loss_and_a_delay_change_nothing(tiny):
    waveform = train(tiny | STANDARD)
    tables = [[1e11, 0, 0], [1.4e11, 0, 0]], [[1e11, -63, 0], [1.4e11, -63, -7.3e5]]
    flat, lossy = (evaluate(waveform, {"channel.response": {"table": table}}) for table in tables)
    assert lossy["required_ebn0_db"] == pytest.approx(flat["required_ebn0_db"], abs=0.02)


def test_the_modem_decodes_through_echoes_and_a_mixer_that_it_is_not_told_of(tiny):
    settings = {"equaliser.method": "mmse", "equaliser.interval": 2}
    modem, rng = train(tiny | STANDARD | settings).modem(), np.random.default_rng(0)
    bits = rng.integers(2, size=(16, modem.code_size[0]))
    sent = modem.transmit(bits)
    assert len(sent) == (5 + 3) * 544 * 4 + 48  # five blocks of data, three training blocks and the filter's tail
    heard = 0.03j * np.convolve(sent, [1, 0, 0, 0, 0, 0.6j, 0, 0, -0.3])[: len(sent)]
    heard += 0.1 * heard.conj() + 3e-4 * (rng.standard_normal((len(sent), 2)) @ [1, 1j])
    assert np.array_equal(modem.receive(heard), bits)


@pytest.mark.slow
def test_the_masks_margin_is_what_scipy_finds_in_the_modems_samples(tiny):
    rows = [[-9e9, -62], [-2.7e9, -45], [-2.3e9, 0], [2.2e9, 0], [2.6e9, -12], [2.6e9, -30], [9e9, -50]]
    clipped = {"peak_reduction.method": "clip", "peak_reduction.span": 6, "papr_limit_db": 4.5, "training.steps": 20}
    waveform = train(tiny | STANDARD | QUIET | clipped | {"spectrum_mask": {"table": rows, "rbw_hz": "30 MHz"}})
    modem = waveform.modem()
    samples = modem.modulate(np.random.default_rng(0).integers(2, size=500 * modem.bits_per_block))
    hz, density = welch(samples, 4 * 3.93e9, "blackmanharris", 1050, detrend=False, return_onesided=False)
    limits_db = np.interp(hz, *np.transpose(rows))
    expected = (limits_db - 10 * np.log10(density / density.max()))[limits_db < 0].min()
    found = evaluate(waveform)
    assert found["mask_margin_db"] == pytest.approx(expected, abs=0.4)
    assert found["feasible"] == (expected > 0)


@pytest.mark.slow
def test_training_meets_a_mask_that_its_start_breaks(tiny):
    values = tiny | QUIET | {"spectrum_mask": {"table": [[2e9, 0], [2.35e9, -25], [4e9, -45]]}, "demapper": "aod"}
    before = evaluate(train(values | STANDARD))
    assert before["mask_margin_db"] < -5
    assert "spectrum mask" in before["reason"]
    after = evaluate(train(values | {"training.steps": 300, "papr_limit_db": None, "aclr_limit_db": None}))
    assert after["feasible"]
    assert 0 <= after["mask_margin_db"] < 2.5  # so short a block shows a steep skirt as wider than it is


@pytest.mark.slow
def test_a_baseline_backs_off_until_it_meets_the_mask_and_counts_only_if_it_does(tiny):
    values = {"amplifier.model": "measured-300ghz", "spectrum_mask": {"table": [[2.2e9, 0], [3e9, -30]]}}
    found = evaluate(train(tiny | STANDARD | QUIET | values))
    assert 0 <= found["mask_margin_db"] < 0.6
    assert found["backoff_db"] > 6
    assert SYSTEM.competes(found, found)
    assert not SYSTEM.competes(found | {"mask_margin_db": -0.1}, found)


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"spectrum_mask": "802.11ad"}, r"no waveform of 3.93 GBd fits it.*room for 1.9\d GBd"),
        ({"spectrum_mask": "802.11ad", "symbol_rate_ghz": 0.2}, "it limits nothing"),
        ({"spectrum_mask": {"table": [[2e9, 0], [3e9, 30]]}}, "skirts are negative"),
        ({"spectrum_mask": {"table": [[2, 0], [3, -30]]}}, "Give spectrum_mask.frequency_unit"),
        ({"spectrum_mask": {"table": [[2e9, 0], [3e9, -30]], "rbw_hz": 1}}, "must be from 982.5 kHz"),
        ({"channel.response": {"table": [[1.19e11, 0, 0], [1.3e11, 0, 0]]}}, "covers 119 to 130 GHz, but the band"),
        ({"channel.response": {"echoes": [[80, -9, 0]]}}, "Raise frame.prefix"),
        ({"channel.response": {"echoes": [[0, 0, 0], [1, -9, 0]]}}, "direct path is not listed"),
        ({"channel.response": {"echoes": [[1, -9]]}}, r"\[delay in ns, dB, degrees\]"),
        ({"spectrum_mask": {"table": [[2.6e9, 0], [3e9, -60]]}}, "no waveform can meet.*phase_noise.tx is about -3"),
        ({"spectrum_mask": {"table": [[2.6e9, -3], [3e9, -20]]}}, "Add a row at 0 dBr"),
        ({"predistortion.method": "polynomial"}, "no amplifier"),
    ],
)
def test_what_cannot_work_is_refused_before_training(values, words):
    with pytest.raises(InputError, match=words):
        train(values)


@pytest.fixture(scope="module")
def predistorted(tiny):
    amplified = {"amplifier.model": RECORDS, "amplifier.backoff_db": 6, "symbol_rate_ghz": 1.6, "filter_span": 32}
    waveform = train(tiny | STANDARD | amplified | {"predistortion.method": "polynomial", "training.steps": 20})
    return Waveform.from_json(waveform.to_json())


@pytest.mark.slow
def test_predistortion_lowers_the_leakage_by_15_db_and_the_aclr_is_measured_ahead_of_it(predistorted):
    with_it, without = evaluate(predistorted), evaluate(predistorted, {"predistortion.method": "none"})
    assert with_it["amplified_aclr_db"] < without["amplified_aclr_db"] - 15
    assert with_it["aclr_db"] == without["aclr_db"]
    assert with_it["backoff_db"] == pytest.approx(without["backoff_db"], abs=0.2)


def test_the_export_is_enough_to_build_the_predistorter(predistorted):
    files = export_files(predistorted, ["json", "npz"])
    arrays = np.load(io.BytesIO(files["waveform.npz"]))
    x, expected = (
        np.loadtxt(io.BytesIO(files[f"test_vector/{name}.csv"]), delimiter=",", skiprows=1) @ [1, 1j]
        for name in ("samples", "predistorted")
    )
    a = np.minimum(arrays["predistortion_scale"].item() * np.abs(x), 1)
    rows = arrays["predistortion_re"] + 1j * arrays["predistortion_im"]
    assert x + sum(np.convolve(x * a**k, row, "same") for k, row in enumerate(rows)) == pytest.approx(
        expected, abs=1e-4
    )
    assert np.abs(expected - x).max() > 0.01
