"""Who a process is, in a way that lets a later one tell whether it still lives."""

import hashlib
import os
import socket
from contextlib import suppress
from pathlib import Path

import psutil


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
