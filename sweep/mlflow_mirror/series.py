"""A trial's training and curves, as MLflow's metrics."""

import math

from sweep.mlflow_mirror.views import DB
from sweep.points import Point
from sweep.store.records import Row
from transceiver.systems import find_system

Series = dict[tuple[str, int], float]  # by metric and step

_STEPS_PER_DB = 100


def of_training(history: list[Row]) -> Series:
    """Against the training step."""
    return {(f"train/{key}", row["step"]): value for row in history for key, value in row.items() if key != "step"}


def of_curves(rows: list[Row], point: Point) -> Series:
    """Steps are whole numbers, so they count hundredths of a dB. Charts open with linear axes, hence the logarithms."""
    series = {}
    for row in rows:
        step = round(row["x_db"] * _STEPS_PER_DB)
        series[f"curve/{row['curve']}", step] = row["y"]
        series[DB, step] = step / _STEPS_PER_DB
        if row["curve"] in find_system(point.system).log_curves and row["y"] > 0:
            series[f"curve/log10_{row['curve']}", step] = math.log10(row["y"])
    return series


def contradicts(sent: Series, curves: Series) -> bool:
    """Whether a point was sent that these curves do not have."""
    shown = {place: value for place, value in sent.items() if place[0].startswith("curve/")}
    return bool(curves) and any(
        place not in curves or (math.isfinite(curves[place]) and not math.isclose(value, curves[place]))
        for place, value in shown.items()
    )
