"""One writer at a time, on any file system that lists what was just written.

A writer puts down a file of its own and then lists the folder. Of two that do so at once, at least
one sees the other and steps back. That needs no lock, no rename and no conditional write.

The holder rewrites its file every few seconds. A claim is removed when its process is known to be
dead, or when it has been watched for a whole lease without a change. No two clocks are compared.
"""

import hashlib
import os
import random
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import psutil

from xglmm.storage.location import Location, explaining_full_disk, explaining_refusal

LEASE_SECONDS = 30.0
_RENEWALS_IN_A_LEASE = 10
_PREFIX = "claim-"

# Calls a function in each process that runs tasks, and returns what each call returned.
Everywhere = Callable[[Callable[[], Any]], list[Any]]

# The claims that this process is taking or holds.
_mine: set[str] = set()


class Claim:
    """On `place`. Its file is in `folder`."""

    def __init__(self, place: Location, folder: Location) -> None:
        self.place, self.folder = place, folder
        self.file = folder / f"{_PREFIX}{this_process()}.{uuid.uuid4().hex[:8]}"
        self._released = threading.Event()

    @classmethod
    @contextmanager
    def held(cls, place: Location, folder: Location, argument: str) -> Iterator["Claim"]:
        """`argument` is the name under which the user gave `place`."""
        claim = cls(place, folder)
        renewal = threading.Thread(target=claim._renew, name="xglmm-claim", daemon=True)
        _mine.add(claim.file.name)
        try:
            with (
                explaining_refusal(place, argument),
                explaining_full_disk(place, "Free some space."),
            ):
                claim._take()
            renewal.start()
            yield claim
        finally:
            claim._released.set()
            if renewal.is_alive():
                renewal.join()
            _mine.discard(claim.file.name)
            claim.file.remove(quietly=True)
            folder.remove_if_empty()

    def check(self) -> None:
        """Call this before anything that cannot be undone."""
        # A run that stalls just before it writes its file can put back a claim that it has lost.
        if self.file.read() is None or any(one.read_json().get("held") for one in self._rivals()):
            raise OSError(
                f"This run has lost its claim on {self.place}: it was stalled and another took "
                f"over, or {self.folder} was removed. Repeat the call."
            )

    def sweep(self) -> None:
        """Remove all but the claims from the folder."""
        self.check()
        for name in self.folder.children():
            if not name.startswith(_PREFIX):
                (self.folder / name).remove()

    def try_workers(self, everywhere: Everywhere, argument: str) -> None:
        """Find out now, not after the work, that the workers cannot write here."""
        answers = everywhere(partial(try_access, self.file))
        if refusal := next((answer for answer in answers if isinstance(answer, str)), None):
            raise PermissionError(
                f"The workers cannot write {self.place}: {refusal.rstrip('.')}. They do the "
                f"writing, so give them the right to, or give {argument} another path."
            )
        if not all(answers):
            raise ValueError(
                f"The workers cannot see {self.place}, and they do the writing. Give {argument} a "
                "URL on object storage, or a path on a file system that they share with this "
                "process."
            )

    def _take(self) -> None:
        while True:
            self._write(held=False)
            if not (rivals := self._rivals()):
                return self._write(held=True)
            self.file.remove_file()
            for rival in rivals:
                self._outwait(rival)
            time.sleep(random.SystemRandom().uniform(0, 0.1))  # or two would step back for ever

    def _rivals(self) -> list[Location]:
        names = [name for name in self.folder.children() if name.startswith(_PREFIX)]
        return [self.folder / name for name in names if name != self.file.name]

    def _outwait(self, rival: Location) -> None:
        """Return when the claim is gone. Raise if its holder lives."""
        process = rival.name.removeprefix(_PREFIX).partition(".")[0]
        first, deadline = rival.read_json(), time.monotonic() + LEASE_SECONDS
        while rival.read() is not None:
            alive = rival.name in _mine if process == this_process() else is_alive(process)
            now = rival.read_json()
            if now.get("held") and (alive or (alive is None and now != first)):
                raise FileExistsError(
                    f"{self.place} is being written by another run (process {now['process']} on "
                    f"{now['host']}). Wait for it to end, stop it, or choose another path."
                )
            if alive is False or time.monotonic() > deadline:
                if process != this_process():
                    scratch_beside(self.place, process).remove(quietly=True)
                return rival.remove_file()
            time.sleep(LEASE_SECONDS / 300)
        return None

    def _write(self, held: bool) -> None:
        who = {"host": socket.gethostname(), "process": os.getpid()}
        self.file.write_json({**who, "held": held, "renewed": time.time()})

    def _renew(self) -> None:
        while not self._released.wait(LEASE_SECONDS / _RENEWALS_IN_A_LEASE):
            # A renewal that fails is tried again. A claim that was taken away stays lost.
            with suppress(OSError):
                self.check()
                self._write(held=True)


def scratch_beside(place: Location, process: str) -> Location:
    """Where the holder of a claim may keep scratch. Whoever finds it dead removes that too."""
    return place.with_suffix(f".xglmm-scratch-{process}")


def try_access(file: Location) -> bool | str:
    """Whether this process sees `file` and can write beside it; if it is refused, the reason."""
    trial = Location(f"{file.url.rpartition('/')[0]}/trial-{uuid.uuid4().hex}", file.options)
    try:
        if file.read() is None:
            return False
        trial.write(b"")
        trial.remove(quietly=True)
    except Exception as error:  # a worker may lack even the file system's package
        return str(getattr(error, "reason", None) or error)
    return True


def this_process() -> str:
    """MACHINE-PID-START, fit for a file name. The start tells apart two uses of one number."""
    return f"{_machine()}-{os.getpid()}-{_start(psutil.Process())}"


def is_alive(process: str) -> bool | None:
    """None if that cannot be seen from here."""
    try:
        machine, number, start = process.split("-")
        if machine != _machine():
            return None
        found = psutil.Process(int(number))
        return found.status() != psutil.STATUS_ZOMBIE and _start(found) == start
    except psutil.NoSuchProcess:
        return False
    except (ValueError, OSError, psutil.AccessDenied):
        return None


def _start(process: psutil.Process) -> str:
    if psutil.LINUX:
        # In ticks since the boot. psutil adds the time of boot, which moves when the clock is set.
        return (
            Path(f"/proc/{process.pid}/stat").read_bytes().rpartition(b")")[2].split()[19].decode()
        )
    return f"{process.create_time() * 100:.0f}"


def _machine() -> str:
    """The same for two processes only if each sees the other's number. Containers do not."""
    marks = [socket.gethostname()]
    with suppress(OSError, AttributeError):
        marks.append(str(os.getuid()))  # a system may hide other users' processes
        marks.append(Path("/proc/sys/kernel/random/boot_id").read_text("ascii"))
        marks.append(os.readlink("/proc/self/ns/pid"))
    return hashlib.sha256(repr(marks).encode()).hexdigest()[:12]
