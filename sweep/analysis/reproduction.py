"""`sweep reproduce`: a paper's figures, tables and published values beside ours, as a page and a table."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from sweep.analysis.measured import measured
from sweep.analysis.pages import figure_files, rendered
from sweep.analysis.ranking import rank
from sweep.analysis.ranking_table import cell, gain_cell, name_of
from sweep.analysis.sheets import sheet
from sweep.store.folder import Folder
from sweep.store.records import DamageError, Row
from sweep.store.seeds import averaged, by_design
from sweep.store.upgrade import objective_of
from transceiver.core.notes import notes
from transceiver.papers import Paper, Scale
from transceiver.papers.study import Claim, Estimate, Exhibit, MissingError, Study
from transceiver.plots import MeasuredWaveform, ReportFigure

PAGE, TABLE = "report.html", "published.csv"


class Comparison(NamedTuple):
    """A published value and ours, which is None if a trial lacks it."""

    claim: Claim
    ours: Estimate | None

    @property
    def agrees(self) -> str:
        """`yes`, `no` or `unknown`."""
        return "unknown" if self.ours is None else "yes" if self.claim.agrees(self.ours) else "no"

    def row(self) -> Row:
        """For published.csv."""
        claim, ours = self
        numbers = [float(f"{one:.5g}") for one in (ours.value, ours.low, ours.high)] if ours else [None] * 3
        return {
            "claim": ", ".join(filter(None, [claim.text, claim.bound])),
            "published": float(claim.published),
            **dict(zip(("ours", "low", "high"), numbers, strict=True)),
            "agrees": self.agrees,
        }

    def cells(self) -> list[str]:
        """For a reader."""
        claim, ours = self
        digits = 4 if ours and abs(ours.value) >= 10 else 3
        value = f"{ours.value:.{digits}g}" if ours else ""
        interval = f"{ours.low:.{digits}g} to {ours.high:.{digits}g}" if ours and ours.low < ours.high else ""
        return [claim.text, f"{claim.bound} {claim.published}".strip(), value, interval, self.agrees]


@dataclass(frozen=True)
class Reproduction:
    """A paper's study, from the tables of its experiments."""

    paper: Paper
    scale: Scale
    overrides: Sequence[str]
    tables: Mapping[str, list[Row]]  # the last run's rows, by experiment
    study: Study
    comparisons: list[Comparison]

    @classmethod
    def of(
        cls, paper: Paper, scale: Scale, overrides: Sequence[str], store: Folder, tables: Mapping[str, list[Row]]
    ) -> "Reproduction":
        """Trials of earlier runs have no part in it."""
        tables = {name: [row for row in rows if row["current"]] for name, rows in tables.items()}
        study = Study([entry for name, rows in tables.items() for entry in _entries(store / name, rows)])
        comparisons = [Comparison(claim, _ours(claim, study)) for claim in import_module(paper.module).CLAIMS]
        return cls(paper, scale, overrides, tables, study, comparisons)

    def summary(self) -> str:
        """One sentence."""
        marks = [one.agrees for one in self.comparisons]
        unknown = f", and {count} could not be measured" if (count := marks.count("unknown")) else ""
        return f"{marks.count('yes')} of the {len(marks)} published values agree with ours{unknown}."

    def lines(self) -> list[list[str]]:
        """The headings, and a line for each published value."""
        return [
            ["claim", "published", "ours", "95\N{NO-BREAK SPACE}% interval", "agrees"],
            *(one.cells() for one in self.comparisons),
        ]

    def files(self, formats: Sequence[str]) -> dict[str, bytes]:
        """The page, published.csv, and each figure in these formats."""
        exhibits = [self._made(exhibit) for exhibit in import_module(self.paper.module).EXHIBITS]
        files = dict(figure_files((one["shown"] for one in exhibits if "shown" in one), formats, "figures/"))
        causes: dict[str, list[str]] = {}
        for claim, _ in (one for one in self.comparisons if one.agrees == "no" and one.claim.cause):
            causes.setdefault(claim.cause, []).append(claim.text)
        rows = [row for some in self.tables.values() for row in some]
        page = rendered(
            "reproduction.html",
            it=self,
            exhibits=exhibits,
            causes=causes,
            gains={name: list(self._gains(some)) for name, some in self.tables.items() if _has_baselines(some)},
            flawed=[row for row in rows if not row["feasible"]],
            trials=len(rows),
            hours=sum(row["seconds"] for row in rows) / 3600,
            devices=sorted({row["device"] for row in rows}),
        )
        return {PAGE: page, TABLE: sheet([one.row() for one in self.comparisons]), **files}

    def _gains(self, rows: list[Row]) -> Iterator[list[str]]:
        """The headings, and each design's gain over the paper's baseline and over the fair one."""
        entries, rankings = {entry.row["design_id"]: entry for entry in self.study.entries}, rank(rows)
        system, objective = rankings[0].system, rankings[0].objective
        metric, gain = system.metrics[objective], system.metrics[system.gain]
        against = (
            f"{gain.heading} over the paper's baseline",
            "which is",
            f"{gain.heading} over the fair one",
            "which is",
        )
        yield ["design", metric.heading, *against]
        for ranking, row in sorted(
            ((one, row) for one in rankings for row in one.means), key=lambda two: two[1]["name"]
        ):
            papers, fair = ["", ""], ranking.rival_of(row)
            with contextlib.suppress(LookupError):
                rival = import_module(self.paper.module).baseline_for(self.study, design := entries[row["design_id"]])
                lead = Estimate.of(design, objective) - Estimate.of(rival, objective)
                tie = "(tie) " * (lead.low <= 0 <= lead.high)
                papers = [tie + gain.text(-metric.cost(lead.value)), name_of({**rival.row}).removeprefix("baseline ")]
            which = name_of(fair).removeprefix("baseline ") if fair else "none meets the limits"
            yield [row["name"], cell(row, objective, metric), *papers, gain_cell(row), which]

    def _made(self, exhibit: Exhibit) -> dict[str, Any]:
        try:
            made = exhibit.make(self.study)
        except MissingError as error:
            notes.warning(f"{exhibit.number} is left out, since {error}.")
            return {"exhibit": exhibit, "missing": str(error)}
        if isinstance(made, Figure):
            return {"exhibit": exhibit, "shown": ReportFigure(exhibit.number, exhibit.caption, made)}
        return {"exhibit": exhibit, "table": made}


def _entries(experiment: Folder, rows: list[Row]) -> Iterator[MeasuredWaveform]:
    """A design that breaks a limit or never decodes is shown all the same, unless another of its seeds does not."""
    for seeds in by_design(row for row in rows if row["status"] == "finished"):
        good = [row for row in seeds if row["feasible"] and row.get(objective_of(row)) is not None] or seeds[:1]
        try:
            yield measured(experiment, averaged(good, {}), good)
        except DamageError as error:
            notes.warning(error)


def _ours(claim: Claim, study: Study) -> Estimate | None:
    with contextlib.suppress(MissingError):
        return claim.ours(study)
    return None


def _has_baselines(rows: list[Row]) -> bool:
    return any(row["role"] == "baseline" for row in rows)
