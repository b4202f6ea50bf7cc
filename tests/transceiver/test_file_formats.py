"""The formats of other tools and our own exports, as settings."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from transceiver import InputError, Waveform, evaluate, train
from transceiver.export import export_files
from transceiver.exports import FIXED_POINT_FORMATS, FORMATS
from transceiver.link.settings import SingleCarrierSettings
from transceiver.settings.file_values import content_of

INPUTS = Path(__file__).parents[1] / "data" / "inputs"
TAPS = [-12, -18, -8, 19, 55, 86, 99, 86, 55, 19, -8, -18, -12]

# The file of each format that holds an array. The others hold a signal, a network or a program.
EXPORTED = {
    "json": "waveform.json",
    "csv": "{}.csv",
    "npz": "waveform.npz",
    "mat": "waveform.mat",
    "gnuradio": "transmitter.grc",
    "coe": "{}.coe",
    "mif": "{}.mif",
    "c": "waveform.h",
}


def read(key, path, settings=(), **options):
    return content_of(SingleCarrierSettings.parse({**dict(settings), key: {"file": str(path), **options}}).flat()[key])


def scaled(values):
    return np.array(values) / np.mean(np.abs(values) ** 2) ** 0.5


def written(files, folder):
    for name, contents in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_bytes(contents)
    return folder


@pytest.fixture(scope="module")
def waveform(tiny):
    return train(tiny | {"demapper": "aod"})


@pytest.fixture(scope="module")
def folder(waveform, tmp_path_factory):
    return written(export_files(waveform, list(EXPORTED), 14), tmp_path_factory.mktemp("export"))


@pytest.mark.parametrize("name", [name for name in FORMATS if name not in ("sigmf", "onnx", "awg", "reference")])
def test_what_we_export_reads_back(name, waveform, folder):
    for key, values in waveform.arrays().items():
        halved = key == "constellation" and name in ("coe", "mif")
        paths = [folder / EXPORTED[name].format(f"{key}_re" if halved else key)]
        for path in paths + list(folder.glob(f"{name}_{key}.csv")):
            content = read(key, path)
            found = content["taps"] if "taps" in content else np.array(content["points"]) @ [1, 1j]
            step = abs(scaled(values)).max() / 2**13 if name in FIXED_POINT_FORMATS else 1e-7
            np.testing.assert_allclose(found, scaled(values), atol=step)


def test_complex_taps_are_called_so_and_the_remedy_works(waveform, tmp_path):
    turned = [[0.6 * tap, 0.8 * tap] for tap in waveform.tx_taps]
    back = [[0.6 * tap, -0.8 * tap] for tap in waveform.rx_taps]
    text = json.dumps(json.loads(waveform.to_json()) | {"tx_taps": turned, "rx_taps": back})
    (tmp_path / "own.json").write_text(text)
    own = Waveform.load(tmp_path / "own.json")
    assert evaluate(own)["aclr_db"] == pytest.approx(evaluate(waveform)["aclr_db"], abs=0.01)
    written(export_files(own, ["csv", "npz", "mat", "gnuradio"]), tmp_path)
    for name in ("tx_taps.csv", "waveform.npz", "waveform.mat", "gnuradio_tx_taps.csv", "transmitter.grc"):
        with pytest.raises(InputError, match=r"its taps are complex.*into a waveform\.json as \[re, im\] pairs"):
            read("tx_taps", tmp_path / name)


def words(form, bits, between):
    return between.join(format(tap % 2**bits, form) for tap in TAPS)


WRITERS = {
    "hex.coe": lambda n: f"; made today\nRADIX = 16;\ncoefficient_width = {n};\ncoefdata =\n{words('x', n, ', ')};",
    "binary.coe": lambda n: f"radix=2; coefdata={words('b', n, ' ')}; and a remark",
    "memory.coe": lambda n: f"memory_initialization_radix=10;\nmemory_initialization_vector={words('d', n, ',')};",
    "a.mif": lambda n: (
        f"-- a filter\nWIDTH={n};\nDEPTH=13;\nDATA_RADIX=OCT; % of\ntwo lines %\n"
        f"CONTENT\nBEGIN\n[0..C] : 0;\n0 : {words('o', n, ' ')};\nEND;"
    ),
    "fixed.fcf": lambda n: (
        f"% Coefficient Format: Hexadecimal\n% Numerator : s{n},{n - 1} -> [-1 1)\nNumerator:\n" + words("x", n, "\n")
    ),
    "a.h": lambda n: f"#define N 13\n/* old[2] = {{1, 2}} */\nconst uint32_t h[N] = {{{words('#x', n, ', ')}}};",
    "binary.txt": lambda n: words(f"0{n}b", n, "\n"),
}


@pytest.mark.parametrize("name", WRITERS)
@given(bits=st.integers(8, 32))
def test_twos_complement_comes_back_at_any_word_length(name, bits, tmp_path_factory):
    (path := tmp_path_factory.mktemp("words") / name).write_text(WRITERS[name](bits))
    np.testing.assert_allclose(read("tx_taps", path)["taps"], scaled(TAPS), atol=1e-7)


def test_plain_words_are_signed_if_their_length_is_given(tmp_path):
    (tmp_path / "t.txt").write_text(words("d", 12, "\n"))
    np.testing.assert_allclose(read("tx_taps", tmp_path / "t.txt", word_length=12)["taps"], scaled(TAPS), atol=1e-7)


def test_a_pulse_without_negative_taps_stays_positive(tmp_path):
    (tmp_path / "t.coe").write_text("radix=16; coefdata=14,64,C8,FF,C8,64,14;")
    np.testing.assert_allclose(
        read("tx_taps", tmp_path / "t.coe")["taps"], scaled([20, 100, 200, 255, 200, 100, 20]), atol=1e-7
    )


def test_a_plot_at_an_external_if_gets_its_correction_and_loses_its_overlaps(tmp_path):
    decades = "DEC 3\nNCF 2.5 dB\n TRA 0: 1001000 Hz, -82.5 dBc\nOVL 3\n TRA 0: 1010000 Hz, -50 dBc\n"
    decades += "DEC 4\nNCF -1 dB\n TRA 0: 1010000 Hz, -89 dBc\n"
    (tmp_path / "t.pnp").write_text("DRG 3,4\nEIF 1000000 Hz\nCAR 24000000000 Hz, 0 dBm\n" + decades)
    trace = read("phase_noise.tx", tmp_path / "t.pnp")
    assert (trace["carrier_ghz"], trace["offset_hz"][1:], trace["dbc_per_hz"][1:]) == (24, [1e3, 1e4], [-80, -90])


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("taps_hex.coe", "0202;", "", ":6: coefdata does not end with a semicolon"),
        ("taps_hex.coe", "f95e,\nfd06", "f95g,\nfd06", ":9: f95g is not a whole number in radix 16"),
        ("taps_hex.coe", "Width = 16", "Width = 12", "does not fit in 12 bits"),
        ("taps_decimal.coe", "radix=10;", "", "it must give one radix"),
        ("taps_hex.fcf", "3ff187b784662bae\n", "", "its Filter Length is 17, but it has 16"),
        ("taps_hex.fcf", "3ff187b784662bae", "Denominator:", "not an FIR filter"),
        ("taps_tx_and_rx.ftr", "9861,4933", "9861", ":12: each row must have a transmit tap and a receive tap"),
        ("taps_complex_gnuradio.csv", "\ntaps,", "\nb,", "An IIR filter"),
        ("trace_by_decade.pnp", "DRG 2,5", "DRG 2,6", "the decade from 1e6 Hz is missing"),
        ("trace_by_decade.pnp", "-88.00 dBc", "", ":17: a point has the form"),
        ("trace_with_floors.tim", "FPN 18", "FPN 19", "should have 19 bins, but 18"),
        ("trace_with_floors.tim", "\nFPN 18", "\nXYZ 18", "has no phase noise in it"),
    ],
)
def test_a_damaged_file_is_refused_with_its_cause(name, old, new, message, tmp_path):
    (tmp_path / name).write_text((INPUTS / name).read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        read("tx_taps" if name.startswith("taps") else "phase_noise.tx", tmp_path / name)


@pytest.mark.parametrize(
    "name", sorted(path.name for path in INPUTS.glob("*.*") if path.suffix not in (".mat", ".yaml"))
)
@given(place=st.integers(0, 10**4), length=st.integers(0, 99), put=st.sampled_from(["", *"\n ,;-.x9", "nan", "1e99"]))
def test_any_damage_is_read_or_refused_in_one_line(name, place, length, put, tmp_path_factory):
    text, path = (INPUTS / name).read_text(), tmp_path_factory.mktemp("damaged") / name
    path.write_text(text[: place % len(text)] + put + text[place % len(text) + length :])
    key = {"taps": "tx_taps", "trace": "phase_noise.tx", "amplifier": "amplifier.model"}[name.partition("_")[0]]
    try:
        outcome = json.dumps(read(key, path), allow_nan=False)
    except InputError as error:
        outcome = str(error)
    assert re.fullmatch(rf"\{{.*\}}|{key}(: .*{name}| have | are ).*", outcome)
