import pytest

from sweep.points import Point, Task
from sweep.running import trial
from sweep.running.trial import CHECKPOINT, run_trial
from tests.sweep.trials import run_to_end
from transceiver.systems import find_system


@pytest.mark.parametrize(
    "damage", ["flipped", *(pytest.param(one, marks=pytest.mark.slow) for one in (None, "truncated"))]
)
def test_a_checkpoint_whole_or_damaged_leads_to_the_same_files(damage, store, tiny, monkeypatch):
    system = find_system("single-carrier")
    point = Point.of(system, system.settings.parse(tiny | {"demapper": "pnd-lpn"}), "learned")
    run_to_end(point, store / "calm")

    monkeypatch.setattr(trial, "CHECKPOINT_SECONDS", 0)
    monkeypatch.setattr(trial, "REPORT_SECONDS", 0)
    folder = store / "disturbed"
    next(run_trial(Task(point), folder))
    data = folder.read(CHECKPOINT)
    half = len(data) // 2
    folder.write(
        CHECKPOINT, {None: data, "truncated": data[:half], "flipped": data[:half] + b"?" * 9 + data[half + 9 :]}[damage]
    )

    assert run_to_end(point, folder).resumed_at_step == (0 if damage else 20)
    assert folder.read(CHECKPOINT) is None
    for name in ("waveform.json", "history.parquet", "curves.parquet"):
        assert folder.read(name) == (store / "calm").read(name)
