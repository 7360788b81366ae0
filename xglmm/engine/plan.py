"""The chunk plan: how a problem is cut so that every task, and all of them, fit in memory.

A slab is a run of whole band groups, a strip is a run of whole rows, and a tile is one of each.
Memory is counted in planes: one float32 for each pixel of the scene, or of a strip.
"""

import math
from dataclasses import dataclass

from dask.utils import format_bytes

from xglmm._messages import Message
from xglmm.engine.graphs import Chunks

# The sizes are judgements, of each task's memory against the overhead of many.
_LARGEST_TASK = 512 * 2**20
# Each slab sends its sums to the A step, so fewer and larger ones move less.
_LARGEST_SLAB = 2**30
# Fewer values than this take less time than scheduling them does.
_SMALLEST_TASK = 2**20
# Dask reads ahead, so the inputs of two tasks may wait for each thread.
_TASKS_IN_FLIGHT = 2
# More strips make the rechunk to planes too many tiny pieces.
_MOST_STRIPS = 32
# Counted: what ADMM's solve for one endmember holds, with its inputs and outputs.
_PLANES_TO_SOLVE = 16
# Rechunked, copied for the solve, and cut up again.
_COPIES_OF_A_PLANE = 3
# A judgement: from this size, distributing the A step gains more than its rechunks cost.
_MANY_THREADS, _MANY_ABUNDANCES = 8, 2**23


@dataclass(frozen=True)
class Demand:
    """What a method asks for, on a cube of one size."""

    bands: int
    rows: int
    columns: int
    endmembers: int
    # The number of bands in each group of Ψ; empty if the method keeps no Ψ.
    groups: tuple[int, ...] = ()
    # Whether it iterates with a spatial A step.
    spatial: bool = False
    # Of a stack. Each finished one stays available for the lazy outputs.
    slices: int = 1

    @property
    def plane_bytes(self) -> int:
        return 4 * self.rows * self.columns

    @property
    def sums_planes(self) -> int:
        """Packed G, and the right-hand side."""
        return self.endmembers * (self.endmembers + 3) // 2

    @property
    def scaling_planes(self) -> int:
        return len(self.groups) * self.endmembers

    @property
    def admm_planes(self) -> int:
        return self.sums_planes + 20 * self.endmembers + 6

    @property
    def state_planes(self) -> int:
        """The cube, and the state both before and after an iteration."""
        state = self.scaling_planes + (4 if self.spatial else 1) * self.endmembers
        # Loading holds the cube in two layouts.
        working = max(state + self.sums_planes * self.spatial, self.bands)
        return self.slices * (self.bands + state) + working

    def state_bytes(self, fused: bool) -> int:
        """A rechunk has Ψ in one more layout."""
        return (self.state_planes + (0 if fused else self.scaling_planes)) * self.plane_bytes

    def tile_planes(self, bands: int) -> int:
        """The cube, two arrays the size of M, and the sums."""
        return bands * (1 + 2 * self.endmembers) + 4 * self.sums_planes


@dataclass(frozen=True)
class Plan:
    demand: Demand
    threads: int
    # The number of groups in each slab; of bands, if there are no groups.
    slabs: tuple[int, ...]
    strips: tuple[int, ...]
    # Whether a tile is made of whole planes, so that the M and Ψ steps are one task.
    fused: bool
    distributed_admm: bool
    on_disk: bool
    # The planes that one task of the Ψ step takes, when it is not fused.
    planes_per_task: int
    # What the running tasks hold together, besides the state.
    working_bytes: int

    @property
    def slab_bands(self) -> tuple[int, ...]:
        return _bands_in(self.demand.groups, self.slabs) or self.slabs

    @property
    def tile_rows(self) -> tuple[int, ...]:
        return (self.demand.rows,) if self.fused else self.strips

    @property
    def admm_rows(self) -> tuple[int, ...]:
        return self.strips if self.distributed_admm else (self.demand.rows,)

    @property
    def cube_chunks(self) -> Chunks:
        return self.slab_bands, self.tile_rows, (self.demand.columns,)

    @property
    def scaling_chunks(self) -> Chunks:
        return self.slabs, *self.tiles(self.demand.endmembers)

    @property
    def scaling_plane_chunks(self) -> Chunks:
        count = self.demand.endmembers
        groups = cut(len(self.demand.groups), max(1, self.planes_per_task // count))
        return groups, cut(count, self.planes_per_task), *self.whole()

    def tiles(self, *stack: int) -> Chunks:
        """The chunks of a stack of planes that is cut only into the rows of the tiles."""
        return self._stack(stack, self.tile_rows)

    def admm_tiles(self, *stack: int) -> Chunks:
        return self._stack(stack, self.admm_rows)

    def whole(self, *stack: int) -> Chunks:
        return self._stack(stack, (self.demand.rows,))

    def _stack(self, stack: tuple[int, ...], rows: tuple[int, ...]) -> Chunks:
        return *((size,) for size in stack), rows, (self.demand.columns,)


def make_plan(
    demand: Demand, threads: int, memory_per_thread: int, layout: str = "auto", admm: str = "auto"
) -> Plan:
    """`layout` is "auto", "fused" or "tiled"; `admm` is "auto", "single" or "distributed"."""
    if (needed := least_memory(demand)) > memory_per_thread:
        whole = f"A {demand.rows} × {demand.columns} plane must fit in one task,"
        raise too_large(whole if demand.spatial else "A row must fit,", needed, memory_per_thread)
    values = demand.bands * demand.rows * demand.columns * demand.endmembers
    parts = max(1, min(threads, values // _SMALLEST_TASK))
    room = memory_per_thread // _TASKS_IN_FLIGHT

    slabs = _fused_slabs(demand, parts, room, layout)
    fused = slabs is not None
    slabs = slabs or _tiled_slabs(demand, room)
    widest = max(_bands_in(demand.groups, slabs) or slabs)
    distributed = _distributes_admm(demand, threads, memory_per_thread, admm)

    row_planes = max(0 if fused else demand.tile_planes(widest), demand.admm_planes * distributed)
    if layout == "tiled" or admm == "distributed":
        parts = 2 * threads  # asked for, so it is real on any scene
    most_rows = min(room, _LARGEST_TASK) // max(1, 4 * demand.columns * row_planes)
    strips = _cut_evenly(demand.rows, most_rows, parts)

    tile_rows = demand.rows if fused else strips[0]
    task = max(strips[0] * row_planes, tile_rows * demand.tile_planes(widest)) * 4 * demand.columns
    most_planes = min(room, _LARGEST_TASK) // demand.plane_bytes // _COPIES_OF_A_PLANE - 1
    planes_per_task = max(1, min(most_planes, math.ceil(demand.scaling_planes / parts)))
    if demand.groups and not fused:
        task = max(task, _COPIES_OF_A_PLANE * (planes_per_task + 1) * demand.plane_bytes)
    solving = (
        min(threads, demand.endmembers) * _PLANES_TO_SOLVE if distributed else demand.admm_planes
    )
    working = max(threads * task, demand.spatial * solving * demand.plane_bytes)
    on_disk = demand.state_bytes(fused) + working > threads * memory_per_thread
    return Plan(
        demand, threads, slabs, strips, fused, distributed, on_disk, planes_per_task, working
    )


def in_one_block(demand: Demand) -> Plan:
    """The plan of a window: nothing is cut."""
    slab = len(demand.groups) or demand.bands
    return Plan(demand, 1, (slab,), (demand.rows,), True, False, False, demand.scaling_planes, 0)


def least_memory(demand: Demand) -> int:
    """The bytes that a thread needs under the leanest plan."""
    bands = max(demand.groups, default=demand.bands)
    row = _TASKS_IN_FLIGHT * 4 * demand.columns * max(demand.tile_planes(bands), demand.admm_planes)
    return max(row, _PLANES_TO_SOLVE * demand.plane_bytes * demand.spatial)


def _fused_slabs(demand: Demand, parts: int, room: int, layout: str) -> tuple[int, ...] | None:
    groups = demand.groups
    if layout == "tiled" or not groups:
        return None
    # Each slab makes its own sums, so a thin one spends more on them than on Ψ.
    fitting, preferred = (
        _bands_within(demand, size // demand.plane_bytes) for size in (room, _LARGEST_SLAB)
    )
    bands = min(fitting, max(preferred, _economical_bands(demand)))
    if layout == "fused" and bands < max(groups):
        if fitting < max(groups):
            needed = _TASKS_IN_FLIGHT * demand.tile_planes(max(groups)) * demand.plane_bytes
            what = Message("$layout takes whole planes,", layout="fused")
            raise too_large(what, needed, 2 * room, Message("Leave out $layout,", layout=...))
    elif layout == "auto":
        too_thin = bands < max(*groups, min(demand.bands, _economical_bands(demand) // 4))
        if too_thin or (parts > 1 and len(groups) < 2 * parts):
            return None
    return _cut_evenly(len(groups), bands // max(groups), parts)


def _tiled_slabs(demand: Demand, room: int) -> tuple[int, ...]:
    if not demand.groups:
        return (demand.bands,)
    row_bytes = 4 * demand.columns
    thick = min(room, _LARGEST_TASK) // (row_bytes * math.ceil(demand.rows / _MOST_STRIPS))
    bands = max(_bands_within(demand, thick), _economical_bands(demand))
    bands = min(bands, _bands_within(demand, room // row_bytes))
    whole = bands >= demand.bands
    return _cut_evenly(len(demand.groups), demand.bands if whole else bands // max(demand.groups))


def _distributes_admm(demand: Demand, threads: int, memory_per_thread: int, admm: str) -> bool:
    needed = demand.admm_planes * demand.plane_bytes
    if not demand.spatial or admm == "distributed":
        return demand.spatial
    if admm == "single" and needed > memory_per_thread:
        what = Message("$admm takes all abundances,", admm="single")
        raise too_large(what, needed, memory_per_thread, Message("Leave out $admm,", admm=...))
    abundances = demand.rows * demand.columns * demand.endmembers
    repays = threads >= _MANY_THREADS and abundances >= _MANY_ABUNDANCES
    return admm == "auto" and (needed > memory_per_thread or repays)


def _bands_within(demand: Demand, planes: int) -> int:
    """The most bands that a tile of so many planes can have."""
    return (planes - demand.tile_planes(0)) // (demand.tile_planes(1) - demand.tile_planes(0))


def _economical_bands(demand: Demand) -> int:
    """A slab whose Ψ is four times its sums."""
    return 4 * demand.sums_planes // demand.endmembers


def _bands_in(groups: tuple[int, ...], slabs: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(sum(groups[at : at + slabs[0]]) for at in range(0, len(groups), slabs[0]))


def cut(size: int, step: int) -> tuple[int, ...]:
    """Equal pieces and a remainder, the only cut that Zarr can store."""
    return tuple(min(step, size - first) for first in range(0, size, step))


def _cut_evenly(size: int, most: int, parts: int = 1) -> tuple[int, ...]:
    """Pieces of at most `most`, as near as may be to a multiple of `parts` in number."""
    count = math.ceil(size / max(1, most) / parts) * parts
    return cut(size, math.ceil(size / count))


def too_large(
    what: str, needed: int, available: int, remedy: str = "Unmix a smaller window,"
) -> MemoryError:
    sizes = (
        f"which needs {format_bytes(needed)} for each thread; there is {format_bytes(available)}."
    )
    others = "raise $memory_limit, or give the workers more memory or fewer threads."
    return MemoryError(Message(what, sizes, remedy, others, memory_limit=...))
