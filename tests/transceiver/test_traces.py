import json
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from transceiver import InputError
from transceiver.core.errors import AmbiguousFileError
from transceiver.impairments.oscillator.description import spectrum
from transceiver.impairments.oscillator.from_trace import spectrum_of
from transceiver.impairments.oscillator.spectra import OSCILLATORS
from transceiver.link.oscillator_check import check_oscillator
from transceiver.link.settings import SingleCarrierSettings
from transceiver.readers.phase_noise import Trace, TraceOptions, read_trace
from transceiver.readers.table import Table

OFFSETS, LEVELS = [1e3, 1e4, 1e5, 2.5e6], [-80.5, -90, -100.25, -120]
ROWS = "1000,-80.5\n10000,-90\n100000,-100.25\n2500000,-120\n"
CARRIER = "Carrier Frequency (Hz),1e10\n"
EUROPEAN = ROWS.replace(",", ";").replace(".", ",").replace("\n", ";\n")
ANALYSER = (
    "Type;FSWP;\nDate;01.Oct 2024;\nSignal Frequency;10000000000,0;Hz\nSignal Level;-3,2;dBm\nSpur Removal;Off;\n"
)


def read(text, **options):
    return read_trace(Table(text, "t.csv"), TraceOptions.nested(options))


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (CARRIER + "Carrier Power (dBm),-1.5\n" + ROWS, {}),
        (ANALYSER + "Trace 1;;\nx-Unit;Hz;\ny-Unit;dBc/Hz;\nValues;4;\n" + EUROPEAN, {}),
        (ANALYSER + "Trace 1;\nValues;2;\n1;-9;\n1e6;-99;\nTrace 2;\nValues;4;\n" + EUROPEAN, {"trace": "2"}),
        (CARRIER + ROWS + "\nAllan deviation\n0.1,2e-11\n1,3e-12\n", {}),
        (CARRIER + ROWS + "Spurs\nOffset (Hz),Level (dBc)\n5e6,-70\n7e6,-75\n", {}),
        (CARRIER + ROWS + "\n5e6,1e-12\n7e6,1e-12\n", {}),
        (CARRIER + ROWS.replace("\n", "\n\n") + "Integrated noise,-45\n", {}),
        (CARRIER + ROWS.replace("100000,", "# second decade\n100000,"), {}),
        ("VCO at 10 GHz\n2.5 MHz -120 dBc/Hz\n1 kHz \u221280.5 dBc/Hz\n10k -90\n100 kHz -100.25\n", {}),
        ("Offset (kHz)  L (dBc/Hz)\n1 -80.5\n10 -90\n100 -100.25\n2500 -120\n", {"carrier_ghz": "10"}),
        ("f;L\nMHz;dBc/Hz\n0,001;-80,5\n0,01;-90\n0,1;-100,25\n2,5;-120\n", {"carrier_ghz": 10}),
        ("carrier;10 GHz\n1.000;-80,5\n10.000;-90\n100.000;-100,25\n2.500.000;-120\n", {}),
        ('# f0 = 10GHz\n"1,000",-80.5\n"10,000",-90\n"100,000",-100.25\n"2,500,000",-120\n', {}),
        (",dbc_per_hz,offset_hz\n0,-80.5,1e3\n1,-90,1e4\n2,-100.25,1e5\n3,-120,2.5e6\n", {"carrier_ghz": 10}),
        (
            CARRIER + "f,raw,smooth\n1e3,-1,-80.5\n1e4,,-90\n1e5,-3,-100.25\n2.5e6,-4,-120\n1e7,-5,\n",
            {"trace": "Smooth"},
        ),
        ("carrier_ghz: 10\ntable:\n  - [1k, -80.5]\n  - [10k, -90]\n  - [100k, -100.25]\n  - [2.5M, -120]\n", {}),
        ("1 -80.5\n10 -90\n100 -100.25\n2500 -120", {"carrier_ghz": 10, "offset_unit": "kHz"}),
    ],
    ids=lambda value: re.sub(r"\W+", " ", str(value))[-25:],
)
def test_every_layout_gives_the_same_trace(text, options):
    trace = read(text, **options)
    assert (trace.carrier_ghz, trace.dbc_per_hz.tolist()) == (10, LEVELS)
    np.testing.assert_allclose(trace.offset_hz, OFFSETS)


@pytest.mark.parametrize(
    "data",
    [
        {"carrier_ghz": 10, "offset_hz": OFFSETS, "dbc_per_hz": LEVELS},
        {"carrier": "10 GHz", "points": [{"offset": f, "level": x} for f, x in zip(OFFSETS, LEVELS, strict=True)]},
        {"carrier_hz": 1e10, "data": [list(row) for row in zip(OFFSETS, LEVELS, strict=True)]},
        {"Carrier": "10GHz", "noise": {"1 kHz": -80.5, "10 kHz": -90, "100k": -100.25, "2.5M": "-120 dBc/Hz"}},
    ],
)
def test_so_does_json(data, tmp_path):
    (tmp_path / "t.json").write_text(json.dumps(data, indent=1))
    trace = read_trace(Table.read(tmp_path / "t.json"), TraceOptions())
    assert (trace.carrier_ghz, trace.offset_hz.tolist(), trace.dbc_per_hz.tolist()) == (10, OFFSETS, LEVELS)


@given(
    rows=st.dictionaries(st.integers(1, 10**9), st.integers(-18000, -100), min_size=2, max_size=30),
    separator=st.sampled_from([",", ", ", ";", "\t", " ", "   ", " | "]),
    form=st.sampled_from(["{}", "{:.2f}", "{:.9e}", "{:+.9E}"]),
    commas=st.booleans(),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
)
def test_any_rows_come_back_however_they_were_saved(rows, separator, form, commas, end, encoding, tmp_path_factory):
    def number(value):
        return form.format(value).replace(".", "," if commas and "," not in separator else ".")

    lines = ["Carrier: 28 GHz", f"Offset(Hz){separator}L(dBc/Hz)"]
    lines += [number(offset) + separator + number(level / 100) for offset, level in rows.items()]
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_bytes(end.join(lines).encode(encoding))
    trace = read_trace(Table.read(path), TraceOptions())
    assert dict(zip(trace.offset_hz, trace.dbc_per_hz, strict=True)) == {f: level / 100 for f, level in rows.items()}


@given(st.lists(st.sampled_from([*'0159-+.,;: \t\n\n"#ek[]', "Hz", "nan", "dBc", "carrier", "1e6,-9\n"]), max_size=40))
def test_any_text_is_read_or_refused_in_one_line(parts):
    try:
        trace = read("".join(parts), carrier_ghz=10)
        outcome = "t.csv" if np.isfinite(spectrum_of(trace, None)[0].dbc_per_hz).all() else ""
    except InputError as error:
        outcome = str(error)
    assert re.fullmatch("t.csv.*", outcome)


@pytest.mark.parametrize(
    ("text", "option"),
    [
        (ROWS, "carrier_ghz"),
        ("Carrier,10\n" + ROWS, "carrier_ghz"),
        (CARRIER + "Center frequency,20 GHz\n" + ROWS, "carrier_ghz"),
        (CARRIER + "1,-80\n10,-90\n", "offset_unit"),
        (CARRIER + "Hz,dBm\n" + ROWS, "level_unit"),
        (CARRIER + ROWS + "\n" + ROWS, "trace"),
        (CARRIER + "1e3,-80,-81\n1e6,-90,-91\n", "trace"),
    ],
)
def test_what_is_unclear_is_asked_for_by_name(text, option):
    with pytest.raises(AmbiguousFileError) as refusal:
        read(text)
    assert refusal.value.option == option


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "it is empty"),
        (bytes(range(256)), "not a text file"),
        (b"1,-2\n" * 10**6, "larger than the limit"),
        (b"1,-2\n" * 200_000, "more than the limit"),
        (b"just words", "no trace was found"),
        (ROWS.replace("-", "").encode(), "negative level"),
        (ROWS.replace("-90", "90").encode(), r":2: 90 cannot be a level"),
        (ROWS.replace("-90", "NaN").encode(), ":2: NaN is not a finite"),
        (ROWS.replace("-90", "-1e999").encode(), ":2: .* is not a finite"),
        (ROWS.replace("-90", "n/a").encode(), ":2: n/a is not a number"),
        (ROWS.replace("-120", "").encode(), ":4: a number is missing"),
        (ROWS.replace("1000,", "1O00,").encode(), ":1: 1O00 is not a number"),
        (ROWS.replace("10000,", "x,").encode(), ":2: x is not a number"),
        (ROWS.replace("1000,", "0,").encode(), ":1: the offset 0 must be"),
        ((ROWS + ROWS.replace("-90", "-70")).encode(), "stands twice"),
        (b"1,000;-80\n1e6;-90", ":1: 1,000 is ambiguous"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_is_refused_with_its_cause(content, message, tmp_path):
    (tmp_path / "t.csv").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_trace(Table.read(tmp_path / "t.csv"), TraceOptions(carrier_ghz=10))


def test_the_spectrum_of_the_phase_is_3_db_above_l():
    assert read(CARRIER + "Hz,rad^2/Hz\n1e3,2e-8\n1e6,2e-12").dbc_per_hz == pytest.approx([-80, -120])


def test_it_is_straight_in_log_log_scales_with_the_carrier_and_says_how_it_ends():
    trace, offsets = read(CARRIER + "1e4,-80\n1e6,-120"), np.array([1e3, 1e5, 1e7, 1e9])
    (flat, notes), (floored, _) = spectrum_of(trace, None), spectrum_of(trace, -150)
    np.testing.assert_allclose(10 * np.log10(flat(offsets, 1e11)), [-40, -80, -100, -100])
    np.testing.assert_allclose(10 * np.log10(floored(offsets, 1e10)), [-60, -100, -140, -150], atol=0.03)
    assert "Above 1 MHz it stays at -120.0 dBc/Hz. It was still falling by 20 dB" in notes[-1]


def test_the_integrals_are_those_of_the_closed_form():
    found = check_oscillator(read(CARRIER + "1e4,-80\n1e6,-120"), None, {"frame.symbols": 2**15})
    radians = (2 * 1e-8 * 1e8 * (1 / 1e4 - 1 / 1e6)) ** 0.5
    assert found["rms_phase_degrees"] == pytest.approx(np.degrees(radians), rel=1e-3)
    assert found["rms_jitter_fs"] == pytest.approx(radians / (2 * np.pi * 1e10) * 1e15, rel=1e-3)


@pytest.mark.parametrize("name", ["tr38803-ue1", "tr38803-30ghz", "lmx2595"])
def test_a_model_written_out_with_spurs_and_read_back_leaves_the_same_variance(name):
    offsets = np.geomspace(100, 1e10, 1601)
    levels = 10 * np.log10(OSCILLATORS[name](offsets, 28e9)) + 30 * (np.arange(1601) % 150 == 75)
    trace = read("".join(f"{f:.1f};{x:.2f}\n" for f, x in zip(offsets, levels, strict=True)), carrier_ghz=28)
    found, expected = (check_oscillator(trace, None, changes) for changes in ({}, {"phase_noise.tx": name}))
    assert found["residual_variance"] == pytest.approx(expected["residual_variance"], rel=0.03)
    assert any("Spurs are left out" in note and "11 points" in note for note in found["notes"])


def test_white_phase_noise_leaves_what_the_pilots_cannot_remove():
    """Its variance in the band, less the share that the filters make circular, and the pilots' own error on top."""
    trace = Trace(120, np.array([1e3, 1e9]), np.array([-120.0, -120.0]), [])
    assert 0.8 < check_oscillator(trace, None, {})["residual_variance"] / (3.93e-3 * (1 + 2 / 3 / 4)) < 1


@pytest.mark.parametrize(
    ("parts", "name"),
    [
        (
            {
                "carrier_ghz": 20,
                "level_db": -72,
                "zeros": [["30 kHz", 1.4], ["17.5M", 2.55]],
                "poles": [[10, 1], [3e5, 2.95]],
            },
            "lmx2595",
        ),
        (
            {
                "loop_bandwidth_hz": "112k",
                "inside": [
                    {"figure_of_merit_db": -240, "power_mw": 10, "slope": 2, "zero_hz": "inf"},
                    {"figure_of_merit_db": -245, "power_mw": 20, "slope": 1, "zero_hz": 1e4},
                ],
                "outside": [
                    {"figure_of_merit_db": -187, "power_mw": 50, "slope": 2, "zero_hz": 8e6},
                    {"figure_of_merit_db": -130, "power_mw": 50, "slope": 3},
                ],
            },
            "tr38803-bs",
        ),
    ],
)
def test_parameters_give_the_named_model(parts, name):
    assert spectrum(SingleCarrierSettings.parse({"phase_noise.tx": parts}).phase_noise.tx) == OSCILLATORS[name]


def test_a_linewidth_is_the_tail_of_its_lorentzian():
    setting = SingleCarrierSettings.parse({"phase_noise.rx.linewidth_hz": "1 kHz"}).phase_noise.rx
    assert spectrum(setting)(np.array([1e6]), 140e9) == pytest.approx(500 / np.pi / (500**2 + 1e12), rel=1e-5)
