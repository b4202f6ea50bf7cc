"""How far one long piece of work is: a bar on a terminal, and a line now and then in a log."""

import contextlib
import time
from collections.abc import Callable, Iterator

from rich.progress import Progress

from sweep.cli.options import stderr
from sweep.running.progress import duration

_FIRST_SECONDS, _LONGEST_SECONDS = 10.0, 60.0  # between lines


@contextlib.contextmanager
def progress_bar() -> Iterator[Callable[[str, float], None]]:
    """Gives a function of what is being done, and the share of it that is. Nothing shows before its first call."""
    bar = Progress(console=stderr, transient=True, redirect_stdout=False)
    task, pause, due = bar.add_task("", total=1), _FIRST_SECONDS, 0.0
    began = time.monotonic()

    def show(doing: str, share: float) -> None:
        nonlocal pause, due
        if stderr.is_terminal:
            bar.update(task, description=doing, completed=min(share, 0.99))
            bar.start()
        elif time.monotonic() >= due:
            if due:
                left = f", about {duration((time.monotonic() - began) * (1 / share - 1))} left" if 0 < share < 1 else ""
                stderr.print(f"{doing}: {100 * min(share, 0.99):.0f} %{left}")
                pause = min(2 * pause, _LONGEST_SECONDS)
            due = time.monotonic() + pause

    try:
        yield show
    finally:
        if bar.live.is_started:
            bar.stop()
