"""Drawing. Importing this package loads no Matplotlib."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from transceiver.core.results import Curve
from transceiver.waveform.file import Waveform

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class MeasuredWaveform(NamedTuple):
    """A measured waveform, for comparison with others."""

    name: str
    row: Mapping[str, Any]  # its settings and measurements, with its `role`, `contest` and `trial_id`
    waveform: Waveform
    curves: Mapping[str, Curve]


class ReportFigure(NamedTuple):
    """A figure of a report."""

    title: str
    caption: str
    figure: Figure
