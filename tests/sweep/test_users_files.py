"""Each command replaces or removes only what it wrote and nobody changed, unless forced."""

import os
import tarfile
from pathlib import Path

import pytest

RECORD = ".wavesweep-files"


def contents(folder):
    files = (path for path in Path(folder).rglob("*") if path.is_file() and path.name != RECORD)
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


@pytest.fixture
def modes(put):
    for bits, snr_db in ((2, 1.0), (4, 6.0), (6, 13.0)):
        put({"bits_per_symbol": bits, "demapper": "aod"}, snr_db, gbps=bits / 2, required_snr_db=snr_db)


@pytest.fixture
def report(put, sweep):
    """Writes it to `page`, with figures of many trials only, since those are quick to draw."""
    for limit_db in (5.5, 6.5):
        trial_id = put({"papr_limit_db": limit_db, "demapper": "aod"}, 16 - limit_db, papr_db=limit_db).point.trial_id
        Path("runs/e/trials", trial_id, "curves.parquet").unlink()
    return lambda *options: sweep("report", "e", "--out", "page", *options)


def test_an_export_replaces_another_waveform_s_whole_and_adds_to_its_own(sweep):
    sweep("export", "120ghz", "--out", "o", "--format", "mat")
    sweep("export", "120ghz", "--out", "o", "--format", "csv")
    assert {"waveform.mat", "tx_taps.csv"} <= contents("o").keys()
    Path("o/constellation_mine.csv").write_text("mine")
    sweep("export", "120ghz", "--out", "o/inner", "--format", "json")
    kept = {name: data for name, data in contents("o").items() if "inner" in name or "mine" in name}
    result = sweep("export", "220ghz", "--out", "o", "--format", "npz")
    assert (result.returncode, "Removed" in result.stderr) == (0, True)
    sweep("export", "220ghz", "--out", "fresh", "--format", "npz")
    assert contents("o") == contents("fresh") | kept


def test_a_shorter_ladder_leaves_no_mode_behind(modes, sweep):
    command = "export", "e", "--modes", "--format", "json", "--out"
    assert sweep(*command, "o").returncode == 0
    Path("o/mode3/README.txt").write_text("changed")
    Path("o/mode3/mine.txt").write_text("mine")
    before = contents("o")
    refusal = sweep(*command, "o", "--where", "gbps<2")
    assert (refusal.returncode, "o/mode3/README.txt: " in refusal.stderr, contents("o")) == (2, True, before)
    assert sweep(*command, "o", "--where", "gbps<2", "--force").returncode == 0
    sweep(*command, "fresh", "--where", "gbps<2")
    assert contents("o") == contents("fresh") | {"mode3/mine.txt": b"mine"}
    assert not Path("o/mode2").exists()


def test_a_ladder_from_before_the_record_is_replaced_whole_only_by_force(modes, sweep):
    command = "export", "e", "--modes", "--format", "csv", "--out"
    sweep(*command, "o")
    Path("o", RECORD).unlink(missing_ok=True)
    Path("o/mode3/waveform.mat").write_text("mine")
    assert sweep(*command, "o", "--where", "gbps<2").returncode == 2
    assert sweep(*command, "o", "--where", "gbps<2", "--force").returncode == 0
    sweep(*command, "fresh", "--where", "gbps<2")
    assert contents("o") == contents("fresh") | {"mode3/waveform.mat": b"mine"}


def test_an_export_of_the_first_release_is_replaced_whole_only_by_force(sweep):
    with tarfile.open(Path(__file__).with_name("release") / "format-1/store.tar.xz") as archive:
        archive.extractall(filter="data")
    old = "export/multiple-access"
    Path(old, "constellation_mine.csv").write_text("mine")
    before = contents(old)
    assert (sweep("export", "220ghz", "--out", old, "--format", "json").returncode, contents(old)) == (2, before)
    assert sweep("export", "220ghz", "--out", old, "--format", "json", "--force").returncode == 0
    sweep("export", "220ghz", "--out", "fresh", "--format", "json")
    assert contents(old) == contents("fresh") | {"constellation_mine.csv": b"mine"}


@pytest.mark.parametrize("name", ["report.html", "figures/e/1-pareto-front.svg", "figures/e/winners.csv"])
def test_a_report_keeps_an_edited_file_unless_forced(name, report):
    assert report("--format", "svg,csv").returncode == 0
    written = contents("page")
    Path("page", name).write_bytes(written[name] + b"mine")
    refusal = report("--format", "svg,csv")
    assert (refusal.returncode, refusal.stderr.splitlines()[-1].startswith(f"page/{name}: ")) == (2, True)
    assert contents("page") == written | {name: written[name] + b"mine"}
    assert (report("--format", "svg,csv", "--force").returncode, contents("page")) == (0, written)


@pytest.mark.parametrize("has_record", [True, False])
def test_a_new_report_leaves_no_figure_of_the_old(has_record, report, put):
    report("--format", "svg,csv")
    Path("page/figures/e/1-pareto-front-mine.svg").write_text("mine")
    put({"papr_limit_db": 6, "demapper": "aod"}, None, status="failed")
    if not has_record:
        Path("page", RECORD).unlink(missing_ok=True)
    assert report(*[] if has_record else ["--force"]).returncode == 0
    assert contents("page").keys() == {"report.html", "figures/e/1-pareto-front-mine.svg"}


def test_a_plot_is_renewed_until_someone_changes_it(sweep):
    Path("t.csv").write_text("1e3,-80\n1e5,-100\n1e7,-140\n")
    command = "phase-noise", "t.csv", "--carrier-ghz", "10", "--plot"
    assert sweep(*command, "other.svg").returncode == sweep(*command, "t.svg").returncode == 0
    assert sweep(*command, "t.svg", "--floor-dbc-per-hz", "-150").returncode == 0
    assert Path("t.svg").read_bytes() != Path("other.svg").read_bytes()
    Path("t.svg").write_text("mine")
    assert "add --force" in sweep(*command, "t.svg").stderr
    assert "add --force" in sweep("robustness", "120ghz", "--set", "seed=[1]", "--plot", "t.svg").stderr
    assert Path("t.svg").read_text() == "mine"


def test_init_replaces_an_edited_file_only_by_force(sweep):
    sweep("init")
    starter = Path("experiments.yaml").read_text()
    Path("experiments.yaml").write_text(f"{starter}# mine")
    assert sweep("init").returncode == 2
    assert (sweep("init", "--force").returncode, Path("experiments.yaml").read_text()) == (0, starter)
    assert sorted(os.listdir()) == [RECORD, "experiments.yaml"]
