"""Which column is which: the one that the user names, else the one whose heading says so, else by the usual order."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from transceiver.core.errors import AmbiguousFileError, shown
from transceiver.readers.blocks import Block
from transceiver.readers.cells import hertz, listed
from transceiver.readers.headings import only_units, sounds_like_headings, words_of
from transceiver.readers.table import IF_A_TITLE, Table
from transceiver.settings.base import Settings

Column = str | int | None  # as a user names one: by its heading or its number, or `none`

PHASE_UNITS = {"degrees": r"(deg(ree)?s?\b|°)(?!\W?[cf]\b)", "radians": r"\brad(ian)?s?\b"}

_FILLERS = (  # words that change nothing in what a column is
    r"\b(meas\w*|sim\w*|norm\w*|rel\w*|unwrapped|formatted|data|trace|trc?|ch|value|rf|[rt]x|of|in|log"
    r"|max\w*|filter|channel|insertion|s21|p|power|level|voltage|amplitude|db\w*|m?[vw])\d*\b|\bh\b"
)
_ANY_UNIT = r"(?<![a-z])db[\w/]*|\b(m?[vw]|[mnup]s|lin|linear)\b|%"


class Role(NamedTuple):
    """Patterns for the heading of a kind of column."""

    names: str  # words that say what it is
    hints: str = "(?!)"  # words that say so only if the heading has no unknown ones: `loss`, but not `return loss`
    unit: str = ""  # what must stand beside its name if there are unknown words: `filter S21 dB`, but not `S21 delay`

    def fit(self, heading: str) -> int:
        """2 if the heading says this and nothing else, 1 if it says more, and 0 if it does not say it."""
        words, own = words_of(heading), f"{self.names}|{self.hints}"
        if re.search(own, words) and not re.search(r"[^\W\d]", re.sub(f"{own}|{_FILLERS}|{self.unit}", "", words)):
            return 2
        return int(bool(re.search(self.names, words) and re.search(self.unit, words)))


def find_columns(
    table: Table, block: Block, roles: Mapping[str, Role], order: Sequence[str], options: Settings, among: list[int]
) -> dict[str, int]:
    """Those that are there, the surest first. A heading gets the first role that fits. `options` have `ROLE_column`."""
    given = {role: name for role in roles if (name := getattr(options, f"{role}_column", None)) is not None}
    found = {role: _named(table, block, role, name) for role, name in given.items() if str(name).lower() != "none"}
    fits: dict[str, int] = dict.fromkeys(found, 3)
    free = [column for column in among if column not in found.values()]
    for role, form in roles.items():
        fitting = {column: fit for column in free if (fit := form.fit(block.heading(column)))}
        free = [column for column in free if column not in fitting]
        best = [column for column in fitting if fitting[column] == max(fitting.values())]
        if best[1:] and role not in given:
            raise unclear(table, block, f"{block.name(best[0])} and {block.name(best[1])} could be the {role}", role)
        if best and role not in given:
            found[role], fits[role] = best[0], fitting[best[0]]
    missing = [role for role in order if role not in found | given]
    if only_units(block.headings) and len(free) <= len(missing):
        if not (given or block.headings) and sounds_like_headings(block.caption):
            problem = f"its headings, {shown(block.caption)}, do not match its columns. {IF_A_TITLE[:-1]}"
            raise unclear(table, block, problem, order[0])
        found |= dict(zip(missing, free, strict=False))
    return dict(sorted(found.items(), key=lambda item: (-fits.get(item[0], 0), item[0] not in order)))


def unclear(table: Table, block: Block, problem: str, role: str) -> AmbiguousFileError:
    """The refusal that lists the columns, and asks for one."""
    columns = listed([block.name(column) for column in block.numeric()])
    message = f"{problem}. It has {columns}, which can be named by heading or by number."
    if block.headings and not any(map(sounds_like_headings, block.above)):
        message += " If those headings are a title, begin it with #."
    return table.question(message, f"{role}_column")


def unit_in(table: Table, block: Block, column: int, stated: str, forms: Mapping[str, str]) -> str | None:
    """Which of the `forms` is `stated` for a column. Any other unit is refused."""
    for line, cell in zip(block.lines, block.column(column), strict=True):
        if cell and cell.unit.lower().endswith("hz") and hertz(cell.unit):
            raise table.error(f"{cell.text} is a frequency, but stands in {block.name(column)}. {IF_A_TITLE}", line)
    if unit := next((name for name, form in forms.items() if re.search(form, words_of(stated))), None):
        return unit
    if other := re.search(f"(?i){_ANY_UNIT}", stated.replace("_", " ")):
        raise table.error(f"its {block.name(column)} is in {_spelt(other[0])}, but must be in {_either(forms)}.")
    return None


def no_unit(table: Table, block: Block, column: int, forms: Collection[str], option: str) -> AmbiguousFileError:
    """The refusal that asks for it."""
    return table.question(f"{block.name(column)} has no unit, such as {_either(forms)}.", option)


def _named(table: Table, block: Block, role: str, name: str | int) -> int:
    word, columns = str(name).strip().lower(), block.numeric()
    found = [i for i in columns if word == block.heading(i).lower()] or [i for i in columns if word == str(i + 1)]
    found = found or [i for i in columns if word in block.heading(i).lower() and not word.isdigit()]
    if len(found) != 1:
        raise unclear(table, block, f"{shown(name)} does not name one of its columns", role)
    return found[0]


def _either(units: Collection[str]) -> str:
    return " or ".join(map(_spelt, units))


def _spelt(unit: str) -> str:
    return re.sub(r"(?i)^db(m\b)?", lambda found: f"dB{(found[1] or '').lower()}", unit)
