"""Which column of an amplifier's table is which, by their headings."""

import re

import numpy as np

from transceiver.readers.blocks import Block
from transceiver.readers.headings import words_of
from transceiver.readers.table import Table

FREQUENCY = r"^(?!.*(db|deg|°))(.*freq|\D*\b[kmg]?hz\b|\W*f\W*$)"  # not a level at some frequency

_ROLES = {  # the first that fits a heading
    "phase": r"phase|am\W*(to|2)?\W*pm|deg|°|\brad|\bang(le)?\b|\b(arg|phi?|theta)\b",
    "gain": r"gain|s\W?2\W?1|^\W*g[tp]?\b(?!\W*\w\W*$)|^\W*g[tp]?\W*db",
    "output": r"out|\bp ?(o|del|l|load)\b|delivered",
    "am/am": r"am\W*(to|2)?\W*am",  # the output to some, and the gain to others
    "input": r"^\W*[pva]? ?in(?![a-oq-z])|input|drive|\b[pv]?in\b|\bp ?(i|avs?|s|src|gen)\b|source|avail|^indep",
}
_RESPONSES = {"output", "gain", "am/am"}
# What else a bench records. Such a column gets a role only if no other column has it.
_OTHER = re.compile(
    rf"{FREQUENCY}|\btemp|°\s?c\b|\bdeg\s?c\b|\beff|\bpae\b|supply|bias|current|\b[pv]?dc\b|return|vswr|imd|\bac[lp]r"
    r"|evm|compress|harmonic|\(m?a\)"
)


def find_columns(table: Table, block: Block) -> dict[str, int]:
    """Two of the columns `input`, `output` and `gain`, and that of `phase` if there is one."""
    numeric = block.numeric()[:100]
    # A simulator heads its columns as in plot_vs(gain, input).
    headings = {i: words_of(re.sub(r"^(?:plot_)?vs\((.*?),[^,]*\)", r"\1 ", block.heading(i))) for i in numeric}
    roles = {i: next((role for role, form in _ROLES.items() if re.search(form, headings[i])), "") for i in numeric}
    likely = [index for index in numeric if not _OTHER.search(headings[index])]
    columns: dict[str, int] = {}
    for index in likely:
        if (role := roles[index]) and columns.setdefault(role, index) != index:
            both = f"{block.name(columns[role])} and {block.name(index)}"
            raise table.error(f"two columns could be the {role}: {both}. Keep one.", block.lines[0] - 1)
    for index in (index for index in numeric if index not in likely):
        is_phase = roles[index] == "phase" and re.search(r"phase|pm", headings[index])
        if is_phase or (roles[index] in _RESPONSES and not columns.keys() & _RESPONSES):
            columns.setdefault(roles[index], index)
    columns |= _by_place(block, columns, [index for index in likely if not roles[index]])

    if not (columns.keys() >= {"output", "gain"} or ("input" in columns and columns.keys() & _RESPONSES)):
        raise table.error("head its columns input, output (or gain) and phase, each with its unit.")
    if "phase" in columns and re.search(r"(deg\w*|°|rad\w*) ?(/|per) ?db", headings[columns["phase"]]):
        raise table.error(f"{block.name(columns['phase'])} is the slope of the phase. Give the phase itself.")
    if (am_am := columns.pop("am/am", None)) is not None and "input" in columns:
        columns.setdefault("gain" if _is_flat(block, columns["input"], am_am) else "output", am_am)
    if columns.keys() >= {"input", "output"}:
        columns.pop("gain", None)
    return columns


def _by_place(block: Block, named: dict[str, int], unnamed: list[int]) -> dict[str, int]:
    """Columns whose headings tell nothing are input, output and phase in that order, if a level is still missing."""
    missing = [] if "input" in named else ["input"]
    missing += [] if named.keys() & _RESPONSES else ["output"]
    if not missing:
        return {}
    if named.keys() - {"phase"}:
        unnamed = [index for index in unnamed if not block.counts_rows(index)] or unnamed
    missing += [] if "phase" in named else ["phase"]
    return dict(zip(missing, unnamed, strict=False)) if len(unnamed) <= len(missing) else {}


def _is_flat(block: Block, inputs: int, column: int) -> bool:
    """Whether this column fails to rise with the input, where an amplifier's output always does."""
    x, y = block.rough(inputs), block.rough(column)
    if len(x) != len(y) or not np.isfinite([x, y]).all():
        return False
    low, high = x.argsort()[[0, max(len(x) // 3, 1) % len(x)]]
    return bool(y[high] - y[low] < 0.05 * np.ptp(y))
