"""`xglmm ARGUMENTS`, in a process that meets a mishap: python doomed_client.py MISHAP ARGUMENTS."""

import itertools
import os
import resource
import signal
import sys

from xglmm.cli import main
from xglmm.engine import admm
from xglmm.storage import checkpoint
from xglmm.storage.writer import Writer


def before(owner, name, call, mishap):
    original, calls = getattr(owner, name), itertools.count(1)

    def wrapped(*arguments, **keywords):
        if next(calls) == call:
            mishap(*arguments)
        return original(*arguments, **keywords)

    setattr(owner, name, wrapped)


def die(*_):
    os.kill(os.getpid(), signal.SIGKILL)


def write_one_array_and_die(saved, state, history):
    place = saved.place / f"iteration-{len(history)}" / "abundances"
    checkpoint.write(state["abundances"], place, state["abundances"].chunksize)[1].compute()
    die()


def fill_the_disk(*_):
    resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))


MISHAPS = {
    # The M and Ψ steps of the third iteration are under way.
    "mid-iteration": (admm.AStep, "__call__", 3, die),
    "mid-checkpoint": (checkpoint.Checkpoint, "save", 1, write_one_array_and_die),
    # The draft exists, and the tasks that fill it have not run.
    "mid-write": (Writer, "write_lazy", 1, die),
    "ctrl-c": (admm.AStep, "__call__", 4, lambda *_: signal.raise_signal(signal.SIGINT)),
    "sigterm": (admm.AStep, "__call__", 4, lambda *_: signal.raise_signal(signal.SIGTERM)),
    "full-disk": (checkpoint.Checkpoint, "save", 2, fill_the_disk),
}

if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.default_int_handler)
    before(*MISHAPS[sys.argv[1]])
    main(sys.argv[2:])
