"""Sweeps from Python. The command line runs its experiments through `run_experiments` too."""

import contextlib
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from sweep.analysis.frames import curves_frame, results_frame, with_ranks
from sweep.cluster.connect import Cluster, callers_cluster, existing_ray, local_ray
from sweep.cluster.slurm import allocation
from sweep.config.experiments import Experiment, read_experiment
from sweep.config.input_files import Files
from sweep.config.python_values import tree_of
from sweep.config.resources import check_memory
from sweep.config.yaml_tree import Node
from sweep.handshake import Handshake
from sweep.mlflow_mirror import uri
from sweep.running.display import open_display
from sweep.running.driver import Driver
from sweep.running.garbage import share_one_heap
from sweep.running.processes import Processes
from sweep.running.progress import Listener, Status, Usage
from sweep.store.experiment_names import check_name
from sweep.store.folder import Folder
from sweep.store.records import Row
from sweep.store.results_table import read_table
from sweep.store.seeds import with_means
from transceiver.core.errors import InputError
from transceiver.core.notes import notes
from transceiver.parts.registry import plugin_source, registered
from transceiver.parts.source import Source

if TYPE_CHECKING:
    from pandas import DataFrame

DEFAULT_STORE, STORE_VARIABLE = "runs", "WAVESWEEP_STORE"

Location = str | os.PathLike[str]


def run(
    experiment: Mapping[str, Any],
    name: str,
    store: Location | None = None,
    *,
    tracking_uri: str | None = None,
    address: str | None = None,
    progress: bool = True,
) -> "DataFrame":
    """Runs those trials of an experiment that the store lacks, and returns the table that `results` gives.

    Args:
        experiment: What stands under a name in experiments.yaml. Paths in it start from the working folder.
            It may use the parts of modules that the caller has imported, or that it lists under `plugins`.
        name: The experiment's name in the store and in MLflow.
        store: A folder or s3://bucket/prefix. By default WAVESWEEP_STORE, else `runs`.
        tracking_uri: MLflow. By default MLFLOW_TRACKING_URI, else a database in the store.
        address: `host:port` or `auto`, for a Ray cluster that this machine is in. By default the Ray that the caller
            has started, else a private one for this call.
        progress: Whether to show the trials as they run. Warnings go to the logger `transceiver` either way.

    Bad input raises `InputError` before any trial starts. A trial that fails raises nothing: see its `status`.
    """
    folder, tree = _store(store, name), tree_of(experiment, "experiment")
    tracking = uri.tracking_uri(tracking_uri and _text(tracking_uri, "tracking_uri"), folder)
    cluster = Cluster(_text(address, "address")) if address else callers_cluster()
    with open_display(progress) as display, Processes(1, display) as process:
        work = partial(_run_tree, tree, name, _callers_plugins(), folder, tracking, cluster)
        return results_frame(process.call(work))


def results(name: str, store: Location | None = None) -> "DataFrame":
    """An experiment's table, with a row for each trial that has ended. Those that have a `rank` come first."""
    return results_frame(with_ranks(read_table(_store(store, name), name)))


def curves(name: str, store: Location | None = None) -> "DataFrame":
    """The curves of an experiment's finished trials, with a row for each point."""
    folder = _store(store, name)
    return curves_frame(folder / name, with_ranks(read_table(folder, name)))


def check_room(experiments: Sequence[Experiment], store: Folder, cluster: Cluster | None) -> None:
    """Before any work: whether the trials fit this machine if they are to run here, and their results can be kept."""
    for experiment in experiments:
        if not cluster:
            check_memory(experiment.name, experiment.system, experiment.largest, experiment.resources)
        (store / experiment.name).check_writable()


def run_experiments(
    experiments: Sequence[Experiment],
    store: Folder,
    tracking_uri: str,
    cluster: Cluster | None,
    listener: Listener,
    when_checked: Callable[[], None] = lambda: None,
) -> Iterator[tuple[str, list[Row], bool, str | None]]:
    """Gives each experiment's name, its rows, whether no trial failed, and its page in MLflow.

    They share one Ray, which is started or joined only if there is work for it. This sets up Ray and MLflow for the
    whole process, so it needs a process of its own.
    """
    share_one_heap()
    store = Folder(store.path, patient=True)
    ours = Handshake.of(store, {key: source for one in experiments for key, source in one.plugins.items()})
    drivers = [Driver(experiment, store, tracking_uri, listener) for experiment in experiments]

    with contextlib.ExitStack() as stack:
        if busy := [driver for driver in drivers if driver.has_more()]:
            listener.show(Status("Starting Ray"))
            stack.enter_context(ray_of(cluster))
            # These import Ray, which had to be set up first.
            from sweep.cluster.nodes import check_nodes
            from sweep.cluster.tune_executor import Placement, tune_tasks

            may_grow = cluster is not None and cluster.address != allocation.ADDRESS
            placements = {driver: Placement.of(driver.experiment, may_grow) for driver in busy}
            if cluster:
                check_nodes(ours)
            listener.show(None)
        when_checked()

        def tune(driver: Driver) -> Usage:
            return tune_tasks(driver, driver.results.folder, placements[driver], ours)

        for driver in drivers:
            succeeded = driver.run(tune)
            yield driver.experiment.name, with_means(driver.results.rows()), succeeded, driver.page


def ray_of(cluster: Cluster | None) -> contextlib.AbstractContextManager[None]:
    """Joins it, or starts a private one."""
    if cluster is None:
        return local_ray()
    return allocation.slurm_ray() if cluster.address == allocation.ADDRESS else existing_ray(cluster)


def _run_tree(
    tree: Node,
    name: str,
    plugins: list[Source],
    store: Folder,
    tracking_uri: str,
    cluster: Cluster | None,
    listener: Listener,
) -> list[Row]:
    """The part of `run` that has a process of its own."""
    for plugin in plugins:
        plugin.load()
    experiment = read_experiment(name, tree, [], Files())
    check_room([experiment], store, cluster)
    [(_, rows, succeeded, _)] = run_experiments([experiment], store, tracking_uri, cluster, listener)
    if not succeeded:
        listener.warn(f"{name}: not every trial finished. The columns status and reason say which failed, and why.")
    return with_ranks(rows)


def _callers_plugins() -> list[Source]:
    """Those that the caller has imported."""
    sources = {part.name: source for part in registered() if (source := plugin_source(part))}
    for name in (name for name, source in sources.items() if source.module == "__main__"):
        notes.warning(f"Workers cannot load the part {name} from a notebook or script. Put it in a file of its own.")
    return [source for source in dict.fromkeys(sources.values()) if source.module != "__main__"]


def _store(store: Location | None, name: str) -> Folder:
    """The store in which `name` is to be an experiment."""
    check_name(_text(name, "name"), "name")
    if store is None:
        store = os.environ.get(STORE_VARIABLE) or DEFAULT_STORE
    return Folder.at(_text(os.fspath(store) if isinstance(store, os.PathLike) else store, "store"))


def _text(value: object, argument: str) -> str:
    if not isinstance(value, str):
        raise InputError(f"{argument}: it must be a string, not {type(value).__name__}.")
    return value
