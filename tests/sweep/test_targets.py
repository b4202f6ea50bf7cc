"""Trials for different error rates are kept apart, and their columns are shown."""

import json
import re
import shutil
from pathlib import Path

import pytest
import yaml
from mlflow import MlflowClient

from sweep.config.experiments import load_experiments
from sweep.mlflow_mirror.uri import tracking_uri
from sweep.store.problems import problem_of

TARGETS = [{}, {"target_bler": 1e-6}, {"target_ber": 1e-6}, {"target_ber": 1e-9}]
COLUMNS = {"ber": 1.23e-9, "method": "estimated", "ideal_code_ebn0_db": 8.76, "latency_us": 0.4321}


def dotted(care):
    return {f"evaluation.{key}": value for key, value in care.items()}


def test_each_target_is_a_problem_of_its_own_even_in_a_search(put, sweep):
    points = [put(dotted(care), 9.0 + index).point for index, care in enumerate(TARGETS)]
    for options in ([], ["--pareto"]):
        rows = json.loads(sweep("best", "e", "--json", *options).stdout)
        assert [row["rank"] for row in rows] == [1] * len(TARGETS)
    searched = [key for care in TARGETS for key in dotted(care)]
    assert len({problem_of(point, searched) for point in points}) == len(TARGETS)


@pytest.mark.parametrize("care", [{"target_bler": 1e-3, "method": "estimated"}, {"target_ber": 1e-7, "errors": 40}])
def test_baselines_have_the_target_and_the_method_of_their_design(care, tmp_path):
    experiment = {"fixed": {"evaluation": care}, "baselines": [{"constellation": "qam"}]}
    (file := tmp_path / "e.yaml").write_text(yaml.safe_dump({"experiments": {"e": experiment}}))
    baselines = [point.settings for point in load_experiments(file)[0].points if point.role == "baseline"]
    assert len(baselines) > 3
    assert all(dotted(care).items() <= settings.items() for settings in baselines)


def test_the_columns_reach_the_table_the_report_and_mlflow(put, sweep, store, empty_database, monkeypatch):
    monkeypatch.setattr("transceiver.systems.single_carrier.SingleCarrier.compare", lambda *_: [])
    put({"evaluation.target_ber": 1e-9}, 12.0, **COLUMNS)
    shutil.copy(empty_database, "runs")
    assert sweep("sync", "e").returncode == sweep("report", "e", "--out", "page").returncode == 0
    [row] = json.loads(sweep("best", "e", "--json").stdout)
    [run] = MlflowClient(tracking_uri(None, store)).search_runs(["1"])
    for columns in (row, run.data.metrics | run.data.tags):
        assert {key: columns[key] for key in COLUMNS} == COLUMNS
    cells = re.findall(r"<td>(.*?)</td>", Path("page/report.html").read_text("utf-8"))
    assert cells[-5:-1] == ["8.76", "1.2e-09", "estimated", "0.432"]
    assert "1.2e-09" in sweep("best", "e", "--by", "ber").stdout
    assert "1.0e-09" in sweep("best", "e", "--by", "evaluation.target_ber").stdout
