"""SIGTERM, which is how SLURM and Kubernetes stop a job, does what Ctrl-C does."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_TERMINATED = 128 + signal.SIGTERM


@contextmanager
def interrupted_by_sigterm() -> Iterator[None]:
    """The run saves its state and clears up, and the exit status tells of the signal."""
    if threading.current_thread() is not threading.main_thread():
        yield  # only that thread gets signals
        return
    received = False

    def interrupt(*_: object) -> None:
        nonlocal received
        # A job is often sent several, and the second must not cut the saving short.
        if not received:
            received = True
            raise KeyboardInterrupt

    before = signal.signal(signal.SIGTERM, interrupt)
    try:
        yield
    except (SystemExit, KeyboardInterrupt):
        if received:
            raise SystemExit(_TERMINATED) from None
        raise
    finally:
        # Scratch is removed at the very exit, so a run that is ending keeps the handler.
        if not received:
            signal.signal(signal.SIGTERM, before or signal.SIG_DFL)
