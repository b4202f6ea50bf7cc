"""Drawing. Importing this package loads no Matplotlib."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from transceiver.core.registry import system_named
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

    def settings(self) -> Any:
        """The waveform's, as its system reads them."""
        return system_named(self.waveform.system).settings_of(self.waveform, {})


class ReportFigure(NamedTuple):
    """A figure of a report."""

    title: str
    caption: str
    figure: Figure
