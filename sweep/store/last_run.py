"""What an experiment asked for when it was last run. Its folder also keeps the trials of all earlier runs."""

import json
from collections.abc import Iterator
from dataclasses import asdict, dataclass

from pydantic import TypeAdapter

from sweep.store.folder import Folder
from sweep.store.records import FORMAT
from transceiver.core.notes import notes
from transceiver.core.results import Value

FILE, SEARCHES = "last_run.json", "searches"


@dataclass(frozen=True)
class LastRun:
    """Either the listed trials in the order of the experiments file, or the searches, by their ids."""

    trials: list[str]
    searches: list[str]

    def save(self, experiment: Folder) -> None:
        """Writes last_run.json."""
        experiment.write(FILE, json.dumps({"format": FORMAT, **asdict(self)}).encode())

    @classmethod
    def load(cls, experiment: Folder) -> "LastRun | None":
        """None if the store does not say."""
        if (data := experiment.read(FILE)) is None:
            return None
        try:
            return TypeAdapter(cls).validate_json(data)
        except ValueError:
            notes.warning(
                f"{experiment.path}/{FILE}: it is damaged, so earlier trials count as the last run's. "
                "Running the experiment again restores it."
            )
            return None


def searched_trials(experiment: Folder) -> dict[str, list[str]]:
    """The ids of the trials that each search has asked for."""
    found: dict[str, list[str]] = {}
    for path in (experiment / SEARCHES).entries(recursive=True):
        search_id, _, name = path.partition("/")
        if name.endswith(".json"):
            found.setdefault(search_id, []).append(name.removesuffix(".json"))
    return found


def asked(search: Folder) -> Iterator[tuple[float, dict[str, Value]]]:
    """When each point of a search was suggested, and its values. A file apiece lets two drivers share a search."""
    for name in search.entries():
        try:
            entry = json.loads((name.endswith(".json") and search.read(name)) or b"")
            yield float(entry["time"]), dict(entry["values"])
        except (ValueError, KeyError, TypeError):  # the search then draws another point in its place
            continue
