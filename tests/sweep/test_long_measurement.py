"""A long measurement shows how far it is, and can be interrupted."""

import os
import re
import signal
import threading
from collections import Counter

import pytest

from sweep.cli import progress_bar
from sweep.points import Point, Task
from sweep.running import measuring, progress
from sweep.running.trial import run_trial
from tests.sweep.test_end_to_end import STORE, Project
from tests.sweep.trials import run_to_end
from transceiver import train
from transceiver.systems import find_system
from transceiver.training.trainer import Trainer

QUICK = {"demapper": "aod", "papr_limit_db": None, "aclr_limit_db": None, "training.steps": 20}
ENDLESS = {"evaluation.errors": 10**5, "evaluation.max_codewords": 10**8}


class Lines(list):
    is_live, say = False, list.append


def test_a_trial_that_is_left_while_it_is_measured_stops_and_is_not_trained_again(store, tiny, monkeypatch):
    system = find_system("single-carrier")
    point = Point.of(system, system.settings.parse(tiny | QUICK), "learned")
    monkeypatch.setattr(measuring, "REPORT_SECONDS", 0.001)
    before, reports = set(threading.enumerate()), run_trial(Task(point), store)
    report = next(report for report in reports if "measured" in report)
    reports.close()
    for thread in set(threading.enumerate()) - before:
        thread.join()
    assert store.read("trial.json") is None

    monkeypatch.setattr(progress, "_PLAIN_SECONDS", 0)
    shown = progress.Progress(lines := Lines(), Counter(learned=1), {point.trial_id: "it"})
    shown.started(point)
    shown.measuring(point, report["measured"])
    assert re.fullmatch(r"\[0/1\] it: measuring, \d+ %", lines[0])

    monkeypatch.setattr(Trainer, "__init__", lambda *_: pytest.fail("it was trained again"))
    record = run_to_end(point, store)
    assert (record.status, record.resumed_at_step, record.need(store)) == ("finished", 20, None)


def test_evaluate_tells_a_log_how_far_it_is(sweep, tiny, monkeypatch, tmp_path):
    (tmp_path / "w.json").write_text(train(tiny | QUICK | {"learn": "none"}).to_json())
    monkeypatch.setattr(progress_bar, "_FIRST_SECONDS", 0)
    shares = [int(share) for share in re.findall(r"Measuring: (\d+) %", sweep("evaluate", "w.json").stderr)]
    assert (len(shares) > 1, shares) == (True, sorted(shares))


@pytest.mark.long
@pytest.mark.parametrize("command", ["run", "evaluate", "robustness"])
def test_ctrl_c_ends_it_cleanly_once_it_has_shown_progress(command, tmp_path, tiny, request):
    project = Project(tmp_path, e={"fixed": tiny | QUICK | ENDLESS, "baselines": False})
    (tmp_path / "w.json").write_text(train(tiny | QUICK | {"learn": "none"}).to_json())
    sets = [f"--set={key}={value}" for key, value in ENDLESS.items()]
    process = project.start(command, *(["e"] if command == "run" else ["w.json", *sets]))
    request.addfinalizer(process.kill)
    while not re.search(r"(easuring|baseline)[,:] \d+ %", line := process.stderr.readline()):
        assert line
    os.killpg(process.pid, signal.SIGINT)
    _, errors = process.communicate(timeout=30)
    assert (process.returncode, "Traceback" in errors, project.processes()) == (130, False, [])
    assert len(list((tmp_path / STORE).glob("e/trials/*/waveform.json"))) == (command == "run")
