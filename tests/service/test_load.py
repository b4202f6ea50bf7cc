import json
import time

import pytest
from scipy import stats
from stack import HEAD

pytestmark = pytest.mark.service

TRIALS = 1000
TINY = {"bits_per_symbol": 1, "demapper": "aod", "papr_limit_db": None, "aclr_limit_db": None, "training.steps": 5}


def test_a_thousand_trials_all_arrive_and_the_driver_stays_small(team):
    team.define("load", range(TRIALS), **TINY, **{"evaluation.errors": 5, "code.length": 64})
    driver, began, megabytes = team.start("run", "load", HEAD), time.monotonic(), {}
    for line in driver.stderr:
        if line.startswith("["):
            done = int(line[1:].partition("/")[0])
            megabytes[done], seconds = driver.memory_info().rss / 2**20, sum(driver.cpu_times()[:2])
            if done % 100 == 0:
                print(
                    f"{done}: {time.monotonic() - began:.0f} s, driver {megabytes[done]:.0f} MB, CPU {seconds:.0f} s",
                    flush=True,
                )
    assert driver.wait() == 0
    print(f"MLflow complete after {time.monotonic() - began:.0f} s")
    for name in ("postgres", "s3", "mlflow", "ray-head"):
        server = team.stack.processes[name]
        print(f"{name}: CPU {sum(sum(p.cpu_times()) for p in [server, *server.children(recursive=True)]):.0f} s")

    began = time.monotonic()
    ranking = json.loads(team.sweep("best", "load", "--json"))
    print(f"sweep best: {time.monotonic() - began:.2f} s")
    assert len(ranking) == TRIALS
    team.assert_complete("load", TRIALS)
    # A median slope, since a sample may fall into a save of the table, which takes 10 MB for a moment.
    counts = [done for done in megabytes if done >= TRIALS // 10]
    kilobytes = 1024 * stats.theilslopes([megabytes[done] for done in counts], counts).slope
    print(f"The driver grew by {kilobytes:.0f} kB a trial.")
    assert kilobytes < 25
