"""What is said of settings before any work starts: which of them change nothing, and which look like a slip."""

from collections.abc import Iterable, Mapping

from transceiver.core.notes import notes
from transceiver.systems.protocol import S, System


def note_unused(system: System[S], designs: Iterable[S], given: Mapping[str, str]) -> None:
    """Notes each given key that none of these designs uses. `given` has each key's place, or no text."""
    reasons = dict.fromkeys(given, "")
    for design in designs:
        unused = system.unused(design)
        reasons = {key: unused[key] for key in reasons if key in unused}
        if not reasons:
            return
    for key, why in reasons.items():
        _note(given[key], f"{key} changes nothing, since {why}.")


def note_doubts(system: System[S], designs: Iterable[S], given: Mapping[str, str]) -> None:
    """Notes each setting once that looks like a slip in any design. Raises `SettingError` if one surely is."""
    doubts = {key: text for design in designs for key, text in system.doubts(design).items()}
    for key, text in doubts.items():
        _note(given.get(key, ""), text)


def _note(place: str, text: str) -> None:
    notes.warning(f"{place}: {text}" if place else text)
