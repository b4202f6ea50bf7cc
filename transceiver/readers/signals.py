"""Which of a file's variables or columns is meant, which two of them are I and Q, and what gives their rate."""

import re
from collections.abc import Collection, Iterable, Sequence

from transceiver.core.errors import AmbiguousFileError, shown
from transceiver.readers.cells import listed

_REAL, _IMAGINARY = (  # as a word, or as in `rxI` and `Idata`
    re.compile(rf"(?i:(?<![a-z])({words}|{letter})(?![a-z]))|(?<=[a-z]){letter}\b|^{letter}(?=(?i:data|in|out)\b)")
    for letter, words in (("I", "in.?phase|real|re"), ("Q", r"quad\w*|imag(inary)?|im"))
)
_RATE, _STEP = r"fs|sampl(e|ing)(rate|freq(uency)?)", r"dt|xdelta|x?inc(rement)?|(sampl(e|ing)|t)(interval|period)"


def choose_signal(
    source: str, names: Sequence[str], usual: Sequence[str], wanted: str | None, unlikely: Collection[str] = ()
) -> tuple[str, list[str]]:
    """Its name, and its one or two parts: those `wanted`, else with a `usual` name, else the only likely ones."""
    signals = _paired(names)
    if wanted:
        known = {name: [name] for name in names} | signals
        chosen = [_find(wanted, known)] if _find(wanted, known) else [_find(one, known) for one in wanted.split(",")]
        if all(chosen) and len(parts := [part for name in chosen for part in known[name]]) <= 2:
            return " and ".join(chosen), parts
        problem = f"{shown(wanted)} does not name one of {listed(signals)}"
    else:
        named = ([name for name in signals if name.lower().rpartition(".")[2] == one] for one in usual)
        likely = [name for name in signals if name not in unlikely] if len(signals) > 1 else list(signals)
        if len(found := next(filter(None, named), likely)) == 1:
            return found[0], signals[found[0]]
        problem = f"it is not clear which of {listed(signals)} is meant"
    raise AmbiguousFileError(f"{source}: {problem}. Name one, or I and Q with a comma between them.", "variable")


def is_part(name: str) -> bool:
    """Whether this names I or Q."""
    return bool(_REAL.search(name) or _IMAGINARY.search(name))


def rate_in(numbers: Iterable[tuple[str, float]]) -> float:
    """The sample rate, from the first of these named numbers that is one in Hz, or a step in seconds. Else 0."""
    for name, value in numbers:
        word = re.sub(r"[\W_]", "", name.lower())
        power = 1 if re.fullmatch(f"({_RATE})(hz)?", word) else -1 if re.fullmatch(f"({_STEP})s?", word) else 0
        if 1e-15 < value < 1e15 and value**power >= 1e4:
            return float(f"{value**power:.13g}")
    return 0


def _paired(names: Sequence[str]) -> dict[str, list[str]]:
    """Each name by itself, except that `x_re` and `x_im` make `x`, and `I` and `Q` make `I and Q`."""
    signals = {name: [name] for name in names}
    imaginary = {_IMAGINARY.sub("", name).lower(): name for name in names if _IMAGINARY.search(name)}
    for name in filter(_REAL.search, names):
        rest = _REAL.sub("", name)
        stem, other = re.sub(r"^[\W_]+|[\W_]+$", "", "" if rest.endswith(".") else rest), imaginary.get(rest.lower())
        if other != name and other in signals and name in signals and stem not in signals:
            signals[stem or f"{name} and {other}"] = signals.pop(name) + signals.pop(other)
    return signals


def _find(word: str, names: Collection[str]) -> str:
    """The one name that is this word, or else has it among its words. Empty if there is none."""
    forms = (re.escape(word := word.strip()), rf"(?i){re.escape(word)}", rf"(?i)(.*\W)?{re.escape(word)}(\W.*)?")
    found = next(filter(None, ([name for name in names if re.fullmatch(form, name)] for form in forms)), [])
    return found[0] if len(found) == 1 else ""
