"""Every request to stop ends a command as Ctrl-C does."""

import os
import signal


def interrupt_on_signals() -> None:
    """SIGINT, SIGTERM and SIGHUP raise `KeyboardInterrupt`. Under nohup, SIGHUP stays ignored."""
    for number in (signal.SIGINT, signal.SIGTERM):  # a script's background job begins with SIGINT ignored
        signal.signal(number, signal.default_int_handler)
    terminals = [descriptor for descriptor in (1, 2) if os.isatty(descriptor)]

    def hang_up(*_: object) -> None:
        signal.signal(signal.SIGHUP, signal.SIG_IGN)  # the shell sends one and the kernel another
        for descriptor in terminals:
            if not os.isatty(descriptor):  # it has gone, and every write to it would fail
                os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
        raise KeyboardInterrupt

    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        signal.signal(signal.SIGHUP, hang_up)
