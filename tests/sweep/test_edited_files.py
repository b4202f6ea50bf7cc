"""No figure is stated for another waveform than the one that was measured."""

import json
from pathlib import Path

import pytest

import transceiver
from sweep.store.results_table import Results
from transceiver import Waveform
from transceiver.waveform.file import shipped


def another_carrier(content):
    content["settings"]["carrier_ghz"] = 500


def another_rate(content):
    content["settings"]["code.rate"] = 0.5


def other_points(content):
    points = content["constellation"]
    points[0], points[5], points[10] = points[5], points[10], points[0]


def a_better_figure(content):
    content["measured"]["required_ebn0_db"] -= 2


EDITS = [another_carrier, another_rate, other_points, a_better_figure]


@pytest.fixture(scope="module")
def measured(tiny, one_thread):
    waveform = transceiver.train(tiny | {"demapper": "aod", "learn": "none", "evaluation.errors": 30})
    row = transceiver.evaluate(waveform)
    return waveform.measured_as({key: row[key] for key in row.keys() - waveform.settings.keys() - {"system"}})


def exported(sweep, text, edit=None):
    content = json.loads(text)
    if edit:
        edit(content)
    Path("w.json").write_text(json.dumps(content, sort_keys=True))
    result = sweep("export", "w.json", "--out", "o")
    assert result.returncode == 0, result.stderr
    is_stated = any(b" needs " in path.read_bytes() for path in Path("o").glob("README*"))
    assert bool(Waveform.load("o/waveform.json").measured) == is_stated != ("left out" in result.stderr)
    return is_stated


@pytest.mark.parametrize("edit", [None, *EDITS])
@pytest.mark.parametrize("kind", ["sealed", "unsealed", "shipped"])
def test_only_a_waveform_that_was_not_edited_is_exported_with_its_figures(kind, edit, measured, sweep):
    texts = {
        "sealed": measured.to_json(),
        "unsealed": measured.model_copy(update={"sha256": None}).to_json(),
        "shipped": shipped()["120ghz"].read_text(),
    }
    assert exported(sweep, texts[kind], edit) == (edit is None)


def test_an_edited_link_budget_is_found_without_a_seal(measured, sweep):
    budget = {f"link.{key}": 10.0 for key in ("tx_antenna_gain_dbi", "rx_antenna_gain_dbi", "noise_figure_db")}
    budget["link.saturated_power_dbm"] = 10.0
    row = transceiver.evaluate(measured, budget)
    values = {key: row[key] for key in [*measured.measured, "range_m"]}
    text = measured.model_copy(
        update={"settings": measured.settings | budget, "measured": values, "sha256": None}
    ).to_json()
    assert exported(sweep, text)
    assert not exported(sweep, text, lambda content: content["settings"].update({"link.saturated_power_dbm": 9}))


def test_a_seal_shows_the_slightest_edit_but_not_another_program_s_numbers(measured, sweep):
    def nudge(content):
        content["settings"]["carrier_ghz"] += 0.01

    as_matlab_writes = json.loads(measured.to_json(), parse_float=lambda text: json.loads(f"{float(text):.15g}"))
    assert exported(sweep, json.dumps(as_matlab_writes))
    assert not exported(sweep, measured.to_json(), nudge)
    assert Waveform.load("w.json").measured == {}


@pytest.mark.parametrize("is_sealed", [True, False])
def test_a_changed_digit_in_a_record_is_not_ranked(is_sealed, put, store, sweep):
    best, other = put({"papr_limit_db": 6}, 10.25), put({"papr_limit_db": 7}, 11.25)
    path = Path("runs/e/trials", other.point.trial_id, "trial.json")
    content = json.loads(path.read_text().replace("11.25", "1.25"))
    path.write_text(json.dumps({key: value for key, value in content.items() if is_sealed or key != "sha256"}))
    Results(store, "e").save()
    result = sweep("best", "e", "--json")
    assert [row["trial_id"] for row in json.loads(result.stdout)] == [best.point.trial_id]
    assert f"{other.point.trial_id}/trial.json: it is damaged" in result.stderr
