"""What an experiment asked for when it was last run. Its folder also keeps the trials of all earlier runs."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from typing import NamedTuple

from pydantic import TypeAdapter

from sweep.store.folder import Folder
from sweep.store.records import FORMAT, Row
from transceiver.core.notes import notes
from transceiver.core.results import Value

FILE, SEARCHES = "last_run.json", "searches"


@dataclass(frozen=True)
class LastRun:
    """Either the listed trials in the order of the experiments file, or the searches, by their ids."""

    trials: list[str]
    searches: list[str]
    to_search: int = 0  # how many trials the searches are to try, since one that is interrupted has asked for fewer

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


class Shortfall(NamedTuple):
    """How many of the last run's trials have no result. Until all have ended, nothing has won."""

    unfinished: int = 0  # or missing
    failed: int = 0
    total: int = 0

    @classmethod
    def of(cls, experiment: Folder, rows: Sequence[Row]) -> "Shortfall":
        """None are lacking if the store does not say what was asked for."""
        if (last_run := LastRun.load(experiment)) is None:
            return cls()
        by_search = searched_trials(experiment) if last_run.searches else {}
        searched = [trial_id for search_id in last_run.searches for trial_id in by_search.get(search_id, [])]
        statuses = {row["trial_id"]: row["status"] for row in rows}
        ends = [statuses.get(trial_id) for trial_id in {*last_run.trials, *searched}]
        ends += [None] * (last_run.to_search - len(searched))
        return cls(ends.count(None), ends.count("failed"), len(ends))

    @property
    def lacking(self) -> int:
        """For either reason."""
        return self.unfinished + self.failed

    def sentence(self) -> str:
        """What goes with every ranking, if any are lacking."""
        counts = {"missing or unfinished": self.unfinished, "failed": self.failed}
        causes = ", ".join(f"{count} {cause}" for cause, count in counts.items() if count)
        return (
            f"There is no result for {self.lacking} of the last run's {self.total} trials ({causes}), "
            "so the best may be among them."
        )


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
