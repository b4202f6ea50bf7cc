import itertools
import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sweep.config.experiments import load_experiments
from sweep.config.input_files import Files
from sweep.config.yaml_tree import parse
from sweep.points import Point, name_points
from sweep.store.problems import problem_of
from transceiver import InputError
from transceiver.systems import find_system

HEAD = "experiments:\n  e:\n"
GRID = HEAD + "    grid:\n      "
BOMB = "x-0: &a0 [1]\n" + "".join(f"x-{i + 1}: &a{i + 1} [{', '.join([f'*a{i}'] * 30)}]\n" for i in range(9))


@pytest.fixture
def points(tmp_path):
    def load(text, *overrides, encoding="utf-8", role="learned"):
        (tmp_path / "e.yaml").write_bytes(text.encode(encoding))
        return [p for p in load_experiments(tmp_path / "e.yaml", ["e"], overrides)[0].points if p.role == role]

    return load


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        (GRID + "papr_limt_db: [6]", 4, "Did you mean papr_limit_db?"),
        (GRID + "steps: 5", 4, "Did you mean training.steps?"),
        (GRID + "snr_db: 5", 4, "Did you mean training.ebn0_db? They are not the same: the SNR is Eb/N0 plus"),
        (GRID + "carrier_mhz: 900", 4, "Did you mean carrier_ghz? Its unit is GHz, not MHz."),
        (GRID + "amplifier: {model: rapp, smoothness: banana}", 4, "amplifier.smoothness is banana"),
        (GRID + "amplifier: {model: none, gain: banana}", 4, "amplifier.gain is banana"),
        (GRID + "phase_noise.tx: {carrier_ghz: 20, level_db: 0}", 4, "For an ideal oscillator, write none."),
        (GRID + "phase_noise.tx: none\n      phase_noise.tx.file: a.csv", 5, "already given at experiments.yaml:4"),
        ("```yaml\n" + HEAD + "```", 1, "Remove the lines with ```"),
        (GRID + "training: 5", 4, "is a group of settings"),
        (GRID + "seed: 1\n      seed: 2", 5, "already given at experiments.yaml:4"),
        (GRID + "training.steps: 1\n    fixed:\n      Training: {steps: 2}", 6, "already given at experiments.yaml:4"),
        (
            GRID + "demapper:\n        - nnd\n        - best",
            6,
            "aod, pnd-lpn, pnd-hsnr, nnd, best-analytic.",
        ),
        (GRID + "aclr_limit_db: 45", 4, "Did you mean -45?"),
        (GRID + "carrier_ghz: 220e9", 4, "Did you mean 220?"),
        (GRID + "papr_limit_db: [6, .nan]", 4, "must be a number"),
        (GRID + "papr_limit_db: NaN", 4, "must be a finite number"),
        (GRID + "papr_limit_db: true", 4, "must be a number"),
        (GRID + "papr_limit_db: 6,5", 4, "Write a decimal point"),
        (GRID + "papr_limit_db:", 4, "has no value"),
        (GRID + "excess_bandwidth: 30", 4, "must be at most 1."),
        (GRID + "seed: 1.5", 4, "whole number"),
        (GRID + "seed: []", 4, "has no value"),
        (GRID + "seed: [[1]]", 4, "one word or number"),
        (GRID + "seed:1", 3, "a space after each colon"),
        (GRID + "frame.symbols: 128", 4, "the pilots take 128"),
        (GRID + "frame.ptrs_groups: 400", 4, "for a baseline, the pilots take 3200"),
        (GRID + "code.length: 1000", 4, "Try 1002."),
        (GRID + "code.length: 997", 4, "Try 996."),
        (GRID + "code.length: 64801", 4, "The nearest length that it has is 11262."),
        (GRID + "code.rate: 14/15", 4, "The nearest that it has is 948/1024."),
        (
            GRID + "code.type: dvb-s2\n      code.rate: 0.7",
            5,
            "The nearest that it has is 25/36, and the next is 31/45.",
        ),
        (GRID + "code: {type: dvb-s2, rate: 7/15}", 4, "It has that rate with code.length: 16200."),
        (GRID + "code.type: dvb-s2\n      code.length: 60000", 5, "The nearest that it has is 64800."),
        (GRID + "code: {type: 802.15.3d, rate: 3/4}", 4, "The nearest that it has is 11/15,"),
        (GRID + "code: {type: 802.15.3d, length: 672}", 4, "The nearest that it has is 1440."),
        (GRID + "code.type: dvb-s2x", 4, "Did you mean dvb-s2?"),
        (GRID + "code.outer: rs", 4, "Choose from none, bch."),
        (GRID + "{code.type: dvb-s2, shared_filters: {bits_per_symbol: 4, code_rate: 0.7}}", 4, "it has is 25/36"),
        (GRID + "seed: [1, 2\n    fixed: {}", 4, "not valid YAML"),
        (GRID + "seed: !!python/object/apply:os.getcwd []", 4, "not supported"),
        (GRID + "seed: &a [*a]", 4, "has no finished &a"),
        (GRID + "seed: " + "[" * 20 + "]" * 20, 4, "nested deeper than the limit"),
        (GRID + "seed: " + "[" * 100_000, 4, "nest"),
        (GRID + f"seed: {list(range(400))}\n      frame.prefix: {list(range(400))}", 2, "160,000 trials"),
        (HEAD + "\tgrid: {}", 3, "Use spaces, not tabs."),
        (HEAD + "    grid: {}", 3, "the grid is empty"),
        (GRID + "- seed: [0, 1]\n      - demapper: [aod, nnd]", 3, "drop the dashes"),
        (HEAD + "    gird: {seed: 1}", 3, "Did you mean grid?"),
        (HEAD + "    fixed: {seed: [1, 2]}", 3, "Move it to the grid."),
        (HEAD + "    system: optical", 3, "no such system"),
        (HEAD + "    baselines: maybe", 3, "true or false"),
        (HEAD + "---\n" + HEAD, 4, "a second YAML document"),
        ("experiments:\n  ../outside: {}", 2, "cannot name an experiment"),
        ("experiments:\n  /outside: {}", 2, "cannot name an experiment"),
        ("experiments:\n  mlflow.db: {}", 2, "cannot name an experiment"),
        ("experiments: []", 1, "there are no experiments"),
        ("format: 2\n" + HEAD, 1, "reads format 1 only"),
        (BOMB, 5, "more than the limit of 200,000 values"),
    ],
    ids=lambda value: str(value)[-30:],
)
def test_a_mistake_gets_one_line_with_its_place_and_remedy(text, line, words, sweep):
    Path("experiments.yaml").write_text(text)
    result = sweep("run")
    assert (result.returncode, result.stdout, result.stderr.count("\n")) == (2, "", 1)
    assert result.stderr.startswith(f"experiments.yaml:{line}: ")
    assert words in result.stderr
    assert not Path("runs").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["quikstart"], "Did you mean quickstart?"),
        (["quickstart", "--set", "seed"], "--set seed: write KEY=VALUE"),
        (["quickstart", "--set", "seed=[b]"], "--set seed=[b]: seed is b, but it must be a number."),
        (["quickstart", "--file", "nothing.yaml"], "there is no such file"),
        (["quickstart", "--file", "large.yaml"], "larger than the limit of 256 KiB"),
        (["quickstart", "--store", "large.yaml"], "the store cannot be written"),
    ],
)
def test_bad_arguments_are_refused(arguments, message, sweep):
    sweep("init")
    Path("large.yaml").write_text("#" * 300_000)
    result = sweep("run", *arguments)
    assert result.returncode == 2
    assert message in result.stderr


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_spelling_and_encoding_change_no_trial(encoding, points):
    plain = points(GRID + "demapper: [pnd-lpn, nnd]\n    fixed: {training.learning_rate: 0.001, training.steps: 2000}")
    typed = """# café
x-common: &common
  training: {Learning_Rate: 1e-3, steps: 2e3}
Experiments:
  e:
    grid:
      demapper: [PND_LPN, NND, nnd]
      carrier_ghz: 120 GHz
    fixed:
      <<: *common
      code.rate: 3/4
"""
    assert points(typed.replace("\n", "\r\n"), encoding=encoding) == plain


def test_ids_are_stable_and_a_default_changes_none(points):
    assert [point.trial_id for point in points(HEAD, "carrier_ghz=220", "seed=0")] == ["cac6e902e733"]


def test_set_replaces_an_axis(points):
    found = points(GRID + "papr_limit_db: [5, 6]", "papr_limit_db=[7, null]", "phase_noise.tx=none")
    assert [(p.settings["papr_limit_db"], p.settings["phase_noise.tx"]) for p in found] == [(7, "none"), (None, "none")]


def test_a_list_of_grids_is_their_union_and_names_leave_out_what_follows(points):
    grids = "- {carrier_ghz: 120, frame.prefix: 0, seed: [0, 1, 2]}\n      - {carrier_ghz: 220, seed: [0, 1, 2]}"
    assert list(name_points(points(GRID + grids)).values()) == [
        f"{c}GHz nnd seed{s}" for c in (120, 220) for s in range(3)
    ]


@pytest.mark.parametrize("keys", list(itertools.permutations(["seed", "bits_per_symbol", "learn"])))
def test_a_grid_has_the_point_of_each_combination_in_order_and_then_their_sources(keys, points):
    axes = {"seed": [2, 0, 1], "bits_per_symbol": [2, 4], "learn": ["all", "none", "filters"]}
    grid = {key: axes[key] for key in keys} | {"shared_filters.bits_per_symbol": [6]}
    system, rows = find_system("single-carrier"), itertools.product(*grid.values())
    designs = [system.settings.parse(dict(zip(grid, row, strict=True))) for row in rows]
    designs += dict.fromkeys(filter(None, map(system.source, designs)))
    found = points(GRID + json.dumps(grid))
    assert found == [Point.of(system, design, "learned") for design in designs]
    assert {point.source_id for point in found} == {"", *(point.trial_id for point in found[18:])}


@pytest.mark.parametrize(
    "code",
    [
        "type: dvb-s2, rate: [2/3, 0.667], outer: [null, bch]",
        "type: dvb-s2, length: 16200, rate: [1/2, 4/9]",
        "type: 802.15.3d, rate: [11/15, 0.733], outer: [null, none]",
    ],
)
def test_a_code_is_one_trial_under_all_its_names(code, points):
    assert len(points(GRID + f"code: {{{code}}}")) == 1


@pytest.mark.parametrize("rate", ["", ", code_rate: 0.733"])
def test_modes_share_filters_under_a_code_with_few_rates(rate, points):
    shared = f"shared_filters: {{bits_per_symbol: 6{rate}}}"
    follower, source = points(GRID + f"{{code.type: 802.15.3d, bits_per_symbol: [4, 6], {shared}}}")
    assert (follower.source_id, source.source_id) == (source.trial_id, "")


def test_baselines_come_once_per_channel_and_bandwidth_and_the_fair_ones_per_limit(points):
    text = GRID + "{carrier_ghz: [120, 220], excess_bandwidth: [0.25, 0.3], seed: [0, 1], papr_limit_db: [5, 6]}"
    assert len(points(text, role="baseline")) == 4 * (1 + 2 * (1 + 2))  # the neural one has both seeds
    assert points(text + "\n    baselines: No", role="baseline") == []


@given(st.text("a1:-[]{}&*!<?|>'\"#, \n\t", max_size=30))
def test_any_text_is_parsed_or_refused_with_its_file(text):
    try:
        place = parse(text, "f.yaml").place
    except InputError as error:
        place = str(error)
    assert place.startswith("f.yaml")


def test_an_anchor_may_be_used_anew_and_empty_documents_are_passed_over():
    tree = parse("---\n---\na: &x 1\nb: *x\nc: &x [2]\nd: *x\n---\n", "f.yaml")
    assert tree.plain() == {"a": "1", "b": "1", "c": ["2"], "d": ["2"]}


def test_init_writes_a_starter_and_keeps_an_edited_one(sweep):
    assert sweep("init").returncode == 0
    assert sweep("run").stdout.splitlines() == [
        "quickstart: 8 trials (4 learned, 4 baselines), 0 finished",
        "auto: 1 specification to search, 0 trials finished",
    ]
    shipped = Path(__file__).parents[2] / "experiments.yaml"
    assert load_experiments(Path("experiments.yaml"), ["quickstart"]) == load_experiments(shipped, ["quickstart"])
    Path("experiments.yaml").write_text("mine")
    assert (sweep("init").returncode, Path("experiments.yaml").read_text()) == (2, "mine")
    assert "\nofdm: 18 trials" in sweep("run", "--file", shipped).stdout


def test_a_dry_run_imports_nothing_slow(sweep):
    sweep("init")
    command = [sys.executable, "-X", "importtime", "-m", "sweep", "run", "quickstart", "--dry-run"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "220GHz nnd beta0.1" in result.stdout
    imported = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert not imported & {"torch", "ray", "mlflow", "scipy", "numba", "matplotlib", "pandas"}


TRACE = "Carrier;10 GHz\n1e3;-80\n1e6;-120\n"


def test_a_file_counts_by_its_content_and_is_found_from_the_experiments_file(points, tmp_path):
    for name, text in {"a.csv": TRACE, "b.txt": TRACE.replace(";", "\t"), "c.csv": TRACE.replace("-80", "-81")}.items():
        (tmp_path / name).write_text(text)
    inline = "{carrier_ghz: 10, table: [[1k, -80], [1 MHz, -120]]}"
    found = points(GRID + f"phase_noise.tx: [a.csv, b.txt, c.csv, {inline}, {{file: c.csv, carrier_ghz: 10}}]")
    assert len(found) == 2
    for parts in (
        inline,
        "{carrier_ghz: 10, table: {1k: -80, 1M: -120}}",
        "{carrier_ghz: 10, offset_hz: [1e3, 1e6], dbc_per_hz: [-80, -120]}",
    ):
        assert points(HEAD + f"    fixed:\n      phase_noise: {{tx: {parts}}}")[0].trial_id == found[0].trial_id
    assert re.fullmatch(r"c\.csv#\w{6}", found[1].brief_settings["phase_noise.tx"])
    assert points(GRID + f"phase_noise.tx: {inline}", "phase_noise.tx=lmx2595") == points(HEAD)
    assert len(points(GRID + "phase_noise.rx: {linewidth_hz: [10, 100]}")) == 2


def test_a_job_finds_its_files_wherever_they_were(tmp_path, monkeypatch):
    laptop, job = tmp_path / "laptop", tmp_path / "job"
    for folder in (laptop / "project", job):
        folder.mkdir(parents=True)
        (folder / "e.yaml").write_text(GRID + "phase_noise.tx: ../t.csv")
    (laptop / "t.csv").write_text(TRACE)
    (tmp_path / "t.csv").write_text(TRACE.replace("-80", "-70"))
    monkeypatch.chdir(tmp_path)
    before = load_experiments(
        laptop / "project/e.yaml", [], ["phase_noise.rx=t.csv"], files := Files(laptop / "project")
    )
    files.pack(laptop / "project/e.yaml", job)
    shutil.rmtree(laptop)
    (tmp_path / "t.csv").unlink()
    assert (
        load_experiments(job / "e.yaml", [], ["phase_noise.rx=t.csv"], Files(job, carried=True))[0].points
        == before[0].points
    )


def test_own_baselines_join_the_standard_ones_in_their_contest(points, tmp_path):
    (tmp_path / "psk.csv").write_text("1,0\n0,1\n0,-1\n-1,0")
    text = GRID + "bits_per_symbol: 2\n    baselines:\n      - constellation: psk.csv"
    found = points(text, role="baseline")
    assert (len(found), {point.contest for point in found}) == (6, {points(text)[0].contest})
    with pytest.raises(InputError, match=r"e.yaml:4: for a baseline, bits_per_symbol is 3, but .* 4 points"):
        points(text.replace(": 2", ": 3"))


def test_an_amplifier_s_parameters_make_trials_and_no_amplifier_drops_its_back_off(points):
    found = points(GRID + "amplifier.smoothness: [0.5, 1, 3]\n    fixed: {amplifier.model: rapp}")
    assert [point.settings["amplifier.smoothness"] for point in found] == [0.5, 1, 3]
    found = points(GRID + "amplifier: {model: [none, rapp], backoff_db: [4, 6]}")
    assert [point.settings["amplifier.backoff_db"] for point in found] == [None, 4, 6]
    assert found[0] == points(HEAD)[0]


@pytest.mark.parametrize(
    "oscillator", ["phase_noise.tx: {file: a.csv, carrier_ghz: 40}", "phase_noise.tx: [{file: a.csv, carrier_ghz: 40}]"]
)
def test_an_oscillator_given_whole_keeps_nothing_of_the_one_that_it_replaces(oscillator, points, tmp_path, said):
    (tmp_path / "a.csv").write_text("1e3,-70\n1e6,-120\n")
    (tmp_path / "b.csv").write_text(TRACE)
    (tmp_path / "c.csv").write_text("1e3,-80\n1e6,-120\n")
    found = points(GRID + oscillator, f"phase_noise.tx={{file: {tmp_path}/b.csv}}")
    assert found == points(GRID + "phase_noise.tx: b.csv")
    with pytest.raises(InputError, match=r"Give phase_noise\.tx\.carrier_ghz"):
        points(GRID + oscillator, f"phase_noise.tx={{file: {tmp_path}/c.csv}}")

    found = points(GRID + oscillator, f"phase_noise.tx.file={tmp_path}/c.csv")
    assert "e.yaml:4: phase_noise.tx.carrier_ghz holds for the new file too" in said()
    assert found == points(GRID + "phase_noise.tx: {file: c.csv, carrier_ghz: 40}")


@pytest.mark.parametrize(
    ("text", "note"),
    [
        (GRID + "amplifier: {model: saleh, smoothness: 3}", ":4: amplifier.smoothness changes nothing, since amplif"),
        (GRID + "amplifier: {model: [saleh, rapp], smoothness: 3}", ""),
        (GRID + "tracker.window: [10, 20]", ":4: tracker.window changes nothing, since phase_tracking is not"),
        (GRID + "peak_reduction.passes: 3", ":4: peak_reduction.passes changes nothing"),
        (GRID + "likelihood: published", ""),  # the baselines use it
        (GRID + "demapper: aod\n    search: {nnd.width: [8, 16]}", ":5: nnd.width changes nothing"),
        (GRID + "tracker.passes: 1\n    search: {phase_tracking: [ptrs, decision-directed]}", ""),
        (HEAD + "    baselines: [{nnd.width: 8}]", ":3: nnd.width changes nothing"),
        (GRID + "phase_noise.rx: {linewidth_hz: 1 GHz}", ":4: phase_noise.rx has 4.54 rad RMS of phase noise"),
    ],
)
def test_a_setting_that_is_unused_or_hopeless_gets_a_note(text, note, sweep):
    Path("experiments.yaml").write_text(text)
    result = sweep("run", "e", "--dry-run")
    assert result.returncode == 0
    assert result.stderr.startswith(f"experiments.yaml{note}") if note else not result.stderr


@pytest.mark.parametrize(
    ("key", "values"), [("code.spread", "[1, 24]"), ("phase_tracking", "[ptrs, decision-directed]")]
)
def test_designs_that_differ_in_this_share_a_ranking_but_no_baseline(key, values, points):
    one, other = points(text := f"{GRID}{key}: {values}")
    baselines = {point.effective_id: point for point in points(text, role="baseline")}
    assert problem_of(one) == problem_of(other)
    assert one.contest != other.contest
    for design in one, other:
        assert {baselines[rival].settings[key] for rival in design.baselines} == {design.settings[key]}
