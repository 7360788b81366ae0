"""Where a run's arrays live between steps: in the memory of the workers, or in scratch Zarr."""

import shutil
import uuid
import weakref
from collections.abc import Sequence

import dask.array as da
import numpy as np
from dask.utils import format_bytes

from xglmm.engine import cost
from xglmm.engine.graphs import Chunks, Stack
from xglmm.engine.plan import Plan
from xglmm.scheduler import Scheduler
from xglmm.storage.chunks import StoredArray, write
from xglmm.storage.location import Location, explaining_full_disk
from xglmm.storage.scratch import Scratch

_OTHER_DISK = "Free some space, or point the Dask setting 'temporary-directory' at a larger disk."


class Workspace:
    def __init__(self, plan: Plan, scheduler: Scheduler, outputs: Sequence[Location] = ()) -> None:
        self.plan, self.scheduler, self._outputs = plan, scheduler, outputs
        self._scratch: Scratch | None = None
        self._written: dict[str, tuple[Location, weakref.ref[StoredArray]]] = {}
        self._sources: weakref.WeakValueDictionary[str, StoredArray] = weakref.WeakValueDictionary()
        # What the cluster recomputes from, if it loses a worker.
        self._anchors: list[da.Array] = []
        if plan.on_disk:
            self._check_scratch()

    def hold(self, *arrays: da.Array, optimise: bool = False) -> list[da.Array]:
        """Compute the arrays together, and return arrays that start from the results."""
        if self.plan.on_disk:
            return self._write(arrays, optimise)
        return list(self.scheduler.persist(*arrays, optimise=optimise))

    def hold_evenly(self, *arrays: da.Array) -> list[da.Array]:
        """`hold`, for arrays that a lineage starts from: each worker gets an even share."""
        return self.hold(
            *(arrays if self.plan.on_disk else map(self.scheduler.spread_over_workers, arrays))
        )

    def stage(self, *arrays: da.Array) -> list[da.Array]:
        """Call this before an all-to-all rechunk, which out of memory must go through the disk."""
        return self.hold(*arrays) if self.plan.on_disk else list(arrays)

    def rechunk(self, array: da.Array, chunks: Chunks) -> da.Array:
        if array.chunks == chunks:
            return array
        if (stored := self._sources.get(array.name)) is not None:
            return self._read(stored, chunks)
        return array.rechunk(chunks, method="tasks")

    def fetch(self, small: da.Array) -> np.ndarray:
        return self.scheduler.fetch(small)

    def small(self, values: np.ndarray) -> Stack:
        """The reverse of `fetch`."""
        return da.from_array(values, chunks=-1, name=False)

    def cut_lineage(self, *arrays: da.Array) -> list[da.Array] | None:
        """The same arrays, read back from the scratch folder; None if there is no such folder."""
        if not self._find_scratch():
            return None
        self._anchors = self._write(arrays, optimise=False)
        return self.hold_evenly(*self._anchors)

    def lasting(self, array: da.Array) -> da.Array:
        """`array`, keeping the files that its lineage starts from for as long as it lives."""
        return keeping(array, self._scratch) if self._anchors else array

    def _write(self, arrays: Sequence[da.Array], optimise: bool) -> list[da.Array]:
        assert self._scratch is not None
        self._sweep()
        sources, tasks = [], []
        with explaining_full_disk(self._scratch.place, _OTHER_DISK):
            for array in arrays:
                stored = self._sources.get(array.name)
                if stored is None and array.ndim > 1:
                    name = uuid.uuid4().hex
                    stored, task = write(array, self._scratch.place / name, self._finest(array))
                    stored.owner = self._scratch
                    self._written[name] = stored.place, weakref.ref(stored)
                    tasks.append(task)
                sources.append(stored)
            # Totals are too small to be worth a file.
            totals = [array for array in arrays if array.ndim == 1]
            values = iter(self.scheduler.compute(*totals, *tasks, optimise=optimise))
        return [
            self._read(stored, array.chunks) if stored else self.small(next(values))
            for stored, array in zip(sources, arrays, strict=True)
        ]

    def _finest(self, array: da.Array) -> tuple[float, ...]:
        """The largest chunks from which each layout that it may be read in takes whole ones."""
        plan, demand, stack = self.plan, self.plan.demand, array.chunksize[:-2]
        if not plan.on_disk or array.shape[-2:] != (demand.rows, demand.columns):
            return array.chunksize
        if array.shape[:-2] == (demand.bands,):
            stack = plan.slab_bands[:1]
        elif plan.distributed_admm or (demand.groups and not plan.fused):
            stack = (1,) * len(stack)
        return *stack, plan.strips[0], demand.columns

    def _read(self, stored: StoredArray, chunks: Chunks) -> da.Array:
        array = stored.read(chunks)
        self._sources[array.name] = stored
        return array

    def _sweep(self) -> None:
        for name, (place, reader) in list(self._written.items()):
            if reader() is None:
                place.remove()
                del self._written[name]

    def _find_scratch(self) -> Scratch | None:
        self._scratch = self._scratch or Scratch.find(self.scheduler, self._outputs)
        return self._scratch

    def _check_scratch(self) -> None:
        size = cost.scratch(self.plan)
        too_large = f"The run's state, {format_bytes(size)}, does not fit in memory"
        if (scratch := self._find_scratch()) is None:
            raise MemoryError(
                f"{too_large}, and the workers share no disk to keep it on. Add workers, or give "
                "store or checkpoint a URL on object storage."
            )
        if not scratch.place.remote:
            free = shutil.disk_usage(scratch.place.url).free
            if size // self.plan.demand.slices > free:
                raise OSError(
                    f"{too_large}, and {scratch.place} has {format_bytes(free)} free. {_OTHER_DISK}"
                )


class InMemory(Workspace):
    """That of a window. Its arrays are NumPy's, so each is computed and whole already."""

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan, Scheduler(threads=1, memory_per_thread=0))

    def hold(self, *arrays: Stack, optimise: bool = False) -> list[Stack]:
        return list(arrays)

    def rechunk(self, array: Stack, chunks: Chunks) -> Stack:
        return array

    def fetch(self, small: Stack) -> np.ndarray:
        return small

    def small(self, values: np.ndarray) -> Stack:
        return values


def keeping(array: da.Array, scratch: Scratch | None) -> da.Array:
    """`array`, with a graph that keeps the folder from being removed."""
    return array.map_blocks(_first, scratch, name=f"keep-{uuid.uuid4().hex}", meta=array._meta)


def _first(block: np.ndarray, _: object) -> np.ndarray:
    return block
