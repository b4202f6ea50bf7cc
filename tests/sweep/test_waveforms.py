"""The commands that need no store."""

import json
from pathlib import Path

import numpy as np
import pytest

from transceiver import Waveform
from transceiver.systems import find_system
from transceiver.waveform.file import shipped

ROWS = "1 kHz;-80\n100 kHz;-100,5\n10 MHz;-140\n"


def test_phase_noise_asks_for_the_carrier_and_reads_its_own_json(sweep):
    Path("t.csv").write_text(ROWS)
    assert sweep("phase-noise", "t.csv").stderr.endswith("Give --carrier-ghz.\n")
    found = sweep("phase-noise", "t.csv", "--carrier-ghz", "10", "--json").stdout
    assert list(json.loads(found).values())[:3] == [10, [1e3, 1e5, 1e7], [-80, -100.5, -140]]
    Path("t.json").write_text(
        json.dumps({key: json.loads(found)[key] for key in ("carrier_ghz", "offset_hz", "dbc_per_hz")})
    )
    text = sweep("phase-noise", "t.json", "--set", "carrier_ghz=100", "--plot", "t.png").stdout
    assert all(words in text for words in ("100 kHz   -100.5", "stays at -140.0", "100 GHz (+20.0 dB)", "RMS jitter"))
    assert text.count("*") == 4
    assert Path("t.png").read_bytes().startswith(b"\x89PNG")


def test_a_shipped_waveform_exports_with_no_store_and_overwrites_no_changed_file(sweep):
    assert sweep("export", "220ghz", "--out", "o", "--format", "mat,sigmf").returncode == 0
    assert sweep("export", "o/waveform.json", "--out", "o", "--format", "csv").returncode == 0
    Path("o/README.txt").write_text("mine")
    before = {path: path.read_bytes() for path in Path("o").rglob("*.*")}
    assert "add --force" in sweep("export", "120ghz", "--out", "o", "--format", "onnx").stderr
    assert {path: path.read_bytes() for path in Path("o").rglob("*.*")} == before
    assert "Did you mean 220ghz?" in sweep("evaluate", "220gz").stderr
    assert "goes with a fixed-point format" in sweep("export", "220ghz", "--out", "p", "--word-length", "12").stderr


@pytest.mark.parametrize("name", shipped())
def test_a_shipped_waveforms_command_names_its_trial(name, sweep):
    waveform, experiments = Waveform.load(name), Path(__file__).parents[2] / "experiments.yaml"
    run, export = (command.split()[1:] for command in waveform.command.split(" && "))
    named = export[export.index("--trial") + 1] if "--trial" in export else "1 specification to search"
    assert named in sweep(*run, "--dry-run", "--file", experiments).stdout


MARKS = {"220ghz": [], "120ghz-16gbps": pytest.mark.long, "220ghz-16gbps": pytest.mark.long}


@pytest.mark.parametrize("name", [pytest.param(name, marks=MARKS.get(name, pytest.mark.slow)) for name in shipped()])
def test_a_shipped_waveform_measures_as_it_says_on_fresh_numbers(name, sweep):
    found = json.loads(sweep("evaluate", name, "--json", "--set=seed=99", "--set=evaluation.errors=40").stdout)
    assert found["feasible"]
    assert found["required_ebn0_db"] == pytest.approx(Waveform.load(name).measured["required_ebn0_db"], abs=0.15)


def edited(**fields):
    """The path of `220ghz` with other fields."""
    Path("w.json").write_text(json.dumps(json.loads(shipped()["220ghz"].read_text()) | fields))
    return "w.json"


@pytest.mark.parametrize("command", [["export", "--out", "o"], ["evaluate"]], ids=lambda command: command[0])
@pytest.mark.parametrize(
    "key", ["phase_noise.tx", "phase_noise.rx.file", "amplifier.model", "constellation", "tx_taps"]
)
def test_a_waveform_s_settings_open_no_file(key, command, sweep):
    Path("private.csv").write_text("secret,words\n1 kHz,-80\n1 MHz,-120\n")
    result = sweep(*command, edited(settings={key: "private.csv"}))
    assert result.returncode == 2
    assert result.stderr.startswith("w.json: ")
    assert ("never opens a file" in result.stderr, "secret" in result.stderr) == (True, False)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"demapper_weights": {"weights.0": [[1.0, float("nan")]]}}, "weights.0 in demapper_weights must be a list of"),
        ({"demapper_weights": {"weights.0": [[1.0, 2.0], [3.0]]}}, "rows of weights.0 in demapper_weights differ"),
        ({"demapper_weights": {"../../x": [1.0]}}, "../../x in demapper_weights is no name"),
        ({"demapper_weights": {"weights.0": [[1.0, 2.0]]}}, "do not have the names and sizes"),
        ({"measured": {"papr_db": float("nan")}}, "papr_db in measured is nan"),
    ],
)
def test_bad_weights_are_not_exported(fields, message, sweep):
    result = sweep("export", edited(**fields), "--out", "o")
    assert (result.returncode, message in result.stderr, Path("o").exists()) == (2, True, False)


def test_points_and_taps_are_exported_at_the_scale_at_which_they_are_measured(sweep):
    usual = Waveform.load("220ghz")
    points, taps = np.array(usual.constellation) * 7 + 1, np.array(usual.tx_taps) * 2**15
    result = sweep("export", edited(constellation=points.tolist(), tx_taps=taps.tolist()), "--out", "o")
    assert "exported as it is measured" in result.stderr
    for name, values in usual.arrays().items():
        assert np.load("o/waveform.npz")[name] == pytest.approx(values, abs=1e-6)
        assert Waveform.load("o/waveform.json").arrays()[name] == pytest.approx(values, abs=1e-6)


def test_a_new_amplifier_does_not_keep_the_old_one_s_parameters(sweep):
    stored = Waveform.load("220ghz").settings | {"amplifier.model": "rapp", "amplifier.smoothness": 0.5}
    waveform, system = Waveform.load(edited(settings=stored)), find_system("single-carrier")
    assert system.settings_of(waveform, {"amplifier.backoff_db": 6}).amplifier.smoothness == 0.5
    assert system.settings_of(waveform, {"amplifier.model": "modified-rapp"}).amplifier.smoothness is None


@pytest.mark.parametrize("heading", ["Level (dBc) RBW 1 kHz", "Level [dBc]", "Spur (dBc)"])
def test_levels_in_dbc_are_refused_with_the_way_to_convert_them(heading, sweep):
    Path("t.csv").write_text(f"Offset (Hz),{heading}\n1000,-58\n10000,-67\n1e+06,-86\n")
    result = sweep("phase-noise", "t.csv", "--carrier-ghz", 10)
    assert (result.returncode, "subtract 10 log10(RBW / 1 Hz)" in result.stderr) == (2, "Spur" not in heading)


@pytest.mark.parametrize("fields", [{"tx_taps": [0.5] * 4}, {"samples_per_symbol": 8}])
def test_an_edited_waveform_is_not_exported_with_the_old_measurements(fields, sweep):
    result = sweep("export", edited(**fields, delay=None), "--out", "o")
    exported = Waveform.load("o/waveform.json")
    assert ("its measurements are left out" in result.stderr, exported.measured) == (True, {})
    assert exported.samples_per_symbol == exported.settings["samples_per_symbol"]


def test_analyse_decodes_the_awg_export_and_names_the_flag_that_is_missing(sweep):
    assert "go with --format awg" in sweep("export", "120ghz", "--out", "o", "--sample-rate-hz", "8e9").stderr
    assert sweep("export", "120ghz", "--out", "o", "--format", "awg", "--sample-rate-hz", "6 GS/s").returncode == 0
    Path("<b>.bin").write_bytes(Path("o/awg_int16.bin").read_bytes()[:200_000])
    command = "analyse", "<b>.bin", "--waveform", "o/waveform.json"
    assert sweep(*command).stderr.endswith("Give --sample-type.\n")
    command += "--sample-type", "ci16"
    assert sweep(*command).stderr.endswith("Give --sample-rate-hz.\n")
    command += "--sample-rate-hz", "6e9", "--out", "m"
    found = json.loads(sweep(*command, "--json").stdout)
    assert (found["codewords"], found["bler"], found["snr_db"] > 35) == (23, 0, True)
    assert "<h1>&lt;b&gt;.bin</h1>" in Path("m/analysis.html").read_text()
    Path("m/response.csv").write_text("mine")
    assert "add --force" in sweep(*command).stderr
