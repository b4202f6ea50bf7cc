"""A ladder of modes, for export as one set."""

from collections.abc import Sequence
from typing import NamedTuple

from sweep.analysis.modes import Ladder
from sweep.analysis.selection import waveform_of
from sweep.analysis.sheets import sheet
from sweep.store.folder import Folder
from sweep.store.records import Row
from transceiver.core.errors import InputError
from transceiver.exports.csv import csv_files
from transceiver.waveform.file import Waveform

_COLUMNS = ("mode", "bits_per_symbol", "code.rate", "gbps", "required_snr_db", "papr_db", "backoff_db", "range_m")
_SPECIFIED = ("symbol_rate_ghz", "excess_bandwidth", "code.type")  # in which a specification's modes may differ too
_MOST_NAMED = 6  # ladders


class ModeSet(NamedTuple):
    """Each mode's row and waveform, by the name of its folder."""

    members: dict[str, tuple[Row, Waveform]]

    @classmethod
    def of(cls, ladders: Sequence[Ladder], experiment: Folder) -> "ModeSet":
        """There must be only one ladder."""
        if ladders[1:]:
            titles = "; ".join(ladder.title for ladder in ladders[:_MOST_NAMED])
            raise InputError(f"--modes: there are {len(ladders)} ladders ({titles}). Choose one with --where.")
        return cls({f"mode{row['mode']}": (row, waveform_of(row, experiment)) for row in ladders[0].modes})

    @property
    def shares_filters(self) -> bool:
        """Whether one pair serves all modes."""
        return len({repr(one.filters()) for _, one in self.members.values()}) == 1

    def common_files(self) -> dict[str, bytes]:
        """The list of the modes, and the filters if they are shared."""
        rows = [{"folder": folder, **_listed(row)} for folder, (row, _) in self.members.items()]
        (_, first), *_ = self.members.values()
        taps = {
            name: data
            for name, data in csv_files(first, None).items()
            if name[:3] in ("tx_", "rx_") and self.shares_filters
        }
        return {"modes.csv": sheet(rows), **taps}

    def remark(self) -> str:
        """What a modem's builder must know first."""
        if self.shares_filters:
            return f"The {len(self.members)} modes share one pair of filters."
        if any(row.get("target_gbps") for row, _ in self.members.values()):
            return "Each of these modes has filters of its own, and modes.csv gives its symbol rate."
        return (
            "These modes have different filters. For one pair, run the experiment with shared_filters.bits_per_symbol."
        )


def _listed(row: Row) -> Row:
    """With the link budget, if a range comes from one."""
    budget = [key for key in row if key.startswith("link.") and row.get("range_m")]
    frame = _SPECIFIED if row.get("target_gbps") else ()
    return {key: row[key] for key in (*_COLUMNS, *frame, "trial_id", *budget) if row.get(key) is not None}
