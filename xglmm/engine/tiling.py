"""How a stack of images is cut into windows, each of which one task solves with its halo."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from xglmm.engine.graphs import Chunks
from xglmm.engine.plan import Demand, cut

# The sizes are judgements, of a task's memory and of parallelism against the work spent on halos.
# What a window's arrays may take. It is fixed, so that the windows do not depend on the scheduler.
_LARGEST_TASK = 640 * 2**20
_SIDES = (1024, 768, 512, 384, 256, 224, 192, 160, 128, 96, 64, 48, 32, 24, 16, 8)
_SMALL_SIDE = 512
# Chunks are joined up to so many values. More would gain nothing, and leave threads idle.
_JOINED_VALUES = 2**24
# A halo may add no more than this many times a window's own pixels.
_MOST_OVERLAP = 15


@dataclass(frozen=True)
class Window:
    key: str
    index: tuple[int, ...]  # of its slice in the stack
    own: tuple[slice, ...]  # the rows and columns that it writes
    read: tuple[np.ndarray, ...]  # those, and the halo's
    inner: tuple[slice, ...]  # where the former lie among the latter
    # If asked for and the slice has other windows: gives the planes of patches from all over it.
    overview: Callable[[], np.ndarray] | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(span.stop - span.start for span in self.own)


@dataclass(frozen=True)
class Tiling:
    shape: tuple[int, ...]  # (..., y, x)
    size: tuple[int, int]  # the rows and columns of a window
    halo: int = 0
    # Whether a halo goes on at the opposite edge.
    periodic: bool = False

    @property
    def chunks(self) -> Chunks:
        steps = *(1,) * (len(self.shape) - 2), *self.size
        return tuple(map(cut, self.shape, steps))

    @property
    def grid(self) -> tuple[int, ...]:
        return tuple(map(len, self.chunks))

    @property
    def read_shape(self) -> tuple[int, ...]:
        """That of the largest window with its halo."""
        plane = zip(self.shape[-2:], self.size, strict=True)
        return tuple(min(size, step + 2 * self.halo) for size, step in plane)

    def evenly_cut(self) -> "Tiling":
        """In windows that are small enough for a few threads to share a small scene."""
        size = _about(_SMALL_SIDE**2, (_SMALL_SIDE,) * 2, (self.shape[-2], self.shape[-1]))
        return replace(self, size=min(self.size, size, key=math.prod))

    @staticmethod
    def key(position: tuple[int, ...]) -> str:
        return ".".join(map(str, position))

    def window(self, position: tuple[int, ...]) -> Window:
        own, read, inner = zip(
            *map(self._along, position[-2:], self.size, self.shape[-2:]), strict=True
        )
        return Window(self.key(position), position[:-2], own, read, inner)

    def _along(self, number: int, step: int, size: int) -> tuple[slice, np.ndarray, slice]:
        start, stop = number * step, min((number + 1) * step, size)
        first, last = start - self.halo, stop + self.halo
        if not self.periodic:
            first, last = max(first, 0), min(last, size)
        elif last - first >= size:
            first, last = 0, size
        return slice(start, stop), np.arange(first, last) % size, slice(start - first, stop - first)


def overview_spans(size: int) -> list[slice]:
    """Four short runs that are spread along an axis, or all of a short one."""
    starts = (size * np.arange(1, 8, 2) // 8 - 4).tolist()
    return [slice(start, start + 8) for start in starts] if size > 32 else [slice(0, size)]


def window_bytes(demand: Demand, rows: int, columns: int) -> int:
    """What a task holds: the cube and a copy, Ψ before and after a step, and the A step's state."""
    planes = 2 * demand.bands + 2 * demand.scaling_planes + 4 * demand.sums_planes
    planes += demand.admm_planes if demand.spatial else 8 * demand.endmembers
    return 4 * rows * columns * planes


def fits_in_a_task(demand: Demand, rows: int, columns: int, memory_per_thread: int) -> bool:
    return window_bytes(demand, rows, columns) <= min(memory_per_thread, _LARGEST_TASK)


def window_size(
    demand: Demand, halo: int, memory_per_thread: int, chunk: tuple[int, int] | None = None
) -> tuple[int, int] | None:
    """The largest that fits in a task; None if none does.

    With no halo any cut gives the same answer, so it follows the cube's own `chunk` if it can.
    """
    shape = demand.rows, demand.columns
    sizes = [_about(side**2, (side, side), shape) for side in _SIDES]
    if chunk and not halo and math.prod(chunk) <= 2 * _SIDES[0] ** 2:
        areas = (min(side**2, _JOINED_VALUES // demand.bands) for side in _SIDES[2:5])
        sizes = [*(_about(area, chunk, shape) for area in areas), *sizes]
    # A wide halo is worth more than the usual memory, if there is more.
    for most, overlap in (_LARGEST_TASK, 3), (memory_per_thread, 3), (math.inf, _MOST_OVERLAP):
        for size in sizes:
            read = Tiling(shape, size, halo).read_shape
            fits = window_bytes(demand, *read) <= min(most, memory_per_thread)
            if fits and math.prod(read) <= (1 + overlap) * math.prod(size):
                return size
    return None


def _about(pixels: int, unit: tuple[int, int], shape: tuple[int, int]) -> tuple[int, int]:
    """Whole `unit`s, with about so many pixels. A narrow scene gets long windows."""
    rows, columns = map(min, unit, shape)
    columns = min(shape[1], columns * max(1, math.isqrt(pixels) // columns))
    rows = min(shape[0], rows * max(1, pixels // (rows * columns)))
    return rows, min(shape[1], columns * max(1, pixels // (rows * columns)))
