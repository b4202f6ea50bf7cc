"""Records and tables that stop short of saturation, against the amplifiers that they were taken of."""

import json

import numpy as np
import pytest
from scipy.optimize import brentq
from typer.testing import CliRunner

from sweep.cli import app
from transceiver import InputError, Waveform, evaluate, train
from transceiver.settings.file_values import with_data

QUICK = {"learn": "none", "demapper": "aod", "bits_per_symbol": 4, "filter_span": 32, "symbol_rate_ghz": 1.6}
QUICK |= {"amplifier.backoff_db": 6, "papr_limit_db": None, "evaluation.errors": 5, "evaluation.max_codewords": 100}


def rapp(p):
    return lambda a: a / (1 + a ** (2 * p)) ** (0.5 / p) + 0j


def cmos(a):
    volts = a * 0.58 / 4.65
    return rapp(0.81)(a) * np.exp(1j * np.radians(2560 * volts**2.4 / (1 + (volts / 0.114) ** 2.3)))


def saleh(a):
    volts = a * 0.466
    return a / (1 + a**2 / 4) * np.exp(4.0033j * volts**2 / (1 + 9.104 * volts**2))


def class_ab(a):
    """Its gain rises by up to 1 dB before it compresses."""
    return rapp(2)(a * (1 + 0.12 * a**2 / (a**2 + 0.1)))


def drive(curve, under_db):
    """The input at which the output is so far under saturation, which is 1 for every curve here."""
    return brentq(lambda a: abs(curve(a)) - 10 ** (-under_db / 20), 0.01, 2)


def records(folder, curve, under_db, echo=0):
    rng, cycles = np.random.default_rng(0), np.fft.fftfreq(8192)
    signal, noise = rng.standard_normal((2, len(cycles), 2)) @ [1, 1j]
    given = np.fft.ifft(signal * (abs(cycles) < 0.12))
    given *= drive(curve, under_db) / abs(given).max()
    taken = curve(abs(given)) * np.exp(1j * np.angle(given))
    taken += echo * np.roll(taken, 3) + 2e-3 * taken.std() * noise
    np.save(folder / "in.npy", given), np.save(folder / "out.npy", 30 * taken)
    return {"input": str(folder / "in.npy"), "output": str(folder / "out.npy"), "sample_rate_hz": 1e10}


def table(folder, curve, under_db):
    given = drive(curve, under_db) * 10 ** (np.arange(-40, 1) / 20)
    rows = np.transpose([20 * np.log10(given), 20 * np.log10(abs(curve(given))) + 17, np.angle(curve(given), True)])
    np.savetxt(folder / "pa.csv", rows, "%.3f", ",", header="Pin (dBm),Pout (dBm),Phase (deg)", comments="")
    return str(folder / "pa.csv")


@pytest.fixture(scope="module")
def waveform(tiny):
    return train(tiny | QUICK | {"amplifier.model": "rapp"})


@pytest.mark.parametrize(
    ("measured", "curve", "model", "under_db"),
    [
        (records, rapp(2), "rapp", 3),
        pytest.param(records, cmos, "modified-rapp", 3, marks=pytest.mark.slow),
        pytest.param(table, rapp(2), "rapp", 3, marks=pytest.mark.slow),
        (table, saleh, "saleh", 2),
    ],
)
def test_the_leakage_is_that_of_the_amplifier_that_was_measured(measured, curve, model, under_db, waveform, tmp_path):
    true, found = (evaluate(waveform, {"amplifier.model": one}) for one in (model, measured(tmp_path, curve, under_db)))
    assert found["amplified_aclr_db"] == pytest.approx(true["amplified_aclr_db"], abs=0.5)
    assert found["evm_percent"] == pytest.approx(true["evm_percent"], rel=0.07)


def shown(files):
    command = ["amplifier", files["input"], files["output"], "--sample-rate-hz=10GHz", "--json"]
    result = CliRunner().invoke(app, command, catch_exceptions=False)
    assert result.exit_code == 0
    return json.loads(result.stdout)


@pytest.mark.parametrize(("curve", "under_db"), [(rapp(1), 2), (rapp(3), 1), (class_ab, 2)])
def test_the_command_finds_the_saturation_behind_an_echo(curve, under_db, tmp_path):
    found = shown(records(tmp_path, curve, under_db, echo=0.1j))
    true_db = -10 * np.log10(np.mean(abs(curve(abs(np.load(tmp_path / "in.npy")))) ** 2))
    assert found["backoff_db"] == pytest.approx(true_db, abs=0.4)
    assert found["headroom_db"] == pytest.approx(under_db, abs=0.4)


@pytest.mark.parametrize("measured", [records, table])
@pytest.mark.parametrize(("curve", "words"), [(rapp(3), "0.4 dB is the least"), (rapp(1), "too far to tell")])
def test_what_does_not_tell_its_saturation_is_refused(measured, curve, words, tiny, tmp_path):
    with pytest.raises(InputError, match=f"amplifier.model: (out.npy|pa.csv): .*compresses by only .*{words}"):
        train(tiny | QUICK | {"amplifier.model": measured(tmp_path, curve, 6)})


def test_the_command_shows_such_records_with_no_back_off(tmp_path):
    found = shown(records(tmp_path, rapp(3), 6))
    assert (found["backoff_db"], found["headroom_db"]) == (None, None)
    assert "would refuse" in found["notes"][0]


def test_a_waveform_that_was_stored_with_such_an_amplifier_still_works(waveform, said):
    linear = {"input_db": [0, 5, 10, 15], "output_db": [0, 5, 10, 14.9], "phase_degrees": [0, 0, 0, 0]}
    content = json.loads(waveform.to_json())
    content["settings"]["amplifier.model"] = with_data("pa.csv", linear)
    stored = Waveform.from_json(json.dumps(content))
    assert stored.modem().bits_per_block
    assert evaluate(stored, {"carrier_ghz": 100})["backoff_db"] == pytest.approx(6)
    assert "only a guess" in said()
