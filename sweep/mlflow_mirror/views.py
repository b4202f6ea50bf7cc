"""How an experiment's runs are listed: their names, a saved view, and the link to it. This does not import MLflow."""

import json
from collections.abc import Sequence
from itertools import chain

from sweep.analysis.ranking import Ranking
from sweep.analysis.verdict import winner
from sweep.points import defaults
from sweep.store.records import Row
from sweep.store.strict import PREFIX
from transceiver.settings.wording import differences

VIEW = "mlflow.sharedViewState."  # begins the tag of a view
RANKING = "ranking"
WORKFLOW = "workflowType=machine_learning"  # else MLflow shows its menus for language models
PLACE = "wavesweep.place"  # a tag by which the runs are sorted, as text
DB = "curve/db"  # a metric that gives each step of a curve in dB

_SECTION = "curves"
_MOST_SETTINGS = 8
_NAME, _PROBLEM = "attributes.`Run Name`", "tags.`problem`"
_LETTER_PIXELS, _SPARE_PIXELS, _MOST_PIXELS = 7, 36, 250


def page(server: str, experiment_id: str, view: str | None = RANKING) -> str:
    """The address of an experiment's runs."""
    runs = f"{server.rstrip('/')}/#/experiments/{experiment_id}/runs?{WORKFLOW}"
    return f"{runs}&viewStateShareKey={view}" if view else runs


def is_tag(setting: str) -> bool:
    """A finished trial's link budget may change, and a param cannot."""
    return setting.startswith("link.")


def places(rankings: Sequence[Ranking], rows: Sequence[Row]) -> dict[str, str]:
    """By trial id: the winners, each problem's designs and baselines, the rest of the last run, and earlier runs."""
    winners = list(filter(None, map(winner, rankings)))
    ranked = (row for one in rankings for row in chain(*one.designs, one.baselines, one.unreached))
    ordered = sorted([*winners, *ranked, *rows], key=lambda row: not row["current"])
    return {key: f"{place:06}" for place, key in enumerate(dict.fromkeys(row["trial_id"] for row in ordered), 1)}


def ranking_view(first: Ranking, rows: Sequence[Row], curves: Sequence[str], created: int) -> str:
    """As its tag holds it. The table is sorted by `places`, and the charts are against dB."""
    system, rows = first.system, [row for row in rows if row["system"] == first.system.name]
    learned = [row for row in rows if row["role"] == "learned"]
    settings = [key for key in rows[0] if key in defaults(system.name) or "." in key]
    varied = [key for key in settings if len({row.get(key) for row in learned}) > 1][:_MOST_SETTINGS]
    main = [
        first.objective,
        system.gain,
        f"confirmed_{first.objective}",
        PREFIX + first.objective,
        PREFIX + system.gain,
    ]
    main += [*(key for key, one in system.metrics.items() if one.in_ranking), "gbps"]
    metrics = [key for key in dict.fromkeys(["feasible", *main]) if any(row.get(key) is not None for row in rows)]
    columns = ["tags.`rank`", *(f"metrics.`{key}`" for key in metrics)]
    columns += [f"{'tags' if is_tag(key) else 'params'}.`{key}`" for key in varied]
    texts = {column: [column.split("`")[1]] for column in columns} | {_NAME: [row["name"] for row in rows]}
    if len(problems := {row["problem"] for row in rows}) > 1:
        columns.insert(2, _PROBLEM)
        texts[_PROBLEM] = list(problems)
    table = {
        "orderByKey": f"tags.`{PLACE}`",
        "orderByAsc": True,
        "selectedColumns": columns,
        "columnOrder": [_NAME, *columns],  # only these get their widths
        "columnWidths": {column: _pixels(own) for column, own in texts.items()},
    }
    charts = {
        "compareRunCharts": [_chart(curve, curve in system.log_curves) for curve in curves],
        "compareRunSections": [{"uuid": _SECTION, "name": "Curves against dB", "display": True, "isReordered": True}],
        "isAccordionReordered": True,
    }
    state = json.dumps(table | charts, separators=(",", ":"))
    return json.dumps({"name": "Ranking", "createdAt": created, "state": state})


def run_names(names: dict[str, str]) -> dict[str, str]:
    """MLflow cuts a name short, so the words that all designs share, or all baselines, go to its end."""
    baselines = {key: name for key, name in names.items() if name.startswith("baseline ")}
    return _turned(baselines) | _turned({key: name for key, name in names.items() if key not in baselines})


def _turned(names: dict[str, str]) -> dict[str, str]:
    own = {name: set(words.split(" ")) for name, words in differences(names.values()).items()}
    return {
        key: " ".join(sorted(name.split(" "), key=own[name].__contains__, reverse=True)) for key, name in names.items()
    }


def _pixels(texts: Sequence[str]) -> int:
    return min(_SPARE_PIXELS + _LETTER_PIXELS * max(map(len, texts)), _MOST_PIXELS)


def _chart(curve: str, logarithmic: bool) -> dict[str, object]:
    return {
        "type": "LINE",
        "uuid": curve,
        "metricSectionId": _SECTION,
        "metricKey": f"curve/{curve}",
        "xAxisKey": "metric",
        "selectedXAxisMetricKey": DB,
        "useGlobalXaxisKey": False,
        "lineSmoothness": 0,  # left out, it is high enough to hide a waterfall
        "useGlobalLineSmoothing": False,
        "scaleType": "log" if logarithmic else "linear",
    }
