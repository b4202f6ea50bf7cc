"""What can go wrong, in words meant for the user."""

import re
from collections.abc import Collection, Iterable
from difflib import get_close_matches

_MOST_LISTED, _NEAREST = 20, 4  # names
_UNITS = {unit.lower(): unit for unit in ("Hz", "kHz", "MHz", "GHz", "THz", "dB", "dBm", "percent")}


class InputError(ValueError):
    """Input that cannot be used. The message names the place and the cause."""


class SettingError(InputError):
    """A bad setting. Whoever read it knows its place, and finds that by `keys`."""

    def __init__(self, message: str, *keys: str) -> None:
        super().__init__(message)
        self.keys = keys


class UnmetError(SettingError):
    """A design that cannot do what its specification asks, though another might. It can do `most`."""

    def __init__(self, message: str, *keys: str, most: float = 0) -> None:
        super().__init__(message, *keys)
        self.most = most


class AmbiguousFileError(InputError):
    """A file leaves something open. Whoever asked for it knows by what name the user can give that `option`."""

    def __init__(self, message: str, option: str) -> None:
        super().__init__(message)
        self.option = option


class DivergedError(ArithmeticError):
    """Training left the finite numbers."""


def canonical(name: object) -> str:
    """A name as we spell it: `PND_LPN` is `pnd-lpn`."""
    return "-".join(str(name).lower().replace("_", " ").split())


def shown(value: object) -> str:
    """A user's value as one short line."""
    text = "null" if value is None else str(value)
    if not text.isprintable() or not text.strip():
        text = repr(text)
    return text if len(text) <= 60 else text[:57] + "..."


def suggest(word: str, choices: Iterable[str]) -> str:
    """The remedy for an unknown word: its likely spelling, else all the choices, or the nearest if they are many."""
    choices = list(choices)
    if guess := did_you_mean(word, choices):
        return guess
    if len(choices) <= _MOST_LISTED:
        return f"Choose from {', '.join(choices)}."
    return f"The nearest names are {', '.join(get_close_matches(word[:100].lower(), choices, _NEAREST, 0))}."


def did_you_mean(word: str, choices: Collection[str]) -> str:
    """Empty unless one of the choices is likely."""
    word = word[:100].lower()
    longer = [c for c in choices if c.endswith((f".{word}", f"_{word}")) or c.startswith(f"{word}_")]
    close = sorted(longer, key=len) or get_close_matches(word, choices, 1, 0.7)
    close = close or [choice for choice in choices if _ratio(word) and _ratio(choice)]
    return f"Did you mean {close[0]}?{_difference(word, close[0])}" if close else ""


def _difference(word: str, likely: str) -> str:
    """Why the value cannot just be copied from the one name to the other."""
    if _ratio(word) and _ratio(likely) and _ratio(word) != _ratio(likely):
        return " They are not the same: the SNR is Eb/N0 plus 10·log10 of the information bits a symbol."
    given, own = (_UNITS.get(name.rpartition("_")[2]) for name in (word, likely))
    return f" Its unit is {own}, not {given}." if given and own and given != own else ""


def _ratio(name: str) -> str | None:
    return "Eb/N0" if re.search("eb_?n[0o]", name) else "SNR" if re.search("snr|es_?n[0o]", name) else None
