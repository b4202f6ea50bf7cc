"""Work on every core of this machine, for jobs too small to be worth Ray's start."""

import multiprocessing
import signal
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager

import psutil

from sweep.running.garbage import collect_less
from transceiver.parts.source import Source


@contextmanager
def process_pool(memory_gib: float, plugins: Sequence[Source]) -> Iterator[ProcessPoolExecutor]:
    """Each process has one thread, as a trial has. An error or an interrupt ends them at once."""
    process = psutil.Process()
    cores = len(process.cpu_affinity()) if hasattr(process, "cpu_affinity") else multiprocessing.cpu_count()
    workers = max(min(cores, int(psutil.virtual_memory().total / 2**30 / memory_gib)), 1)
    others = set(multiprocessing.active_children())
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _prepare, (plugins,)) as pool:
        try:
            yield pool
        except BaseException:
            for worker in set(multiprocessing.active_children()) - others:
                worker.kill()
            raise


def _prepare(plugins: Sequence[Source]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    collect_less()

    import torch

    torch.set_num_threads(1)
    for plugin in plugins:
        plugin.load()
