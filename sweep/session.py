"""`sweep run`: several experiments on one Ray, which is started or joined only if there is work for it."""

import contextlib
import os
import tempfile
from collections.abc import Iterator, Sequence

from rich.console import Console

from sweep import handshake
from sweep.cluster.connect import existing_ray, local_ray
from sweep.config.experiments import Experiment
from sweep.handshake import Handshake
from sweep.mlflow_mirror.uri import tracking_uri
from sweep.running.driver import Driver
from sweep.store.folder import Folder
from sweep.store.records import Row
from transceiver.core.errors import InputError


def run_experiments(
    experiments: Sequence[Experiment],
    store: Folder,
    uri: str | None,
    address: str | None,
    submitted: Handshake | None,
    console: Console,
) -> Iterator[tuple[str, list[Row], bool]]:
    """Gives each experiment's name, its rows, and whether no trial failed."""
    store = Folder(store.path, patient=True)
    uri = tracking_uri(uri, store, fallback=submitted.tracking_uri if submitted else None)
    ours, drivers = Handshake.of(store), [Driver(experiment, store, uri, console) for experiment in experiments]

    with contextlib.ExitStack() as stack:
        if any(driver.has_more() for driver in drivers):
            with console.status("Starting Ray") if console.is_terminal else contextlib.nullcontext():
                stack.enter_context(existing_ray(address) if address else local_ray())
                # These import Ray, which had to be set up first.
                from sweep.cluster.nodes import check_nodes
                from sweep.cluster.tune_executor import Placement, tune_tasks

                placements = {
                    driver: Placement.of(driver.experiment, bool(address)) for driver in drivers if driver.has_more()
                }
                if address:
                    check_nodes(ours)
        if submitted:
            console.print(handshake.ACCEPTED)
            os.chdir(tempfile.gettempdir())  # the job's folder has been read, and is Ray's to delete

        def tune(driver: Driver) -> None:
            tune_tasks(driver, driver.results.folder, placements[driver], ours)

        for driver in drivers:
            succeeded = driver.run(tune)
            yield driver.experiment.name, driver.results.rows(), succeeded


def submitter() -> Handshake | None:
    """In a job, the machine that submitted it. Refuses to go on if this one does not match."""
    if handshake.VARIABLE not in os.environ:
        return None
    theirs = Handshake.from_json(os.environ[handshake.VARIABLE])
    if complaint := theirs.complaint():
        raise InputError(f"The cluster {complaint}")
    return theirs
