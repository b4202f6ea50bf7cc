"""The commands that run sweeps as jobs on a cluster."""

import os
from dataclasses import replace
from typing import Annotated

from typer import Argument, Option

from sweep.cli.options import DEFAULT_FILE, DEFAULT_STORE, File, Overrides, Store, command, stderr
from sweep.cluster.jobs import Jobs
from sweep.config.experiments import load_experiments
from sweep.config.input_files import Files
from sweep.handshake import Handshake
from sweep.mlflow_mirror.uri import without_password
from sweep.store.folder import Folder
from transceiver import InputError

_MOST_LISTED = 20

Address = Annotated[
    str, Option(metavar="URL", envvar=["RAY_API_SERVER_ADDRESS", "RAY_ADDRESS"], help="The cluster's Ray dashboard.")
]
Job = Annotated[str | None, Argument(metavar="[JOB]", help="A job's id, or the name of an experiment that it runs.")]


def submit(
    names: Annotated[list[str], Argument(metavar="NAME...", help="The experiments.")],
    address: Address,
    file: File = DEFAULT_FILE,
    overrides: Overrides = None,
    store: Store = DEFAULT_STORE,
    uri: Annotated[
        str | None,
        Option("--tracking-uri", metavar="URI", help="MLflow, as the cluster reaches it. By default its own."),
    ] = None,
) -> None:
    """Run experiments on a cluster, as a job that needs this machine no more."""
    experiments = load_experiments(file, names, overrides or [], files := Files(file.parent))
    # The job takes listed files along. Of a module, the cluster must have the same.
    plugins = {key: source for experiment in experiments for key, source in experiment.plugins.items()}
    modules = {key: replace(source, text=None) for key, source in plugins.items() if not source.is_listed_file}
    if uri and without_password(uri) != uri:
        raise InputError(
            "--tracking-uri: anyone could read its password in the job. "
            "Set MLFLOW_TRACKING_USERNAME and MLFLOW_TRACKING_PASSWORD on the cluster's head instead."
        )
    ours = os.environ.get("MLFLOW_TRACKING_URI", "")
    fallback = ours if ours.startswith("http") and without_password(ours) == ours else None
    options = [f"--set={override}" for override in overrides or []] + ([f"--tracking-uri={uri}"] if uri else [])

    jobs = Jobs(address)
    job_id = jobs.submit(names, file, files, options, Handshake.of(Folder.at(store), modules, fallback))
    stderr.print("Checking the cluster.")
    if jobs.wait_until_accepted(job_id):
        stderr.print("The sweep is running, and needs this machine no more.")
    else:
        stderr.print("The job has not passed its checks yet. Its log will say how they went.")
    stderr.print(f"Watch it:  {command('logs', job_id, '--follow', address=jobs.address)}")
    stderr.print(f"Rank it:   {command('best', names[-1], store=store)}")
    print(job_id)


def status(address: Address, job: Job = None) -> None:
    """List a cluster's sweeps, the newest 20, with their progress."""
    jobs = Jobs(address)
    print("\n".join(map(jobs.summary, jobs.find(job)[:_MOST_LISTED])) or "No sweep has been submitted.")


def logs(
    address: Address, job: Job = None, follow: Annotated[bool, Option("--follow", help="Until it ends.")] = False
) -> None:
    """Print what a job has printed; by default the newest."""
    jobs = Jobs(address)
    if not (found := jobs.find(job)):
        raise InputError(f"{jobs.address}: no sweep has been submitted.")
    for text in jobs.follow(found[0].submission_id) if follow else [jobs.log(found[0].submission_id)]:
        print(text, end="", flush=True)


def stop(address: Address, job: Job = None) -> None:
    """Interrupt a job. Submitting it again goes on from its checkpoints."""
    jobs = Jobs(address)
    running = [found.submission_id for found in jobs.find(job) if not found.status.is_terminal()]
    if len(running) > 1:  # one may be a colleague's
        raise InputError(f"Several sweeps are running. Name one of {', '.join(running)}.")
    for job_id in running:
        jobs.stop(job_id)
    print(f"Stopped {running[0]}." if running else "No such sweep is running.")
