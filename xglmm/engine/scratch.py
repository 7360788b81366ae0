"""A folder for state that does not fit in memory."""

import tempfile
import uuid
import weakref
from collections.abc import Sequence

import dask.config
import zarr

from xglmm._storage import Location
from xglmm.engine.scheduler import Scheduler


class Scratch:
    """A folder that every worker can see. It is removed when no array reads from it any more."""

    def __init__(self, place: Location) -> None:
        self.place = place
        weakref.finalize(self, place.remove, quietly=True)
        zarr.create_group(**place.zarr)

    def __reduce__(self) -> tuple:
        # A worker's copy must not take the folder with it.
        return Location, (self.place.url, self.place.options)

    @classmethod
    def find(cls, scheduler: Scheduler, outputs: Sequence[Location]) -> "Scratch | None":
        """In the temporary folder if the workers share it, or else beside an output."""
        name = f"xglmm-scratch-{uuid.uuid4().hex[:12]}"
        temporary = dask.config.get("temporary-directory", None) or tempfile.gettempdir()
        places = [Location.of(temporary) / name, *(out.with_suffix(f".{name}") for out in outputs)]
        return next((found for found in map(cls, places) if scheduler.reaches(found.place)), None)
