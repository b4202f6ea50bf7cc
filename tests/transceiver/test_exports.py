import io
import json
import re
import shutil
import subprocess
import textwrap

import numpy as np
import onnx
import onnxruntime
import pytest
import sigmf
from scipy.interpolate import RegularGridInterpolator
from scipy.io import loadmat
from scipy.signal import freqz, upfirdn

from transceiver import InputError, Waveform, evaluate, train
from transceiver.export import export_files
from transceiver.exports import FIXED_POINT_FORMATS, FORMATS


@pytest.fixture(scope="module")
def waveform(tiny):
    learned = train(tiny | {"aclr_limit_db": -45})
    row = evaluate(learned)
    return learned.measured_as({key: row[key] for key in row.keys() - learned.settings.keys() - {"system"}})


@pytest.fixture(scope="module")
def folder(waveform, tmp_path_factory):
    return written(export_files(waveform, list(FORMATS), 14), tmp_path_factory.mktemp("export"))


def written(files, folder):
    for name, contents in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_bytes(contents)
    return folder


def column(path):
    values = np.loadtxt(path, delimiter=",", skiprows=1)
    return values @ [1, 1j] if values.shape[1:] == (2,) else values


def transmitted(bits, points, taps):
    labels = [int("".join(map(str, word)), 2) for word in bits.astype(int).reshape(-1, int(np.log2(len(points))))]
    assert set(labels) == set(range(len(points)))
    return upfirdn(taps, np.asarray(points)[labels], 4)[: 4 * len(labels)]


@pytest.mark.parametrize("name", [name for name in FORMATS if name not in FIXED_POINT_FORMATS])
def test_a_format_has_a_note_and_gives_the_same_bytes_again(name, waveform, folder):
    files = export_files(waveform, [name])
    assert any(file.startswith("README") for file in files)
    assert files == {file: (folder / file).read_bytes() for file in files}


def test_tables_and_arrays_hold_the_exact_values_and_give_the_test_vector(waveform, folder):
    archive, matlab = np.load(folder / "waveform.npz", allow_pickle=False), loadmat(folder / "waveform.mat")
    for name, values in waveform.arrays().items():
        table = np.loadtxt(folder / f"{name}.csv", delimiter=",", skiprows=1)[:, 1:]
        for copy in (archive[name], matlab[name][:, 0], table @ [1, 1j][: table.shape[1]]):
            assert np.array_equal(copy, values)
    expected = transmitted(column(folder / "test_vector/bits.csv"), archive["constellation"], archive["tx_taps"])
    np.testing.assert_allclose(column(folder / "test_vector/samples.csv"), expected, atol=1e-12)


def test_sigmf_validates_the_recording_and_its_annotations_find_the_pilots(waveform, folder):
    recording = sigmf.fromfile(str(folder / "waveform.sigmf-meta"))
    recording.validate()
    samples = recording.read_samples()
    assert np.array_equal(waveform.modem().demodulate(samples) > 0, column(folder / "test_vector/sigmf_bits.csv"))
    tx_taps, rx_taps = waveform.arrays()["tx_taps"], waveform.arrays()["rx_taps"]
    filtered = np.convolve(samples, rx_taps)[waveform.delay - np.abs(tx_taps).argmax() :]
    starts = [note["core:sample_start"] for note in recording.get_annotations() if note["core:label"] == "pilots"]
    pilots = filtered[np.add.outer(starts, 4 * np.arange(4))].reshape(4, 32)
    zadoff_chu = np.exp(-1j * np.pi * np.arange(32) ** 2 / 32)
    assert np.abs(pilots / np.convolve(tx_taps, rx_taps)[waveform.delay] - zadoff_chu).max() < 0.15


def test_onnxruntime_gives_the_same_llrs(folder):
    symbols = np.loadtxt(folder / "test_vector/symbols.csv", np.float32, delimiter=",", skiprows=1)
    [llrs] = onnxruntime.InferenceSession(folder / "demapper.onnx").run(["llrs"], {"symbols": symbols})
    np.testing.assert_allclose(llrs, column(folder / "test_vector/llrs.csv"), atol=1e-4)
    assert np.array_equal(llrs.ravel() > 0, column(folder / "test_vector/bits.csv"))


@pytest.mark.parametrize("count", [1, 7, 1000])
def test_the_onnx_demapper_is_the_stored_layers_for_any_number_of_symbols(count, waveform, folder):
    session = onnxruntime.InferenceSession(folder / "demapper.onnx")
    ends = [(end.name, end.shape) for end in (*session.get_inputs(), *session.get_outputs())]
    assert ends == [("symbols", ["n", 2]), ("llrs", ["n", 4])]
    assert {node.op_type for node in onnx.load(folder / "demapper.onnx").graph.node} == {"Gemm", "Relu"}
    values = symbols = np.random.default_rng(count).normal(size=(count, 2)).astype(np.float32)
    stored = waveform.demapper_weights
    for layer in range(len(stored) // 2):
        inputs = np.maximum(values, 0) if layer else values
        values = inputs @ np.transpose(stored[f"weights.{layer}"]) + stored[f"biases.{layer}"]
    np.testing.assert_allclose(session.run(None, {"symbols": symbols})[0], values, atol=1e-4)


def test_sigmf_leaves_out_a_rate_and_a_carrier_that_it_cannot_hold(tmp_path):
    terahertz = {"carrier_ghz": 2000, "symbol_rate_ghz": 300, "phase_noise.tx": "none", "phase_noise.rx": "none"}
    waveform = Waveform(constellation=[(1, 0), (-1, 0)], tx_taps=[1], rx_taps=[1], settings=terahertz)
    recording = sigmf.fromfile(str(written(export_files(waveform, ["sigmf"]), tmp_path) / "waveform.sigmf-meta"))
    assert recording.get_global_field("core:sample_rate") is None
    assert recording.get_captures() == [{"core:sample_start": 0}]


def test_the_fixed_point_formats_agree_and_give_their_test_vector_exactly(waveform, folder):
    def signed(words):
        return [(int(word, 16) + 2**13) % 2**14 - 2**13 for word in words]

    header, parts = (folder / "waveform.h").read_text(), {}
    for name in ("tx_taps", "rx_taps", "constellation_re", "constellation_im"):
        radix, words = re.fullmatch(r"\w*radix=(\d+);\s*\w+=([^;]*);\s*", (folder / f"{name}.coe").read_text()).groups()
        parts[name] = list(map(int, words.split(","))) if radix == "10" else signed(words.split(","))
        memory = (folder / f"{name}.mif").read_text()
        assert memory.startswith(f"DEPTH = {len(parts[name])};\nWIDTH = 14;")
        assert signed(re.findall(r"\d+ : (\w+);", memory)) == parts[name]
        assert json.loads("[" + re.search(rf"waveform_{name}\[\d+\] = {{([^}}]*)", header)[1] + "]") == parts[name]
    report = json.loads((folder / "fixed_point.json").read_text())
    assert 0.9 * 8191 - 1 <= max(map(abs, parts["tx_taps"])) <= 8191
    assert np.abs(parts["tx_taps"] - report["scales"]["tx_taps"] * waveform.arrays()["tx_taps"]).max() <= 0.5
    points = np.array(parts["constellation_re"]) + 1j * np.array(parts["constellation_im"])
    expected = transmitted(column(folder / "test_vector_fixed/bits.csv"), points, np.array(parts["tx_taps"], float))
    assert np.array_equal(column(folder / "test_vector_fixed/samples.csv"), expected)

    frequency, response = freqz(parts["tx_taps"], worN=2**18, fs=4)
    power = np.abs(response) ** 2
    assert report["aclr_db"] == pytest.approx(
        10 * np.log10(power[frequency > 0.65].sum() / power[frequency <= 0.65].sum()), abs=0.01
    )
    assert report["feasible"]
    assert abs(report["ebn0_lost_db"]) < 0.1


def test_the_table_of_llrs_follows_the_network_and_gives_its_vector_by_the_formula_in_its_note(waveform, folder):
    report = json.loads((folder / "fixed_point.json").read_text())
    words = re.findall(r"\d+ : (\w+);", (folder / "llr_table.mif").read_text())
    table = np.array([int(word, 16) for word in words]).astype(np.int8).reshape(33, 33, 4).astype(int)
    received, llrs = (
        np.loadtxt(folder / f"test_vector_fixed/{name}.csv", int, delimiter=",", skiprows=1)
        for name in ("received", "llrs")
    )
    interpolated = RegularGridInterpolator([np.arange(-256, 257, 16)] * 2, table)(received[:, ::-1])
    assert np.array_equal(llrs, np.floor(interpolated + 0.5))
    symbols = (received / report["scales"]["received"]).astype(np.float32)
    [exact] = onnxruntime.InferenceSession(folder / "demapper.onnx").run(["llrs"], {"symbols": symbols})
    assert np.abs(llrs / report["scales"]["llr_table"] - exact)[np.abs(exact) < 5].mean() < 0.15
    assert abs(report["llr_table_lost_db"]) < 0.1
    assert report["memory_bits"]["llr_table"] == 8 * table.size
    assert report["multiplications"] == {"tx_taps": 98, "rx_taps": 98, "ptrs_tracker": 9, "llr_table": 12}


def test_a_word_that_breaks_a_limit_is_refused_for_one_that_would_do(waveform):
    with pytest.raises(InputError, match=r"ACLR is .* over its limit.* --word-length \d+ would do") as refusal:
        export_files(waveform, ["coe"], 6)
    enough = int(str(refusal.value).split()[-3])
    assert json.load(io.BytesIO(export_files(waveform, ["coe"], enough)["fixed_point.json"]))["aclr_db"] <= -45


def test_onnx_needs_a_neural_demapper():
    with pytest.raises(InputError, match="this waveform's is pnd-hsnr"):
        export_files(Waveform(constellation=[(1, 0), (-1, 0)], tx_taps=[1], rx_taps=[1]), ["onnx"])


def run(*command, cwd):
    assert shutil.which(command[0]), f"{command[0]} is not installed; docs/developing.md names the packages"
    return subprocess.run(command, cwd=cwd, check=True, stdout=subprocess.PIPE, text=True, timeout=200).stdout


@pytest.fixture(params=["learned", "1024 points and complex taps"])
def either(request, folder, tmp_path):
    if request.param == "learned":
        return folder
    points, taps = (np.random.default_rng(0).normal(size=(count, 2)).tolist() for count in (1024, 30))
    return written(
        export_files(Waveform(constellation=points, tx_taps=taps, rx_taps=taps), ["json", "mat", "gnuradio"]), tmp_path
    )


@pytest.mark.tools
def test_gnu_radio_gives_the_test_vector(either):
    run("grcc", "transmitter.grc", cwd=either)
    with open(shutil.which("grcc")) as script:  # the Python that has GNU Radio
        run(*script.readline()[2:].split(), "transmitter.py", cwd=either)
    samples = np.fromfile(either / "samples.cf32", np.complex64)
    np.testing.assert_allclose(samples, column(either / "test_vector/samples.csv"), atol=1e-4)


@pytest.mark.tools
def test_octave_gives_the_test_vector_with_the_code_in_the_note(either):
    code = textwrap.dedent((either / "README-mat.txt").read_text().split("\n\n")[1])
    script = f"pkg load communications signal\n{code}\nprintf('%.17g %.17g\\n', [real(samples(:)) imag(samples(:))].')"
    samples = np.loadtxt(io.StringIO(run("octave", "--no-gui", "--eval", script, cwd=either))) @ [1, 1j]
    np.testing.assert_allclose(samples, column(either / "test_vector/samples.csv"), atol=1e-12)


@pytest.mark.tools
def test_the_header_compiles_without_warnings(folder):
    (folder / "main.c").write_text(
        '#include <stdio.h>\n#include "waveform.h"\n'
        'int main(void) { for (int i = 0; i < WAVEFORM_TX_TAPS_LENGTH; i++) printf("%d,\\n", waveform_tx_taps[i]); }'
    )
    run("cc", "-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror", "main.c", "-o", "main", cwd=folder)
    assert run(str(folder / "main"), cwd=folder).strip(",\n") in (folder / "tx_taps.coe").read_text()


@pytest.mark.tools
def test_the_c_program_gives_the_vector_s_llrs_exactly(folder):
    run("cc", "-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror", "demap.c", "-o", "demap", cwd=folder)
    given = run("sh", "-c", "./demap < test_vector_fixed/received.csv", cwd=folder)
    assert given == (folder / "test_vector_fixed/llrs.csv").read_text()
