"""Ladders of modes as tables, sentences and a figure."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from fractions import Fraction
from typing import TYPE_CHECKING, Any

from sweep.analysis.modes import Ladder, cost_db, counts_backoff, has_fair_rivals
from sweep.analysis.ranking_table import SHORT_ID, with_reason
from sweep.store.records import Row
from transceiver.measure.link_budget import LinkBudget, backoff_db

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_NAMED = 6  # trials


def mode_name(row: Row) -> str:
    """As in `64 points, rate 5/6`."""
    points, rate = 2 ** row["bits_per_symbol"], row["code.rate"]
    if row.get("target_gbps"):
        return f"{points} points, rate {rate:.3g}, β {row['excess_bandwidth']:g}"
    return f"{points} points, rate {Fraction(rate).limit_denominator(1024)}"


def table(ladder: Ladder) -> list[list[str]]:
    """The headings, the modes, and then the standard ones, which have no number."""
    forms = {
        "gbps": ("Gb/s", ".2f"),
        "required_snr_db": ("SNR dB", ".2f"),
        "backoff_db": ("back-off dB", ".2f"),
        "ladder_gain_db": ("gain dB", ".2f"),
        "range_m": ("range m", ".0f"),
        "link_margin_db": ("margin dB", ".1f"),
    }
    rows: list[Row] = [
        row | {"backoff_db": backoff_db(row) if counts_backoff(row) else None}
        for row in (*ladder.modes, *ladder.standard)
    ]
    forms = {column: form for column, form in forms.items() if any(row.get(column) is not None for row in rows)}
    lines = [["mode", "", *(heading for heading, _ in forms.values()), "id"]]
    alike = Counter(map(mode_name, ladder.standard))
    for row in rows:
        cells = {key: "" if row.get(key) is None else format(row[key], form) for key, (_, form) in forms.items()}
        if row.get("ties_ladder"):
            cells["ladder_gain_db"] = f"(tie) {cells['ladder_gain_db']}"
        name = mode_name(row) if "mode" in row else f"standard, {mode_name(row)}"
        if "mode" not in row and alike[mode_name(row)] > 1:
            name += f", {row['demapper']}"
        lines.append([str(row.get("mode", "")), name, *cells.values(), row["trial_id"][:SHORT_ID]])
    return lines


def remarks(ladder: Ladder, distance_m: float | None) -> list[str]:
    """What was left out, what the path costs, and what reaches the distance."""
    lines, example = [], ladder.modes[0]
    for row in ladder.passed_over[:_MOST_NAMED]:
        lines.append(f"Left out: {mode_name(row)} ({row['trial_id'][:SHORT_ID]}), {_why_not(row).removesuffix('.')}.")
    if more := len(ladder.passed_over[_MOST_NAMED:]):
        lines.append(f"{more} more are left out. `sweep best` shows them.")
    if not has_fair_rivals(example):
        lines.append(
            "No gains are given, as the baselines were not clipped for range. Run the experiment with this link "
            "budget, and with no other objective. That trains no design again."
        )
    if (budget := LinkBudget.of(example)).is_given:
        gases, rain = budget.attenuation_db_per_km(example["carrier_ghz"])
        lines.append(f"The air takes {gases:.2f} dB/km, and {budget.rain_mm_per_h:g} mm/h of rain {rain:.1f} dB/km.")
    if distance_m:
        own, standard = (ladder.fastest_at(distance_m, standard) for standard in (False, True))
        found = f"{own['gbps']:.2f} Gb/s with mode {own['mode']}" if own else "no mode reaches so far"
        rival = f"gives {standard['gbps']:.2f} Gb/s" if standard else "does not reach so far"
        lines.append(f"At {distance_m:g} m: {found}." + f" The standard ladder {rival}." * bool(ladder.standard))
    return lines


def figure(ladders: Sequence[Ladder]) -> Figure:
    """Rate against SNR, and with a link budget against distance."""
    from transceiver.plots import drawing

    reaching = any(ladder.modes[0].get("range_m") for ladder in ladders)
    drawn, grid = drawing.panels(1, 1 + reaching, height=4.4)
    for index, ladder in enumerate(ladders):
        for kind, rows, line in (("learned", ladder.modes, "-"), ("standard", ladder.standard, "--")):
            label = f"{kind}, {ladder.title}" if ladders[1:] else kind
            style: dict[str, Any] = {"color": f"C{index}", "linestyle": line, "marker": ".", "label": label}
            grid[0].step([cost_db(row) for row in rows], [row["gbps"] for row in rows], where="post", **style)
            if nearest_first := sorted((row for row in rows if row.get("range_m")), key=lambda row: row["range_m"]):
                metres, gbps = ([row[column] for row in nearest_first] for column in ("range_m", "gbps"))
                grid[1].step([0, *metres, metres[-1]], [gbps[0], *gbps, 0], where="pre", **style)
    is_summed = any(counts_backoff(ladder.modes[0]) for ladder in ladders)
    for axes, label in zip(grid, (f"SNR{' + back-off' * is_summed} (dB)", "Distance (m)"), strict=False):
        axes.set(xlabel=label, ylabel="Rate (Gb/s)", ylim=(0, None))
    drawing.legend_below(drawn)
    return drawn


def _why_not(row: Row) -> str:
    if floor := row.get("bler_floor"):
        return with_reason(f"which has an error floor at a BLER of {floor:.2g}", row)
    if row["required_snr_db"] is None:
        return with_reason("which never decodes", row)
    return "since another is as fast and needs less" if row["feasible"] else f"not feasible: {row['reason']}"
