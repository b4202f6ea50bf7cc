"""Whether a baseline meets a design's limits, and so competes with it. Loads no PyTorch."""

import re
from collections.abc import Mapping
from typing import Any

from transceiver.limits.verdict import Limited, margin_column
from transceiver.parts import Limit
from transceiver.parts.registry import registered

_MARGIN = re.compile(r"(?!confirmed_|link_)\w+_margin(_db)?")


def meets_limits(baseline: Mapping[str, Any], design: Mapping[str, Any]) -> bool:
    """Each of the two is given by its flat settings and its measurements.

    Where the design's settings do not show a bound, the baseline shares it, as it does a mask, and its own margin
    counts. That also serves for a plug-in's limit that is not loaded.
    """
    margins = {
        column: baseline.get(column)
        for row in (baseline, design)
        for column in filter(_MARGIN.fullmatch, row)
        if row[column] is not None
    }
    for limit in (part for part in registered() if issubclass(part, Limit)):
        if (key := limit.setting_keys()[0]) not in design:
            continue
        margins.pop(column := margin_column(limit.column), None)
        if (bound := design[key]) is not None:
            value = baseline.get(limit.column)
            margins[column] = None if value is None else Limited(limit.column, value, bound, limit.floor).margin
    return all(margin is not None and margin >= 0 for margin in margins.values())
