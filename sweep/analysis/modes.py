"""The ladder of modes that are worth having in one modem, and the standard ladder beside it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sweep.analysis.ranking import front, half_interval
from sweep.analysis.selectors import condition
from sweep.store.problems import describe
from sweep.store.records import Row
from transceiver.core.errors import InputError
from transceiver.core.notes import notes
from transceiver.core.units import to_db
from transceiver.measure.link_budget import LinkBudget, backoff_db
from transceiver.systems import find_system

_NEAR_RATE = 0.05  # so far beyond the standard ladder's ends, as pilots may differ, its Eb/N0 still holds


@dataclass(frozen=True)
class Ladder:
    """The modes for one set of hardware and one bandwidth. Each list is sorted by rate, and so by `cost_db`."""

    title: str
    modes: list[Row]
    standard: list[Row]
    passed_over: list[Row]  # learned, but beaten by a faster mode, or not usable

    def fastest_at(self, distance_m: float, standard: bool = False) -> Row | None:
        """The fastest mode that reaches so far."""
        reaching = [row for row in (self.standard if standard else self.modes) if row["range_m"] >= distance_m]
        return max(reaching, key=lambda row: row["gbps"], default=None)


def ladders(
    name: str,
    rows: list[Row],
    where: Sequence[str] = (),
    link: Mapping[str, object] | None = None,
    distance_m: float | None = None,
) -> list[Ladder]:
    """Of the last run's trials. `link` changes the link budget. A distance adds each row's margin there."""
    system = find_system(next((row for row in rows if row["current"]), rows[-1])["system"])
    if not system.mode_keys:
        raise InputError(f"{name}: the {system.name} system has no rate in Gb/s, and so no modes. Use `sweep best`.")
    tests = [condition(text, rows, list({column: None for row in rows for column in row})) for text in where]
    rows = [row for row in rows if row["current"] and row["status"] == "finished"]
    if any(row.get("gbps") is None for row in rows):
        raise InputError(
            f"{name}: it was measured by an older method. Running it again does that anew, with no training."
        )
    rows = [_rebudgeted(row, link) for row in rows] if link else rows
    rows = [_at_distance(row, distance_m) for row in rows] if distance_m else rows

    keys = [key for key in system.problem(system.settings()) if key not in system.mode_keys]
    groups: dict[tuple[object, ...], list[Row]] = {}
    for row in sorted(rows, key=lambda row: row["problem_number"]):
        groups.setdefault((row["conditions"], system.objective(row), *map(_posed(row).get, keys)), []).append(row)
    found, titles = [], _titles([_posed(group[0]) for group in groups.values()], keys)
    for title, group in zip(titles, groups.values(), strict=True):
        if learned := [row for row in group if row["role"] == "learned" and all(test(row) for test in tests)]:
            found.append(_ladder(title, learned, [row for row in group if row["role"] == "baseline"]))
    if not any(ladder.modes for ladder in found):
        raise InputError(f"{name}: no learned trial is feasible, decodes and fits the selection. See `sweep best`.")
    for ladder in (ladder for ladder in found if not ladder.modes):
        notes.warning(f"{ladder.title}: no learned trial is feasible and decodes, so it has no modes.")
    return [ladder for ladder in found if ladder.modes]


def counts_backoff(row: Row) -> bool:
    """Whether the transmitter's peak power is what limits it."""
    return find_system(row["system"]).objective(row) != "required_ebn0_db" or LinkBudget.of(row).is_given


def has_fair_rivals(row: Row) -> bool:
    """Baselines are clipped for range only if the experiment ranks by it."""
    return not counts_backoff(row) or find_system(row["system"]).objective(row) != "required_ebn0_db"


def cost_db(row: Row) -> float:
    """The SNR that a mode needs, and its back-off if that counts.

    If the modes' symbol rates may differ, the noise is that in the channel's width, or in 1 GHz under a mask.
    """
    is_free = "symbol_rate_ghz" in find_system(row["system"]).free_keys(row)
    share = row["symbol_rate_ghz"] / (row["bandwidth_ghz"] or 1) if is_free else 1
    return float(row["required_snr_db"] + to_db(share) + counts_backoff(row) * backoff_db(row))


def _posed(row: Row) -> Row:
    """Without what its specification leaves to the designer."""
    free = find_system(row["system"]).free_keys(row)
    return {column: value for column, value in row.items() if column not in free}


def _ladder(title: str, learned: list[Row], baselines: list[Row]) -> Ladder:
    system, worthy = find_system(learned[0]["system"]), _worth_having(learned)
    rivals = [[row for row in baselines if system.competes(row, mode)] for mode in worthy]
    modes = [
        {"mode": number, "ladder": title, **_gain(mode, _worth_having(own)), **mode}
        for number, (mode, own) in enumerate(zip(worthy, rivals, strict=True), 1)
    ]
    standard = _worth_having(list({row["trial_id"]: row for own in rivals for row in own}.values()))
    return Ladder(title, modes, standard, [row for row in learned if row not in worthy])


def _worth_having(rows: list[Row]) -> list[Row]:
    """Those that no other beats in rate or cost without losing in the other."""
    usable = {
        (cost_db(row), -(row.get("target_gbps") or row["gbps"])): row
        for row in rows
        if row["feasible"] and row["required_snr_db"] is not None
    }
    costs = list(usable)
    return sorted((usable[costs[index]] for index in front(costs)), key=lambda row: row["gbps"])


def _gain(mode: Row, standard: list[Row]) -> Row:
    """Between two standard modes, the energy for a bit is interpolated, as if a code rate between were chosen."""
    gbps, costs_db = np.array([row["gbps"] for row in standard]), np.array([cost_db(row) for row in standard])
    is_near = standard and gbps[0] * (1 - _NEAR_RATE) <= mode["gbps"] <= gbps[-1] * (1 + _NEAR_RATE)
    if not (is_near and has_fair_rivals(mode)):
        return {"ladder_gain_db": None, "ties_ladder": False}
    gain_db = float(np.interp(mode["gbps"], gbps, costs_db + 10 * np.log10(mode["gbps"] / gbps)) - cost_db(mode))
    doubt_db = float(np.interp(mode["gbps"], gbps, list(map(half_interval, standard)))) + half_interval(mode)
    return {"ladder_gain_db": gain_db, "ties_ladder": abs(gain_db) <= doubt_db}


def _rebudgeted(row: Row, link: Mapping[str, object]) -> Row:
    own = {key: value for key, value in row.items() if key.startswith("link.")}
    settings = find_system(row["system"]).settings.parse({"carrier_ghz": row["carrier_ghz"], **own, **link})
    row = row | {"objective": find_system(row["system"]).objective(row)}  # which its baselines were made for
    row = row | {key: value for key, value in settings.flat().items() if key.startswith("link.")}
    budget = LinkBudget.of(row)
    return row | {"range_m": budget.range_m(row) if budget.is_given else None}


def _at_distance(row: Row, distance_m: float) -> Row:
    if not (budget := LinkBudget.of(row)).is_given:
        raise InputError(
            "--distance-m needs a link budget. Give link.saturated_power_dbm, link.tx_antenna_gain_dbi, "
            "link.rx_antenna_gain_dbi and link.noise_figure_db, in the experiment or with --set."
        )
    return row | {"link_margin_db": None if row["range_m"] is None else budget.margin_db(row, distance_m)}


def _titles(examples: list[Row], keys: list[str]) -> list[str]:
    """The first setting, and those that differ."""
    telling = [key for key in (*keys, "objective") if key == keys[0] or len({row.get(key) for row in examples}) > 1]
    return [describe({key: row.get(key) for key in telling}) for row in examples]
