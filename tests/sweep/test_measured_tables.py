"""Responses, masks and amplifiers' curves, as tools write them and people type them, through experiments.yaml."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from sweep.config.experiments import load_experiments
from transceiver import InputError
from transceiver.settings.file_values import content_of

INPUTS = Path(__file__).parents[1] / "data" / "inputs"
EXPECTED = json.loads((INPUTS / "tools" / "expected.json").read_text())

RESPONSE, MASK, CURVE, TRACE = "channel.response", "spectrum_mask", "amplifier.model", "phase_noise.tx"
GHZ, DB, DEGREES = np.array([117, 119, 121, 123]), np.array([-9, -3, -3.5, -4]), np.array([0, -80, -160, -240])
S21 = 10 ** (DB / 20) * np.exp(1j * np.radians(DEGREES))
MHZ, DBR = np.array([0, 2600, 3000, 4000]), np.array([0, 0, -20, -30])
PIN, POUT = np.arange(-12, 1, 3), np.array([8, 11, 13.75, 15.5, 16])


def rows(*columns, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


@pytest.fixture
def read(tmp_path, monkeypatch):
    """What a trial gets from a file of this text, or of this name among the tools' files."""
    monkeypatch.chdir(tmp_path)

    def call(key, text, name="a.csv", **options):
        if text in EXPECTED:
            shutil.copy(INPUTS / "tools" / text, name := text)
        else:
            Path(name).write_text(text, "utf-8")
        fixed = {key: {"file": name, **options}, "demapper": "aod"}
        Path("e.yaml").write_text(json.dumps({"experiments": {"e": {"fixed": fixed, "baselines": False}}}))
        return content_of(load_experiments(Path("e.yaml"))[0].points[0].settings[key])

    return call


def check_response(found, hz=GHZ * 1e9, db=DB, degrees=DEGREES):
    assert found["hz"] == list(hz)
    np.testing.assert_allclose(np.add(found["db"], found["level_db"]), db, atol=2e-3)
    np.testing.assert_allclose(found["degrees"], degrees, atol=2e-3)


@pytest.mark.parametrize(
    "name", [name for name, case in EXPECTED.items() if case["reader"] == "response" and "delay" not in name]
)
def test_the_response_that_a_tool_wrote(name, read):
    check_response(read(RESPONSE, name), **EXPECTED[name]["right"])


@pytest.mark.parametrize(
    ("headings", "columns", "options"),
    [
        ("Frequency (GHz),Insertion loss (dB),Phase (deg)", (GHZ, -DB, DEGREES), {}),
        ("Frequency (GHz),Insertion loss (dB),Phase (deg)", (GHZ, DB, DEGREES), {}),
        ("f (GHz),Attenuation (dB),Phase (rad)", (GHZ, -DB, np.radians(DEGREES)), {}),
        ("Freq [GHz],mag(S(2,1)) [],ang_rad(S(2,1)) [rad]", (GHZ, abs(S21), np.angle(S21)), {}),
        ("Freq(GHz),S11(DB),S11(DEG),S21(DB),S21(DEG)", (GHZ, DB - 9, -DEGREES, DB, DEGREES), {}),
        ("n,Freq (GHz),Return loss (dB),Filter S21 (dB),Phase", (range(4), GHZ, 9 - DB, DB, DEGREES), {}),
        ("freq_ghz,s21_db,s21_deg,VSWR", (GHZ, DB, DEGREES, abs(S21) + 1), {}),
        ("Frequency (GHz),Magnitude,Phase", (GHZ, abs(S21), DEGREES), {"level_unit": "linear"}),
        ("Frequenz (GHz),Pegel (dB),Winkel", (GHZ, DB, DEGREES), {"level_column": "Pegel", "phase_column": 3}),
    ],
    ids=range(9),
)
def test_a_heading_says_what_its_column_is(headings, columns, options, read):
    text = headings.replace("2,1", "2|1").replace(",", "\t").replace("|", ",") + "\n" + rows(*columns, separator="\t")
    check_response(read(RESPONSE, text, **options))


def test_a_column_that_is_no_phase_can_be_left_out(read):
    check_response(read(RESPONSE, "group_delay.csv", phase_column="none"), db=[-1, 0, 0, -1], degrees=0)


def network(*entries, hz=GHZ):
    parts = [part for entry in entries for part in (np.real(entry + 0 * hz), np.imag(entry + 0 * hz))]
    return rows(hz, *parts, separator=" ")


Z = [(np.eye(2) + s) @ np.linalg.inv(np.eye(2) - s) for s in (np.array([[0.1, 0.02], [x, 0.2]]) for x in S21)]
H = [np.array([[np.linalg.det(z), z[0, 1]], [-z[1, 0], 1]]) / z[1, 1] for z in Z]
VERSION_2 = "[Version] 2.0\n# GHz {} RI R 50\n[Number of Ports] 2\n[Two-Port Data Order] {}\n{}[Network Data]\n"


@pytest.mark.parametrize(
    "text",
    [
        "# RI\n" + network(0.1, S21, 0, 0.2),
        "# S R 75 RI GHz ! any order\n" + network(0.1, S21, 0, 0.2),
        "! Gamma and port impedance are not given\n! Port[3] = none\n# GHz S RI\n" + network(0.1, S21, 0, 0.2),
        "# GHz Y RI R 50\n" + network(*np.linalg.inv(Z).T.reshape(4, -1)),
        "# GHz H RI R 50\n" + network(*np.transpose(H).reshape(4, -1)),
        VERSION_2.format("Y", "21_12", "") + network(*np.linalg.inv(Z).T.reshape(4, -1) / 50),
        VERSION_2.format("S", "21_12", "[Matrix Format] Lower\n") + network(0.1, S21, 0.2),
        VERSION_2.format("S", "12_21", "[Begin Information]\nours\n[End Information]\n") + network(0.1, 0, S21, 0.2),
    ],
    ids=range(8),
)
def test_any_legal_touchstone_file(text, read):
    check_response(read(RESPONSE, text, "a.s2p"))


@pytest.mark.parametrize("name", ["a.s2p", "a.csv"])
def test_a_sweep_of_16001_points(name, read):
    ghz = np.linspace(112, 128, 16_001)
    text = (
        rows(ghz * 1e9, 110 - ghz) if name == "a.csv" else "# RI\n" + network(0, 10 ** (5.5 - ghz / 20), 0, 0, hz=ghz)
    )
    check_response(read(RESPONSE, text, name), (ghz * 1e9).round(), 110 - ghz, 0)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("Offset (MHz),Attenuation (dB)\n" + rows(MHZ, -DBR), {}),
        ("Point,Offset from the carrier (MHz),Margin (dB),Limit (dBr)\n" + rows(range(4), MHZ, DBR + 3, DBR), {}),
        ("x,y\n" + rows(MHZ * 1e6, DBR), {"frequency_column": "x", "level_column": "y"}),
    ],
    ids=range(3),
)
def test_a_mask_by_its_headings(text, options, read):
    found = read(MASK, text, **options)
    assert (found["offset_hz"][3:], found["dbr"][3:]) == (list(MHZ * 1e6), list(DBR))


@pytest.mark.parametrize(
    ("offsets", "levels"), [([1, 1e3, 1e6], [3.5, -80, -120]), ([1e3, 1e6, 1e4], [-80, -120, -95])]
)
@pytest.mark.parametrize("place", [1, 2])
def test_an_empty_row_takes_no_row_of_a_trace_with_it(offsets, levels, place, read):
    lines = rows(offsets, levels).splitlines(keepends=True)
    whole = read(TRACE, "".join(lines), carrier_ghz=10)
    assert read(TRACE, "".join([*lines[:place], ",\n", *lines[place:]]), "b.csv", carrier_ghz=10) == whole


def test_the_curve_that_a_simulator_wrote(read):
    found = read(CURVE, name := "simulator_gain_named_twice.csv", level_unit="db")
    for key, values in EXPECTED[name]["right"].items():
        np.testing.assert_allclose(found[key], np.subtract(values, values[0]), atol=1e-9)


@pytest.mark.parametrize(
    ("headings", "columns", "options"),
    [
        ("Pin (dBm),Gain (dB),Output noise (dBm)", (PIN, POUT - PIN, PIN - 60), {}),
        ("Pin (dBm),Pout (dBm),Pout H2 (dBm)", (PIN, POUT, 2 * PIN), {}),
        ("B (dBm),A (dBm)", (POUT, PIN), {"input_column": "A (dBm)", "output_column": 1}),
    ],
    ids=range(3),
)
def test_a_curve_by_its_headings(headings, columns, options, read):
    assert read(CURVE, f"{headings}\n{rows(*columns)}", **options)["output_db"] == list(POUT - 8)


@pytest.mark.parametrize(
    ("key", "text", "cause"),
    [
        (RESPONSE, "group_delay.csv", r"column 3 \(GD \(ps\)\) is no phase.*Give channel.response.phase_column"),
        (RESPONSE, "Frequency (GHz),S11 (dB)\n" + rows(GHZ, DB), r"column 2 \(S11 \(dB\)\).*level_column"),
        (RESPONSE, "Frequency (GHz),Noise figure (dB)\n" + rows(GHZ, -DB), "Noise figure.*level_column"),
        (RESPONSE, "Frequency (GHz),S21 A (dB),S21 B (dB)\n" + rows(GHZ, DB, DB), "could be the level"),
        (RESPONSE, "Frequency (GHz),S21\n" + rows(GHZ, abs(S21)), "dB or linear. Give channel.response.level_unit"),
        (RESPONSE, "Frequency (GHz),S21,Phase\n" + rows(GHZ, DB, np.angle(S21)), "Give channel.response.phase_unit"),
        (RESPONSE, "Frequency,S21\n" + rows(GHZ * 1e9, abs(S21), DEGREES), "do not match its columns"),
        (RESPONSE, network(0.1, S21, 0, 0.2), "no option line"),
        (RESPONSE, VERSION_2.format("S", "12_21", "[Number of Frequencies] 5\n") + network(0, 0, S21, 0), "4 of 5"),
        (MASK, "limit_line_dbm.csv", "is in dBm, but must be in dBr"),
        (MASK, "mask_last_row.csv", "csv:5: >4000 is not a number"),
        (MASK, "Offset (MHz),Limit (dBr)\nfrom " + rows(MHZ, DBR), "csv:2: from 0 is not a number"),
        (MASK, "from " + rows(MHZ * 1e6, DBR, separator=" "), "csv:1: from 0.0 is not a number"),
        (MASK, "Offset (MHz),Limit (dBr)\nin band,0\n" + rows(MHZ[1:], DBR[1:]), "csv:2: in band,0 is not a whole"),
        (MASK, rows(MHZ * 1e6, DBR) + ",\nbeyond,-45\n", "csv:6: beyond,-45 is not a whole row"),
        (CURVE, "B (dBm),A (dBm)\n" + rows(POUT, PIN), r"column 1 \(B \(dBm\)\).*input_column"),
        (CURVE, "Pin (dBm),Pout (dBm)\nabout " + rows(PIN, POUT), "csv:2: about -12 is not a number"),
        (TRACE, "Carrier,10 GHz\n1 kHz,-80\n1 MHz,-120\n>10 MHz,-140\n", "csv:4: >10 MHz is not a number"),
        ("constellation", "Betrag,Winkel\n1,45\n1,135\n1,225\n1,315\n", "must be re and im"),
    ],
    ids=range(19),
)
def test_what_would_be_a_guess_is_refused_with_the_cause(key, text, cause, read):
    with pytest.raises(InputError, match=cause):
        read(key, text, "a.s2p" if "option line" in cause else "a.csv")
