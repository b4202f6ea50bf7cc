"""A plain table is read rightly, and nothing in it is dropped without a word."""

import json
import logging

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

from transceiver import InputError
from transceiver.link.settings import SingleCarrierSettings
from transceiver.settings.file_values import brief, content_of

TAPS = np.array([-12, -18, -8, 19, 55, 86, 99, 86, 55, 19, -8, -18, -12]) / 100
RE, IM, LABELS = [1.5, -1.5, 0.5, -0.5], [0.25, 1.25, -1.25, -0.25], [2, 0, 3, 1]
BITS = [[1, 0], [0, 0], [1, 1], [0, 1]]
INPUT, GAIN = np.arange(-24, 1, 3), np.array([20, 20, 20, 19.75, 19.5, 19, 17.25, 14.75, 12])
OUTPUT, DEGREES = INPUT + GAIN, np.array([0, 0.25, 0.5, 0.75, 1.25, 2, 3.25, 5.5, 9])
OFFSETS, LEVELS = [1, 10, 1000, 100_000], [-80.5, -90, -120, -140]


def rows(*columns, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


@pytest.fixture
def setting(tmp_path_factory, caplog):
    """That of a file with this text, or of a .mat with these variables."""
    caplog.set_level(logging.INFO, "transceiver")

    def call(key, contents, name="a.csv", **options):
        path = tmp_path_factory.mktemp("table") / (name if isinstance(contents, str) else "a.mat")
        if isinstance(contents, str):
            path.write_text(contents, "utf-8")
        else:
            savemat(path, contents)
        if key == "phase_noise.tx":
            options["carrier_ghz"] = 10
        return SingleCarrierSettings.parse({key: {"file": str(path), **options}}).flat()[key]

    return call


@pytest.mark.parametrize(
    "contents",
    [
        rows(RE, IM, LABELS),
        rows(*np.transpose(BITS), RE, IM, separator=" "),
        "index,bits,I,Q\n" + rows(range(4), ["10", "00", "11", "01"], RE, IM),
        "label,re,im\n" + rows(map(hex, LABELS), RE, IM),
        rows(LABELS, map(complex, RE, IM)),
        json.dumps({"points": list(zip(RE, IM, strict=True)), "labels": LABELS}),
        {"points": np.c_[RE, IM], "labels": np.add(LABELS, 1)},
        {"I": RE, "Q": IM, "L": np.array(BITS, bool)},
        {"const": np.c_[RE, IM] @ [1, 1j], "map": ["10", "00", "11", "01"]},
    ],
    ids=range(9),
)
def test_labels_beside_the_points_are_used(contents, setting):
    points = np.array(content_of(setting("constellation", contents))["points"])
    np.testing.assert_allclose(points[LABELS] * np.mean(np.c_[RE, IM] ** 2 * 2) ** 0.5, np.c_[RE, IM], atol=1e-6)


@pytest.mark.parametrize(
    ("headings", "columns"),
    [
        ("RFin (dBm),RFout (dBm),AM-PM (deg)", (INPUT, OUTPUT, DEGREES)),
        ("PinDbm,PoutDbm,PhaseDeg", (INPUT, OUTPUT, DEGREES)),
        ("Power Out (dBm),Power In (dBm),Output phase (deg)", (OUTPUT, INPUT, DEGREES)),
        ("Source Power (dBm),Measured Power (dBm),Phi (°)", (INPUT, OUTPUT, DEGREES)),
        ("Power (dBm),S21 (dB),S21 (deg)", (INPUT, GAIN, DEGREES)),
        ("Pin (dBm),AM/AM (dB),AM/PM (deg)", (INPUT, GAIN, DEGREES)),
        ("Pin (dBm),Gain compression (dB),AM/PM (deg)", (INPUT, 20 - GAIN, DEGREES)),
        ("Pout (dBm),Gain (dB),Phase (deg)", (OUTPUT, GAIN, DEGREES)),
        ("Pavs_dBm,Pdel_dBm,Drain current (A),Temp (°C),ampm_deg", (INPUT, OUTPUT, GAIN, GAIN, DEGREES)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_common_headings_of_an_amplifier(headings, columns, setting):
    curve = content_of(setting("amplifier.model", f"{headings}\n{rows(*columns)}"))
    assert list(curve.values()) == [(values - values[0]).tolist() for values in (INPUT, OUTPUT, DEGREES)]


@pytest.mark.parametrize(
    "text",
    [
        rows(TAPS).replace("\n", ",\n"),
        "t,h\n" + rows(np.arange(-6, 7) / 4, TAPS),
        "rx,tx\n" + rows(TAPS**3, TAPS),
        rows(TAPS).translate({code: code + 0xFEE0 for code in b"-.0123456789"}),
        f"```json\n{TAPS.tolist()}\n```",
    ],
    ids=["commas after", "times", "two filters", "full width", "fenced"],
)
def test_other_layouts_of_taps(text, setting):
    found = content_of(setting("tx_taps", text, "a.json" if "`" in text else "a.csv"))["taps"]
    np.testing.assert_allclose(found, TAPS / np.mean(TAPS**2) ** 0.5, atol=1e-7)


@pytest.mark.parametrize(
    ("key", "above", "table"),
    [
        ("constellation", "4\n", rows(RE, IM)),
        ("tx_taps", "2024-03-01\n", rows(TAPS)),
        ("amplifier.model", "RBW,10,kHz\n", rows(INPUT, OUTPUT, DEGREES)),
        ("amplifier.model", "Pi,Po,Ph\n", rows(INPUT, OUTPUT, DEGREES)),
        ("phase_noise.tx", "Span (MHz),auto\n", rows(OFFSETS, LEVELS)),
    ],
    ids=range(5),
)
def test_a_line_above_the_rows_changes_nothing(key, above, table, setting):
    units = {"level_unit": "db", "phase_unit": "degrees"} if key == "amplifier.model" else {}
    assert setting(key, above + table, **units) == setting(key, table, **units)


@pytest.mark.parametrize("first", ["0.1", "0.1,-", "0.1,see below", "# warmed up"])
@pytest.mark.parametrize("headings", ["Offset (kHz),Level (dBc/Hz)", "f [kHz],L", "Offset (K Hz),PN"])
def test_a_bad_first_row_does_not_take_the_units_with_it(headings, first, setting, caplog):
    trace = content_of(setting("phase_noise.tx", f"{headings}\n{first}\n{rows(OFFSETS, LEVELS)}"))
    assert trace["offset_hz"][1:] == [1e3, 1e4, 1e6, 1e8]
    assert first.startswith("#") or f"not taken as a row: line 2 ({first})" in caplog.text


@pytest.mark.parametrize(
    ("key", "contents", "note"),
    [
        ("constellation", "re,im,probability\n" + rows(RE, IM, [0.1, 0.2, 0.3, 0.4]), "Left out: probability"),
        ("tx_taps", {"taps": TAPS, "window": TAPS**2, "design": {"bands": [0, 1]}}, "Left out: window, design.bands"),
        ("tx_taps", "Filter 1\n" + rows(TAPS), "not taken as a row: line 1 (Filter 1)"),
        ("tx_taps", 'tap\n""\n' + rows(TAPS), 'not taken as a row: line 2 ("")'),
        ("tx_taps", rows(TAPS) + '""\n', 'not taken as a row: line 14 ("")'),
        ("tx_taps", rows(TAPS) + "last = 0.1\n", "not taken as a row: line 14 (last = 0.1)"),
        ("tx_taps", "n,h\n-,0.1\n" + rows(range(1, 14), TAPS), "not taken as a row: line 2 (-,0.1)"),
        ("spectrum_mask", "in band,0\n" + rows([2.6e9, 3e9], [0, -20]), "not taken as a row: line 1 (in band,0)"),
        ("phase_noise.tx", "near,-60\nnext,-70\n" + rows(OFFSETS, LEVELS), "not taken as a row: line 1 (near,-60)"),
        ("phase_noise.tx", rows(OFFSETS, LEVELS) + "beyond 1 MHz it is -150", "not taken as a row: line 5 (beyond"),
        ("tx_taps", rows(TAPS[:5]) + "\n" + rows(TAPS[5:]), "after a gap"),
        ("tx_taps", f"restype,fir\nntaps,15\ntaps,{','.join(map(str, TAPS))}", "ntaps is 15"),
        ("amplifier.model", "Pin (dBm),Pout (dBm),PAE\n" + rows(INPUT, OUTPUT, GAIN), "Left out: column 3 (PAE)"),
        ("amplifier.model", f"Pin (dBm),Pout (dBm)\n{rows(INPUT, OUTPUT)}top,12", "not taken as a row: line 11"),
        ("phase_noise.tx", "Offset (kHz),L,Averages\n" + rows(OFFSETS, LEVELS, [5, 5, 9, 9]), "Left out: column 3"),
    ],
    ids=range(15),
)
def test_what_is_left_out_is_named(key, contents, note, setting, caplog):
    setting(key, contents)
    assert note in caplog.text


@pytest.mark.parametrize(
    ("key", "contents", "message"),
    [
        ("constellation", {"X": np.c_[RE, IM], "L": LABELS}, "L may hold the label.*Give constellation.labels"),
        ("constellation", {"points": np.c_[RE, IM], "labels": [0, 1, 1, 3]}, "none missing or repeated"),
        ("constellation", {"points": np.c_[RE, IM], "labels": np.array(list("abcd"), object)}, "not a cell"),
        ("constellation", "label,bits,re,im\n" + rows(range(4), ["10", "00", "11", "01"], RE, IM), "different ways"),
        ("constellation", "size,degrees\n" + rows([1, 1, 2, 2], [45, 225, 135, 315]), "must be re and im"),
        ("tx_taps", rows(TAPS, TAPS**3), "If they are two filters, head them tx and rx"),
        ("tx_taps", "n,h\n" + rows([*range(12), 13], TAPS), ":14: .*none missing or repeated"),
        ("tx_taps", "n,h\n" + rows(range(13), [""] * 13), "only numbers count the rows"),
        ("amplifier.model", "Pin (dBm),Pout (dBm)\n" + rows(INPUT, OUTPUT) + rows(INPUT + 0.2, OUTPUT), "zigzags"),
        (
            "amplifier.model",
            "f,Pin (dBm),Pout (dBm)\n" + rows([140] * 9, INPUT, OUTPUT) + rows([141] * 9, INPUT + 1, OUTPUT + 1),
            r"\(140, 141 GHz\)",
        ),
        (
            "amplifier.model",
            "Pin dBm,Pout 1 GHz dBm,Pout 2 GHz dBm\n" + rows(INPUT, OUTPUT, OUTPUT),
            "could be the output",
        ),
        ("amplifier.model", "Pin (dBm),Pout (dBm)\n-27,\n" + rows(INPUT, OUTPUT), ":2: a number is missing"),
        ("phase_noise.tx", f"Offset (kHz),L\n{rows(OFFSETS, LEVELS)},-150", ":6: a number is missing"),
        ("phase_noise.tx", f"Offset (kHz),ours\nx,-70\n{rows(OFFSETS, LEVELS)}", "may give the unit.*offset_unit"),
        ("tx_taps", "about 0.1\n" + rows(TAPS), ":1: about 0.1 is not a number.*title, begin it with #"),
        ("tx_taps", "tap\nabout -0.1\n\n" + rows(TAPS), ":2: about -0.1 is not a number"),
        ("tx_taps", rows(TAPS) + "about 0.1", ":14: about 0.1 is not a number"),
        ("tx_taps", rows([*TAPS[:5], '""', *TAPS[6:]]), ":6: a number is missing"),
        ("tx_taps", rows([*TAPS[:5], "-", *TAPS[6:]]), ":6: - is not a number"),
        ("tx_taps", "16 QAM\n" + rows(TAPS), ":1: 16 QAM is not a number.*title"),
        ("tx_taps", "140 GHz\n" + rows(TAPS), ":1: 140 GHz has a unit.*title"),
        ("amplifier.model", "Pin (dBm),Pout (dBm)\n140 GHz,13\n" + rows(INPUT, OUTPUT), ":2: 140 GHz is a frequency"),
        ("amplifier.model", "Pout vs Pin\n" + rows(INPUT, OUTPUT, DEGREES, separator=" "), "do not match.*title"),
        ("tx_taps", "Frequency (Hz),Gain (dB)\n" + rows(range(13), TAPS), r"column 1 \(Freq.* is no column of taps"),
        ("tx_taps", "n,Level (dB)\n" + rows(range(13), TAPS), r"column 2 \(Level.* is no column of taps"),
        ("phase_noise.tx", "Freq (kHz),S21 (dB)\n" + rows(OFFSETS, LEVELS), r"\(S21.* is phase noise.*tx.trace"),
        ("phase_noise.tx", "Offset (kHz),AM noise (dBc/Hz)\n" + rows(OFFSETS, LEVELS), r"\(AM noise.* is phase noise"),
        (
            "phase_noise.tx",
            "Offset (kHz),L (dBc/Hz),Correction\n" + rows(OFFSETS, np.abs(LEVELS), [-1, -2, -2, -3]),
            r"\(Correction\) is phase noise",
        ),
        ("phase_noise.tx", "Offset (kHz),L\n" + rows(OFFSETS, [40, *LEVELS[1:]]), ":2: 40 cannot be a level"),
    ],
    ids=range(29),
)
def test_what_could_be_misread_is_refused(key, contents, message, setting):
    with pytest.raises(InputError, match=message):
        setting(key, contents)


@pytest.mark.parametrize(
    ("headings", "columns", "options"),
    [
        ("Offset (kHz),RBW (Hz),L (dBc/Hz)", (OFFSETS, [3, 30, 300, 3000], LEVELS), {}),
        ("Offset (kHz),Pegel (dB)", (OFFSETS, LEVELS), {"trace": "Pegel"}),
    ],
    ids=range(2),
)
def test_a_trace_by_its_headings_or_by_its_name(headings, columns, options, setting):
    found = setting("phase_noise.tx", f"{headings}\n{rows(*columns)}", **options)
    assert found == setting("phase_noise.tx", rows(OFFSETS, LEVELS), offset_unit="khz")


@given(row=st.integers(0, 3), column=st.integers(0, 1), damage=st.sampled_from(["", "#N/A", "n/a", "1O0", "nan"]))
def test_a_damaged_cell_is_refused_in_whichever_row(row, column, damage, tmp_path_factory):
    columns, path = [list(OFFSETS), list(LEVELS)], tmp_path_factory.mktemp("cell") / "a.csv"
    columns[column][row] = damage
    path.write_text("Offset (kHz),Level (dBc/Hz)\n" + rows(*columns))
    with pytest.raises(InputError, match=f"a.csv:{row + 2}: "):
        SingleCarrierSettings.parse({"phase_noise.tx": {"file": str(path), "carrier_ghz": 10}})


@pytest.mark.parametrize(
    ("key", "contents", "digits"),
    [
        ("constellation", "label,re,im\n" + rows(LABELS, RE, IM), "32ad3c"),
        ("constellation", {"c": np.c_[RE, IM] @ [1, 1j], "note": "text"}, "27aeed"),
        ("tx_taps", rows(TAPS), "cc98f6"),
        ("tx_taps", f"restype,fir\nfs,4\ntaps,{','.join(map(str, TAPS))}", "cc98f6"),
        ("tx_taps", "% Coefficient Format: Decimal\n\nNumerator:\n" + rows(TAPS), "cc98f6"),
        ("tx_taps", json.dumps({"taps": TAPS.tolist(), "sps": 4}), "cc98f6"),
        ("tx_taps", {"h": TAPS, "sps": 4, "kept": TAPS > 0}, "c4849c"),
        ("amplifier.model", "Pin (dBm),Gain (dB),Phase (rad)\n" + rows(INPUT, GAIN, DEGREES / 50), "af9664"),
        ("phase_noise.tx", "Offset (kHz),L (dBc/Hz)\n" + rows(OFFSETS, LEVELS), "3939e2"),
        ("phase_noise.tx", "Offset (kHz),ours\n" + rows(OFFSETS, LEVELS), "3939e2"),
        ("phase_noise.tx", "Freq (kHz),Level (dB),Averages\n" + rows(OFFSETS, LEVELS, [5, 5, 9, 9]), "3939e2"),
        ("tx_taps", "k,ours\n" + rows(range(13), TAPS), "cc98f6"),
        ("tx_taps", "RRC with a roll-off of 0.25\n" + rows(TAPS), "cc98f6"),
    ],
    ids=range(13),
)
def test_a_file_keeps_the_hash_that_its_stored_trials_have(key, contents, digits, setting):
    """The digits are those of the first release. If they change, users' trials are trained again."""
    assert brief(setting(key, contents)).partition("#")[2] == digits
