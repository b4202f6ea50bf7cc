"""Short seeded trainings give the points that release c354a79 gave.

The points depend on every block's gradient, so they show any drift. If a change is meant to move them, raise that
system's `model_version` and renew its entry.
"""

import json
from pathlib import Path

import numpy as np
import pytest

from transceiver import train

RUNS = json.loads((Path(__file__).parents[2] / "data" / "reference_runs.json").read_text())


@pytest.mark.parametrize("run", RUNS.values(), ids=RUNS)
def test_training_gives_the_recorded_points(run, one_thread):
    points = train(run["settings"], system=run["system"]).constellation
    assert np.array(points) == pytest.approx(np.array(run["constellation"]), abs=1e-3)  # other CPUs round otherwise
