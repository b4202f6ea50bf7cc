"""What the command prints can be read at a glance."""

import json
import re
import sys
from pathlib import Path

import pytest
import yaml

from transceiver.core.registry import SYSTEMS
from transceiver.systems import find_system

LONG = {
    "training.learning_rate": 0.00123456,
    "training.batch_size": 3,
    "training.steps": 12345,
    "evaluation.power_samples": 2e7,
    "aclr_limit_db": -33.3,
    "papr_limit_db": 7.25,
}
BUDGET = {
    "link.saturated_power_dbm": 10,
    "link.tx_antenna_gain_dbi": 40,
    "link.rx_antenna_gain_dbi": 40,
    "link.noise_figure_db": 10,
}


def put_crowded(put, system, fixed):
    """Two problems, each with seeds, long names, every figure, and a long reason. Gives the ids of the feasible."""
    figures = {}
    for column, metric in find_system(system).metrics.items():
        figures |= {column: -12.345, **dict(zip(metric.interval or (), (-12.5, -12.25), strict=False))}
    figures["bler_floor"] = None
    ids = []
    for problem in ({}, {"carrier_ghz": 220} if system == "single-carrier" else {"snr_db": 5}):
        for own in ({}, {"seed": 1}, LONG, *({key: value} for key, value in LONG.items())):
            record = put(fixed | problem | own, None, system=system, **figures)
            ids += [record.point.trial_id[:6]] if own is LONG else []
        for baseline in find_system(system).baselines(find_system(system).settings.parse(fixed | problem)):
            put(baseline.flat(), None, "baseline", system=system, **figures)
        put(fixed | problem | LONG | {"seed": 2}, None, system=system, feasible=False, reason="far too peaky, " * 12)
    return ids


@pytest.mark.parametrize(
    ("system", "fixed"),
    [*((name, {}) for name in SYSTEMS), ("single-carrier", {"amplifier.model": "rapp", **BUDGET})],
)
def test_a_ranking_fits_120_columns_and_loses_nothing(system, fixed, put, sweep):
    ids = put_crowded(put, system, fixed)
    assert max(len(row["name"]) for row in json.loads(sweep("best", "e", "--json").stdout)) > 120
    text = sweep("best", "e").stdout
    assert max(map(len, text.splitlines())) <= 120
    assert "…" not in text
    assert all(trial_id in text for trial_id in ids)
    headings = (metric.heading for metric in find_system(system).metrics.values() if metric.in_ranking)
    assert {word for heading in headings for word in heading.split()} | {"seeds"} <= set(text.split())
    assert " ".join(text.split()).count("far too peaky,") == 24


def test_a_ranking_fits_a_narrower_terminal(put, sweep, monkeypatch):
    put_crowded(put, "single-carrier", {"amplifier.model": "rapp"})
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    text = re.sub(r"\x1b\[[\d;]*m", "", sweep("best", "e").stdout)
    assert (max(map(len, text.splitlines())), "…" in text) == (80, False)


@pytest.mark.parametrize(
    ("system", "key", "words"),
    [
        ("ofdm", "phase_noise.tx", "phase_noise.tx is not a setting of this system, but of single-carrier.\n"),
        ("ofdm", "phase_noise.tx.file", "but of single-carrier.\n"),
        ("fourier", "amplifier", "but of single-carrier.\n"),
        ("single-carrier", "reserved_tones", "but of ofdm.\n"),
        ("single-carrier", "snr_db", "but of fourier, multiple-access, ofdm. Did you mean training.ebn0_db?"),
        ("single-carrier", "papr_limt_db", "is not a setting. Did you mean papr_limit_db?"),
        ("single-carrier", "rate_of_learning", "is not a setting. The nearest names are "),
        ("single-carrier", "iteration_count", "code.iterations"),
        ("ofdm", "zzz", "is not a setting. The nearest names are "),
    ],
)
def test_an_unknown_setting_gets_the_nearest_names_or_its_system(system, key, words, sweep):
    plain, wrong = {"system": system}, {"system": system, "fixed": {key: 1}}
    searched = {"system": system, "search": {key: {"low": 1, "high": 2}}, "trials": 2}
    for experiment, options in ((plain, ["--set", f"{key}=1"]), (wrong, []), (searched, [])):
        Path("experiments.yaml").write_text(yaml.safe_dump({"experiments": {"e": experiment}}))
        result = sweep("run", "e", "--dry-run", *options)
        assert result.returncode == 2
        assert words in result.stderr
        assert len(result.stderr) < 250
