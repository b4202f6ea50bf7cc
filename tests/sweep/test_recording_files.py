"""Recordings and amplifiers' records, as instruments and programs save them."""

import json
import shutil
import tarfile
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.io import savemat, wavfile

from transceiver import InputError, Waveform, analyse, api
from transceiver.link.settings import SingleCarrierSettings
from transceiver.settings.file_values import content_of

INPUTS = Path(__file__).parents[1] / "data" / "inputs" / "tools"
EXPECTED = json.loads((INPUTS / "expected.json").read_text())
REFUSED = {
    "header_bytes.sigmf-meta": "core:header_bytes",
    "analyser.iq.tar": "it is Rohde & Schwarz's iq.tar. Unpack it",
    "two_segments.csv": "its times jump after 1,000 samples",
}
IQ = np.random.default_rng(0).normal(size=(300, 2)).round(4) @ [1, 1j]
TIMES = np.arange(300) * 1e-10
WAVEFORM = Waveform.load("120ghz")


@pytest.fixture(autouse=True)
def inputs(tmp_path, monkeypatch):
    shutil.copytree(INPUTS, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def opened():
    return []


@pytest.fixture
def read(monkeypatch, opened):
    """The samples and the rate that `analyse` takes from a file. These files are too short for it to go on."""
    opening = api.open_recording

    def only_open(*arguments):
        opened.append(opening(*arguments))
        raise StopIteration

    def call(name, **options):
        with pytest.raises(StopIteration):
            analyse(name, WAVEFORM, **options)
        return opened[-1].read(0, 10**6), pytest.approx(opened[-1].sample_rate_hz)

    monkeypatch.setattr(api, "open_recording", only_open)
    return call


def text(head, *columns):
    Path("r.csv").write_text(head + "".join(",".join(map(str, row)) + "\n" for row in zip(*columns, strict=True)))
    return "r.csv"


def version_73(**variables):
    """As MATLAB lays it out: HDF5 behind a header, with a group for a struct and each array transposed."""
    with h5py.File("r.mat", "w", userblock_size=512) as file:
        for name, value in variables.items():
            array = np.atleast_2d(value).T.copy()
            parts = array.view([("real", float), ("imag", float)]) if np.iscomplexobj(array) else array
            file.create_dataset(name.replace("__", "/"), data=parts).attrs["MATLAB_class"] = np.bytes_("double")
    with open("r.mat", "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return "r.mat"


def mat(**variables):
    savemat("r.mat", variables)
    return "r.mat"


def written(name, data):
    Path(name).write_bytes(data)
    return name


def archive(name, *recordings):
    for stem in recordings:
        IQ.astype("<c8").tofile(f"{stem}.sigmf-data")
        info = {"core:datatype": "cf32_le", "core:sample_rate": 1e10, "core:version": "1.2.0"}
        Path(f"{stem}.sigmf-meta").write_text(json.dumps({"global": info, "captures": [], "annotations": []}))
    with zipfile.ZipFile(name, "w") if name.endswith("zip") else tarfile.open(name, "w") as file:
        for member in (f"{stem}.sigmf-{part}" for stem in recordings for part in ("meta", "data")):
            (file.write if name.endswith("zip") else file.add)(member)
    return name


@pytest.mark.parametrize(
    "name", [name for name in EXPECTED if EXPECTED[name]["reader"] == "recording" and name not in REFUSED]
)
def test_the_recording_that_a_tool_wrote(name, read):
    (samples, rate_hz), right = read(name, **EXPECTED[name].get("options", {})), EXPECTED[name]["right"]
    ends = np.array(right["first"] + right["last"])
    assert (len(samples), rate_hz) == (right["length"], right["sample_rate_hz"])
    np.testing.assert_allclose(
        np.r_[samples[:4], samples[-4:]], ends @ [1, 1j] if right["is_complex"] else ends, atol=1e-4
    )


@pytest.mark.parametrize(
    ("write", "options"),
    [
        (lambda: mat(capture={"data": IQ, "XInc": 1e-10, "t": TIMES}, frame={"model": "ours"}), {}),
        (
            lambda: mat(a={"I": IQ.imag, "Q": IQ.real, "fs": 5e9}, b={"I": IQ.real, "Q": IQ.imag, "fs": 1e10}),
            {"variable": "b.I,b.Q"},
        ),
        (lambda: version_73(x=IQ, Fs=1e10), {}),
        (lambda: version_73(capture__iq=np.c_[IQ.real, IQ.imag], capture__dt=1e-10), {}),
        (lambda: archive("r.sigmf.zip", "a"), {}),
        (lambda: text("Time,CH1,CH2,CH3\n", TIMES, IQ.imag, IQ.imag / 2, IQ.real), {"variable": "CH3,CH1"}),
        (
            lambda: text("X,CH1,CH2,Start,Increment\nSequence,Volt,Volt,0,1e-10\n", range(300), IQ.real, IQ.imag),
            {"variable": "CH1,CH2"},
        ),
        (lambda: text("Sample Interval (s): 1e-10\nI,Q,Marker\n", IQ.real, IQ.imag, IQ.real.round()), {}),
        (lambda: text(f"fs,1e10\nI,Q\n{IQ[0].real},{IQ[0].imag}\n,\n\n", IQ.real[1:], IQ.imag[1:]), {}),
        (lambda: text("time_ns,value\n", TIMES * 1e9, [f"{x.real} + {x.imag}i".replace("+ -", "- ") for x in IQ]), {}),
    ],
    ids=range(10),
)
def test_other_ways_to_save_a_recording(write, options, read):
    samples, rate_hz = read(write(), **options)
    np.testing.assert_allclose(samples, IQ, atol=1e-6)
    assert rate_hz == 1e10


@pytest.mark.parametrize(
    ("write", "options", "cause"),
    [
        *((lambda name=name: name, {}, cause) for name, cause in REFUSED.items()),
        (lambda: "analyser.iq.tar", {"sample_type": "cf32", "sample_rate_hz": 1e10}, "iq.tar"),
        (lambda: "iq.wav", {"sample_type": "ci16", "sample_rate_hz": 1e10}, "a WAV file tells its own sample type"),
        (lambda: "rounded_times.csv", {}, "does not state its sample rate"),
        (lambda: written("r.bin", b"AG10" + bytes(996)), {"sample_type": "ri8"}, "its format is Keysight's"),
        (lambda: archive("r.sigmf", "a", "b"), {}, "it holds 2 recordings.*a.sigmf-meta, b.sigmf-meta"),
        (lambda: text("Time,CH1,CH2\n", TIMES, IQ.real, IQ.imag), {}, "which of CH1, CH2 is meant.*Give variable"),
        (lambda: text("Time,Magnitude,Phase\n", TIMES, abs(IQ), np.angle(IQ)), {}, "which of Magnitude, Phase"),
        (lambda: text("Time,CH1\n", np.delete(TIMES, 99), IQ.real[1:]), {}, "its times jump after 99 samples"),
        (lambda: text("fs,1e10\nI,Q\nabout ", IQ.real, IQ.imag), {}, "csv:3: about 0.1257,-0.1321 is not a row"),
        (lambda: text("fs,1e10\n", [*IQ.real[1:], "#N/A"], IQ.imag), {}, "csv:301: #N/A.* is not a row"),
        (lambda: text("fs,1e10\nCH1\nabout ", IQ.real), {}, "csv:3: about 0.1257 is not a row"),
        (lambda: text("fs,1e10\nCH1\n", [*IQ.real, '""', 0.5]), {}, 'csv:303: "" is not a row'),
        (lambda: text("Sample rate,25000,MHz\n", IQ.real, IQ.imag), {}, "does not state its sample rate"),
        (lambda: text("fs,1e10\nI,Q\nabout 1,2\n\n", IQ.real, IQ.imag), {}, "csv:3: about 1,2 is not a row"),
        (lambda: text("16 QAM\n", IQ.real), {}, "csv:1: 16 QAM is not a row.*title, begin it with #"),
        (lambda: text("IQ data\n", [f"{x.real} {x.imag}" for x in IQ]), {}, "which of IQ, data is meant"),
    ],
    ids=range(19),
)
def test_what_would_be_a_guess_is_refused_with_the_cause(write, options, cause, read):
    with pytest.raises(InputError, match=cause):
        read(write(), **options)


@pytest.mark.parametrize(
    ("head", "note"),
    [
        ('CH1\n""\n', 'not taken as a sample: line 2 ("")'),
        ("CH1\nfirst = 0.5\n", "not taken as a sample: line 2 (first = 0.5)"),
        ("XDelta 1.0e-10\n0.5\n\n", "among its samples are passed over: 1."),
    ],
    ids=range(3),
)
def test_no_line_of_a_single_column_is_passed_over_in_silence(head, note, read, opened):
    read(text(head, IQ.real), sample_rate_hz=1e10)
    assert note in " ".join(opened[-1].notes)


@pytest.mark.parametrize("kind", ["u1", "i2", "f4"])
def test_a_wav_file_of_any_width(kind, read):
    pairs = (20 * np.c_[IQ.real, IQ.imag]).round()
    wavfile.write("r.wav", 2_000_000_000 // 8, (pairs + (128 if kind == "u1" else 0)).astype(kind))
    np.testing.assert_array_equal(read("r.wav")[0], pairs @ [1, 1j])


@pytest.mark.parametrize("write", [lambda x: version_73(c=x), lambda x: mat(design={"points": x, "gain": [1.5, 2]})])
def test_points_in_version_73_and_in_a_struct(write):
    found = content_of(SingleCarrierSettings.parse({"constellation": write(IQ[:16])}).constellation)["points"]
    np.testing.assert_allclose(np.array(found) @ [1, 1j], IQ[:16] / np.mean(abs(IQ[:16]) ** 2) ** 0.5, atol=1e-6)


@pytest.mark.parametrize(
    "arguments",
    [
        "rate_in.mat rate_out.mat",
        "both_ends.csv both_ends.csv --sample-rate-hz 1e10",
        "r.csv r.csv --sample-rate-hz 1e10 --input-variable C,D --output-variable A,B",
    ],
)
def test_the_records_of_an_amplifier(arguments, sweep):
    text("A,B,C,D\n", *np.loadtxt("both_ends.csv", delimiter=",", skiprows=1).T[[2, 3, 0, 1]])
    found = json.loads(sweep("amplifier", *arguments.split(), "--json").stdout)
    assert found["band_hz"] == pytest.approx([-1e9, 1e9], rel=0.05)
    assert found["memoryless_nmse_db"] > -100
    assert "swapped" not in str(found["notes"])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("rate_in.mat rate_out.mat --sample-rate-hz 5e9", "they need one sample rate"),
        ("rate_in.mat rate_in.mat --sample-rate-hz 1e10", "are the same samples. Give --output-variable"),
    ],
)
def test_records_that_contradict_what_was_given_are_refused(arguments, cause, sweep):
    done = sweep("amplifier", *arguments.split())
    assert (done.returncode, cause in " ".join(done.stderr.split())) == (2, True)
