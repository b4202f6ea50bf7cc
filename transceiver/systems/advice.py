"""What is said of settings before any work starts: which of them change nothing, and which look like a slip."""

from collections.abc import Iterable, Mapping

from transceiver.core.notes import notes
from transceiver.systems.base import S, System


def note_unused(system: System[S], designs: Iterable[S], given: Mapping[str, str], baselines: Iterable[S] = ()) -> None:
    """Notes each given key that no design uses, nor a baseline that shares it. `given` has its place, or no text."""
    reasons, described = dict.fromkeys(given, ""), system.settings.described()
    shared = {key for key in given if key not in described or described[key].role != "design"}
    for design in designs:
        unused = system.unused(design)
        reasons = {key: unused[key] for key in reasons if key in unused}
        if not reasons:
            return
    for baseline in baselines if shared & reasons.keys() else ():
        unused = system.unused(baseline)
        reasons = {key: why for key, why in reasons.items() if key in unused or key not in shared}
    for key, why in reasons.items():
        _note(given[key], f"{key} changes nothing, since {why}.")


def note_doubts(system: System[S], designs: Iterable[S], given: Mapping[str, str]) -> None:
    """Notes each setting once that looks like a slip in any design. Raises `SettingError` if one surely is."""
    doubts = {key: text for design in designs for key, text in system.doubts(design).items()}
    for key, text in doubts.items():
        _note(given.get(key, ""), text)


def _note(place: str, text: str) -> None:
    notes.warning(f"{place}: {text}" if place else text)
