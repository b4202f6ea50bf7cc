"""The commands that run sweeps as jobs on a cluster."""

import json
import os
import time
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from sweep import handshake
from sweep.cli import plans
from sweep.cli.options import (
    DEFAULT_FILE,
    DEFAULT_STORE,
    File,
    Json,
    Names,
    Overrides,
    Store,
    TrackingUri,
    command,
    stderr,
)
from sweep.cluster.jobs import Job, Jobs
from sweep.cluster.ray_jobs import RayJobs
from sweep.cluster.slurm.jobs import FOLDER_VARIABLE, INPUT, SlurmJobs
from sweep.cluster.slurm.script import batch_script
from sweep.config.experiments import Experiment, file_for, load_experiments
from sweep.config.input_files import Files
from sweep.handshake import Handshake
from sweep.mlflow_mirror.uri import database_file, sqlite_uri, tracking_uri, without_password
from sweep.running.plan import Plan
from sweep.store.folder import Folder
from sweep.store.results_table import Results
from transceiver import InputError

_MOST_LISTED = 20
_NO_CLUSTER = "Give --slurm, or the --address of a Ray cluster's dashboard."

Address = Annotated[
    str | None,
    Option(metavar="URL", envvar=["RAY_API_SERVER_ADDRESS", "RAY_ADDRESS"], help="The cluster's Ray dashboard."),
]
Slurm = Annotated[bool, Option("--slurm", help="Uses Slurm, and not a Ray cluster that is running.")]
JobName = Annotated[str | None, Argument(metavar="[JOB]", help="A job's id, or an experiment that it runs.")]


def submit(
    names: Names,
    address: Address = None,
    slurm: Slurm = False,
    nodes: Annotated[int | None, Option(min=1, metavar="N", help="How many nodes to ask of Slurm.")] = None,
    sbatch: Annotated[
        list[str] | None, Option(metavar="OPTION", help="As in --sbatch=--partition=gpu. May be repeated.")
    ] = None,
    dry_run: Annotated[bool, Option("--dry-run", help="Prints the cost, and for Slurm the batch script.")] = False,
    file: File = DEFAULT_FILE,
    overrides: Overrides = None,
    store: Store = DEFAULT_STORE,
    uri: Annotated[
        str | None,
        Option("--tracking-uri", metavar="URI", help="MLflow, as the cluster reaches it. By default its own."),
    ] = None,
) -> None:
    """Run experiments on a cluster, as a job that needs this machine no more."""
    if not slurm and (nodes or sbatch):
        raise InputError("--nodes and --sbatch are for Slurm, so add --slurm.")
    if not (slurm or address or dry_run):
        raise InputError(_NO_CLUSTER)
    file = file_for(file, names)
    experiments, folder = load_experiments(file, names, overrides or [], files := Files(file.parent)), Folder.at(store)
    if uri and without_password(uri) != uri:
        raise InputError(
            "--tracking-uri: anyone could read its password in the job. "
            "Set MLFLOW_TRACKING_USERNAME and MLFLOW_TRACKING_PASSWORD in the job's environment instead."
        )
    if slurm and (database := database_file(uri or os.environ.get("MLFLOW_TRACKING_URI", ""))):
        uri = sqlite_uri(database)  # the job runs in another folder
    options = _run_options(overrides, uri)
    sbatch = [*[f"--nodes={nodes}"] * bool(nodes), *(sbatch or [])]

    def script(file: Path, variables: dict[str, str]) -> str:
        arguments = [f"--file={file.absolute()}", f"--store={folder.path}", *options]
        return batch_script(names, arguments, sbatch, [one.resources for one in experiments], variables)

    if dry_run:
        print(script(file, {}) if slurm else "", end="")
        for experiment in experiments:
            plan = Plan(experiment, Results(folder, experiment.name))
            for line in (plans.summary(experiment, plan), *plans.cost(plan)):
                print(f"# {line}" if slurm else line)
        return None
    if not slurm:
        ray = RayJobs(address or "")
        job_id = ray.submit(names, file, files, options, _handshake(experiments, folder))
        return _see_off(ray, job_id, command("best", names[-1], store=store), address=ray.place)
    script(file, {})  # it refuses bad options before anything is written
    ours, home = _handshake(experiments, folder), (queue := SlurmJobs()).new_folder()
    text = script(home / INPUT / DEFAULT_FILE, {handshake.VARIABLE: ours.to_json(), FOLDER_VARIABLE: str(home)})
    return _see_off(queue, queue.submit(home, text, names, file, files), command("best", names[-1], store=store))


def batch(
    names: Names,
    file: File = DEFAULT_FILE,
    overrides: Overrides = None,
    store: Store = DEFAULT_STORE,
    uri: TrackingUri = None,
) -> None:
    """Run experiments across the nodes of the Slurm job that this is in. A batch script calls it."""
    from sweep.cluster.slurm.batch import run_batch

    arguments = [f"--file={file}", f"--store={store}", *_run_options(overrides, uri)]
    submitted, folder = handshake.of_submitter(), Folder.at(store)
    tracking = tracking_uri(uri, folder, fallback=submitted.tracking_uri if submitted else None)
    raise typer.Exit(run_batch(names, arguments, folder, tracking))


def status(job: JobName = None, address: Address = None, slurm: Slurm = False, as_json: Json = False) -> None:
    """List a cluster's sweeps with their progress: those that have not ended, and the newest 20."""
    jobs = _jobs(address, slurm)
    found = [one for index, one in enumerate(jobs.find(job)) if index < _MOST_LISTED or not one.has_ended]
    if as_json:
        print(json.dumps([_described(one, jobs.latest(one)) for one in found], indent=1))
    else:
        print("\n".join(_line(one, jobs.latest(one)) for one in found) or "No sweep has been submitted.")


def logs(
    job: JobName = None,
    address: Address = None,
    slurm: Slurm = False,
    follow: Annotated[bool, Option("--follow", help="Until it ends.")] = False,
) -> None:
    """Print what a job has printed; by default your newest."""
    jobs = _jobs(address, slurm)
    if not (found := jobs.find(job)):
        raise InputError(f"{jobs.place}: no sweep has been submitted.")
    chosen = next((one for one in found if one.is_own), found[0])
    for text in jobs.follow(chosen) if follow else [jobs.log(chosen)]:
        print(text, end="", flush=True)


def stop(job: JobName = None, address: Address = None, slurm: Slurm = False) -> None:
    """Interrupt your job, or anyone's by its id. Submitting it again goes on from its checkpoints."""
    jobs = _jobs(address, slurm)
    running = [one for one in jobs.find(job) if not one.has_ended]
    meant = [one for one in running if one.is_own or one.id == job]
    if len(meant) > 1:
        raise InputError(f"Several of your sweeps have not ended. Name one of {', '.join(one.id for one in meant)}.")
    if running and not meant:
        others = ", ".join(f"{one.id} of {one.owner}" for one in running)
        raise InputError(f"No such sweep of yours is running. To stop another's, give its id: {others}.")
    for one in meant:
        jobs.stop(one)
    print(f"Stopped {meant[0].id}." if meant else "No such sweep is running.")


def _jobs(address: str | None, slurm: bool) -> Jobs:
    """Without either, Slurm's for a user who has submitted to it."""
    if address and not slurm:
        return RayJobs(address)
    if not (slurm or SlurmJobs().was_used):
        raise InputError(_NO_CLUSTER)
    return SlurmJobs()


def _run_options(overrides: Sequence[str] | None, uri: str | None) -> list[str]:
    """As `sweep run` is to get them."""
    return [f"--set={override}" for override in overrides or []] + ([f"--tracking-uri={uri}"] if uri else [])


def _handshake(experiments: Sequence[Experiment], store: Folder) -> Handshake:
    """A job takes listed files along. Of a module, the cluster must have the same."""
    plugins = {key: source for experiment in experiments for key, source in experiment.plugins.items()}
    modules = {key: replace(source, text=None) for key, source in plugins.items() if not source.is_listed_file}
    ours = os.environ.get("MLFLOW_TRACKING_URI", "")
    return Handshake.of(store, modules, ours if ours.startswith("http") and without_password(ours) == ours else None)


def _see_off(jobs: Jobs, job_id: str, to_rank: str, address: str | None = None) -> None:
    stderr.print("Checking the cluster.")
    if job := jobs.wait_until_accepted(job_id):
        stderr.print(job.cause or "The job has not passed its checks yet.", "Its log will say how its checks went.")
    else:
        stderr.print("The sweep is running, and needs this machine no more.")
    stderr.print(f"Watch it:  {command('logs', job_id, '--follow', *['--slurm'] * (not address), address=address)}")
    stderr.print(f"Rank it:   {to_rank}")
    print(job_id)


def _line(job: Job, latest: str) -> str:
    submitted = time.strftime("%Y-%m-%d %H:%M", time.localtime(job.submitted))
    return f"{job.id}  {job.state:<9}  {submitted}  {job.owner}  {', '.join(job.experiments)}  {latest}"


def _described(job: Job, latest: str) -> dict[str, object]:
    submitted = datetime.fromtimestamp(job.submitted).astimezone().isoformat(timespec="seconds")
    told = {"id": job.id, "state": job.state, "owner": job.owner, "submitted": submitted}
    return told | {"experiments": job.experiments, "progress": latest}
