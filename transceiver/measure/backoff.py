"""Total degradation, the sum of back-off and required Eb/N0, and the back-off at which it is least."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.optimize import brentq

from transceiver.core.results import Curve

HIGHEST_DB = 20

_LEAP_DB = 4  # the step while the link does not work at all
_CLIMB_DB = 2
_LEAST_APART_DB = 0.5  # between points that are closer, as at a limit, a slope is mostly noise
_GIVE_UP_DB = 2  # a total this far above the best need not be measured


def best_backoff(
    required_db: Callable[[float, float], float | None], start_db: float, lowest_db: float
) -> tuple[float, Curve]:
    """Walks in steps of 1 dB until the total has risen on both sides, and puts a parabola through the three lowest.

    `required_db(backoff_db, give_up_db)` measures the Eb/N0, which need not be looked for above `give_up_db`.
    """
    totals: dict[float, float] = {}

    def total(backoff_db: float) -> float:
        if backoff_db not in totals:
            best_db = min(totals.values(), default=math.inf)
            found = required_db(backoff_db, best_db - backoff_db + _GIVE_UP_DB)
            totals[backoff_db] = math.inf if found is None else backoff_db + found
        return totals[backoff_db]

    here = round(max(start_db, lowest_db), 2)
    while total(here) == math.inf and here < HIGHEST_DB:
        here += _LEAP_DB
    for step in (-1, 1):
        while here <= HIGHEST_DB + _LEAP_DB:
            there = round(max(here + step, lowest_db), 2)
            if total(there) >= total(here):
                break
            here = there

    x_db = sorted(backoff_db for backoff_db in totals if totals[backoff_db] < math.inf)
    y = [totals[backoff_db] for backoff_db in x_db]
    if here in x_db[1:-1]:
        around = slice(x_db.index(here) - 1, x_db.index(here) + 2)
        a, b, _ = np.polyfit(x_db[around], y[around], 2)
        if a > 0 and min(np.diff(x_db[around])) >= _LEAST_APART_DB:
            here = round(float(-b / (2 * a)), 2)
    return here, Curve(x_db, y)


def lowest_backoff(aclr_db: Callable[[float], float], limit_db: float) -> float:
    """The least back-off that keeps the leakage within a limit, to 0.01 dB. `HIGHEST_DB` if none does."""
    low, high = 0.0, float(HIGHEST_DB)
    while high - low > 0.01:
        middle = (low + high) / 2
        low, high = (low, middle) if aclr_db(middle) <= limit_db else (middle, high)
    return math.ceil(high * 100) / 100


def first_backoff(excess_db: Callable[[float], float], lowest_db: float) -> float:
    """The least from `lowest_db` on at which a limit is not exceeded, or else that at which it is exceeded least.

    It climbs and does not halve, since a predistorter may leak more far above the back-off that it was fitted for.
    """
    excess_db, steps_db = cache(excess_db), np.arange(lowest_db, max(lowest_db, HIGHEST_DB) + 1e-6, _CLIMB_DB).tolist()
    enough = next((step for step in steps_db if excess_db(step) <= 0), None)
    if enough is None or enough == lowest_db:
        return float(min(steps_db, key=excess_db) if enough is None else enough)
    return math.ceil(float(brentq(excess_db, steps_db[steps_db.index(enough) - 1], enough, xtol=0.02)) * 100) / 100
