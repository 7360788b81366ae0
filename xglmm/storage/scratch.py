"""A folder for state that does not fit in memory."""

import tempfile
import uuid
import weakref
from collections.abc import Sequence
from contextlib import suppress
from functools import partial

import dask.config

from xglmm.scheduler import Scheduler
from xglmm.storage.claim import is_alive, scratch_beside, this_process, try_access
from xglmm.storage.location import Location

_PREFIX = "xglmm-scratch-"
_MARK = "scratch"


class Scratch:
    """A folder that every worker can see. It is removed when no array reads from it any more."""

    def __init__(self, place: Location, parent: Location | None = None) -> None:
        """`parent` is a folder around it that goes too, once it is empty."""
        self.place = place
        weakref.finalize(self, _remove, place, parent)
        (place / _MARK).write(b"")

    def __reduce__(self) -> tuple:
        # A worker's copy must not take the folder with it.
        return Location, (self.place.url, self.place.options)

    @classmethod
    def find(cls, scheduler: Scheduler, outputs: Sequence[Location]) -> "Scratch | None":
        """In the temporary folder if the workers share it, or else beside an output."""
        process, name = this_process(), uuid.uuid4().hex[:12]
        folder = Location.of(dask.config.get("temporary-directory", None) or tempfile.gettempdir())
        _remove_those_of_the_dead(folder)
        parents = [scratch_beside(output, process) for output in outputs]
        choices = [(folder / f"{_PREFIX}{process}.{name}", None), *((p / name, p) for p in parents)]
        for place, parent in choices:
            found = cls(place, parent)
            answers = scheduler.everywhere(partial(try_access, place / _MARK))
            if all(answer is True for answer in answers):
                return found
        return None


def _remove(place: Location, parent: Location | None) -> None:
    place.remove(quietly=True)
    if parent:
        parent.remove_if_empty()


def _remove_those_of_the_dead(folder: Location) -> None:
    with suppress(OSError):
        for name in folder.children():
            process = name.removeprefix(_PREFIX).partition(".")[0]
            if name.startswith(_PREFIX) and is_alive(process) is False:
                (folder / name).remove(quietly=True)
