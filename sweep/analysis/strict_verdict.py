"""Whether a winner's gain holds at its system's stricter target, in words."""

import textwrap
from collections.abc import Iterable

from sweep.analysis.ranking_table import cell, in_words, name_of, with_reason
from sweep.analysis.sheets import sheet
from sweep.store.records import Row
from sweep.store.strict import PREFIX, gain_metric, is_strict_tie, strict_of
from sweep.store.upgrade import objective_of
from transceiver.systems import find_system

CONFIRMED = "confirmed.csv"

_WIDTH = 100


def strict_sentence(design: Row, rows: Iterable[Row], subject: str = "it") -> str:
    """Empty if it was not measured there. Its rival is among the `rows`."""
    if not (own := strict_of(design)):
        return ""
    system, objective = find_system(design["system"]), objective_of(design)
    rival = next((row for row in rows if row["trial_id"] == own.get("against")), None)
    other, name = (strict_of(rival), name_of(rival)) if rival else ({}, "")

    def figure(strict: Row) -> str:
        return in_words(strict | {"system": system.name}, objective)

    start = f"At {system.strict_target}, {subject}"
    if own.get(objective) is None:
        text = f"{start} does NOT get there{_floor(own)}"
        if other.get(objective) is not None:
            text += f", but {name} does, with {figure(other)}"
        elif rival:
            text += ", and neither does any baseline"
        return with_reason(f"{text}.", own)
    start += f" has {figure(own)}"
    if not rival:
        return f"{start}. No gain is known there."
    if other.get(objective) is None:
        return f"{start}. No baseline gets there, not even {name}{_floor(other)}."
    gain = own[system.gain]
    lead = cell(own, system.gain, gain_metric(system.name)).strip().removeprefix("-")
    text = f"{start}, {lead} dB {'better' if gain >= 0 else 'WORSE'} than {name}"
    if is_strict_tie(design):
        return f"{text}, which is a tie."
    return f"{text}, so the gain REVERSES." if gain * (design[system.gain] or 0) < 0 else f"{text}."


def confirmed_files(design: Row, rows: Iterable[Row]) -> dict[str, bytes]:
    """For an export: all of a winner's second measurement, if it has had one."""
    if not (columns := {key: one for key, one in design.items() if key.startswith("confirmed_") and one is not None}):
        return {}
    contents = "confirmed.csv has this waveform's second measurement, which had random numbers of its own."
    if verdict := strict_sentence(design, rows):
        contents += f" Its columns {PREFIX}* are for {find_system(design['system']).strict_target}."
    note = "\n\n".join(textwrap.fill(text, _WIDTH) for text in (contents, verdict) if text)
    return {CONFIRMED: sheet([dict(sorted(columns.items()))]), "README-confirmed.txt": f"{note}\n".encode()}


def _floor(strict: Row) -> str:
    return f" (its BLER levels off at {floor:.2g})" if (floor := strict.get("bler_floor")) else ""
