"""The one writer of users' folders, and the Python call that uses it."""

import json
from pathlib import Path

import numpy as np
import pytest

import transceiver
from transceiver import InputError, Waveform
from transceiver.core.output import RECORD, Output
from transceiver.export import export_files


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != RECORD)
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def test_analyse_keeps_a_user_s_response_unless_forced(tmp_path):
    waveform = Waveform.load("120ghz")
    samples = np.frombuffer(export_files(waveform, ["awg"])["awg.sigmf-data"], np.complex64)[:250_000]
    rate_hz = waveform.settings["symbol_rate_ghz"] * 1e9 * waveform.samples_per_symbol
    (tmp_path / "response.csv").write_text("mine")
    with pytest.raises(InputError, match=r"response\.csv: .* force=True"):
        transceiver.analyse(samples, waveform, sample_rate_hz=rate_hz, out=tmp_path)
    assert contents(tmp_path) == {"response.csv": b"mine"}
    transceiver.analyse(samples, waveform, sample_rate_hz=rate_hz, out=tmp_path, force=True)
    assert contents(tmp_path)["response.csv"].startswith(b"frequency")


def test_files_that_went_with_one_that_is_replaced_are_removed(tmp_path):
    output = Output(tmp_path, "main")
    output.write({"main": b"1", "a": b"a"})
    output.write({"main": b"1", "word length": b"12", "deep/coe": b"12"})
    output.write({"main": b"1", "word length": b"14", "header": b"14"})
    assert {path.name for path in tmp_path.iterdir()} == {RECORD, "main", "a", "word length", "header"}


def test_what_was_added_to_a_subfolder_goes_when_that_is_replaced(tmp_path):
    Output(tmp_path, "main").write({"1/main": b"1", "2/main": b"2"})
    for name in "12":
        Output(tmp_path / name, "main").write({"main": name.encode(), "more": b""})
    Output(tmp_path, "main").write({"1/main": b"1", "2/main": b"3"})
    assert contents(tmp_path) == {"1/main": b"1", "1/more": b"", "2/main": b"3"}


def test_a_record_or_a_link_reaches_no_file_outside_the_folder(tmp_path):
    out, outside = tmp_path / "out", tmp_path / "outside"
    Output(out, "main").write({"main": b"1"})
    outside.write_bytes(b"1")
    (out / "main").unlink()
    (out / "main").symlink_to(outside)
    (out / "link").symlink_to(tmp_path)
    [batch] = json.loads((out / RECORD).read_text())["batches"]
    batch |= dict.fromkeys(["../outside", str(outside), "link/outside"], batch["main"])
    (out / RECORD).write_text(json.dumps({"batches": [batch]}))
    with pytest.raises(InputError, match="--force"):
        Output(out, "main").write({"main": b"2"})
    Output(out, "main", force=True).write({"main": b"2"})
    assert outside.read_bytes() == b"1"


def test_with_a_damaged_record_no_file_is_ours(tmp_path):
    Output(tmp_path, "main").write({"main": b"1"})
    (tmp_path / RECORD).write_text("{")
    with pytest.raises(InputError, match="--force"):
        Output(tmp_path, "main").write({"main": b"2"})


@pytest.mark.parametrize(("name", "cause"), [("folder", "it is a folder"), ("file/a", "it is a file")])
def test_a_folder_or_a_file_in_the_way_is_refused_even_if_forced(name, cause, tmp_path):
    (tmp_path / "folder").mkdir()
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match=cause):
        Output(tmp_path, "main", force=True).write({"main": b"", name: b""})
    assert contents(tmp_path) == {"file": b""}


def test_a_full_disk_costs_no_earlier_file(tmp_path, monkeypatch):
    Output(tmp_path, "main").write({"main": b"1", "a": b"1"})
    write = Path.write_bytes
    monkeypatch.setattr(
        Path, "write_bytes", lambda path, data: write(Path("/dev/full") if data == b"3" else path, data)
    )
    with pytest.raises(InputError, match="a: it cannot be written"):
        Output(tmp_path, "main").write({"main": b"2", "a": b"3"})
    assert contents(tmp_path) == {"main": b"1", "a": b"1"}
