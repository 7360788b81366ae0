"""A clean unmixing problem, laid out for the engine."""

import uuid
from dataclasses import dataclass, field, replace
from typing import Any

import dask.array as da
import numpy as np
from dask.array.core import normalize_chunks, slices_from_chunks

from xglmm.engine.graphs import Chunks, ForEachPiece, Stack, Summed, Total, chunks_of, over_blocks
from xglmm.engine.plan import Demand, Plan, in_one_block
from xglmm.engine.workspace import InMemory, Workspace
from xglmm.spectra.endmembers import Spectra
from xglmm.spectra.pixels import has_data

_STRIP_VALUES = 2**24  # a judgement: 64 MiB a task, against the number of tasks
_PIXELS_FOR_A_THREAD = 2**16  # a judgement: fewer take less time than handing them over


@dataclass(frozen=True)
class Problem:
    cube: Stack  # float32 (L, y, x) in tiles, NaN where missing
    valid: Stack  # (y, x) in tiles: the pixels that have any band, and are not isolated
    spectra: Spectra
    work: Workspace
    # Not by `cached_property`, whose one lock for all instances would be held while Dask computes.
    _known: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def in_memory(cls, cube: np.ndarray, spectra: Spectra, demand: Demand) -> "Problem":
        """That of a window, (L, y, x), which is solved in the calling thread."""
        return cls(cube, has_data(cube), spectra, InMemory(in_one_block(demand)))

    @classmethod
    def load(cls, source: da.Array, spectra: Spectra, work: Workspace) -> "Problem":
        """Bring a (L, y, x) cube, chunked in any way, into the plan's tiles."""
        plan = work.plan
        if not plan.demand.spatial:
            cube = in_strips(source, work)
            return cls(cube, _valid(cube, plan), spectra, work)
        if plan.on_disk:
            (source,) = work.hold(source, optimise=True)
        cube = work.rechunk(source, plan.cube_chunks)
        if not plan.on_disk:
            # Optimising drops the choice of worker, so a second step moves the finished tiles.
            (cube,) = work.hold(_contiguous(cube), optimise=True)
            (cube,) = work.hold_evenly(_contiguous(cube))
        (valid,) = work.hold(_valid(cube, plan))
        return cls(cube, valid, spectra, work)

    @property
    def plan(self) -> Plan:
        return self.work.plan

    @property
    def count(self) -> int:
        return self.spectra.reference.shape[1]

    @property
    def local_chunks(self) -> Chunks:
        """Those of an array like M, (L, R, y, x)."""
        bands, *plane = chunks_of(self.cube)
        return bands, (self.count,), *plane

    @property
    def pixels(self) -> int:
        """The number that have any band."""
        if "pixels" not in self._known:
            (total,) = over_blocks("count", _count, self.valid, pixels=Total((1,)))
            self._known["pixels"] = int(self.work.fetch(total)[0])
        return self._known["pixels"]

    @property
    def valid_plane(self) -> Stack:
        if "valid_plane" not in self._known:
            whole = self.work.rechunk(self.valid, self.plan.whole())
            self._known["valid_plane"] = self.work.hold(whole)[0]
        return self._known["valid_plane"]

    @property
    def team_size(self) -> int:
        """The threads for a task on the whole scene, which in a local run has them to itself."""
        if not isinstance(self.cube, da.Array) or self.work.scheduler.client:
            return 1
        return max(1, min(self.plan.threads, self.valid.size // _PIXELS_FOR_A_THREAD))

    def isolating(self, pixels: Stack) -> "Problem":
        """With these, (y, x), solved without neighbours, and left out of the stopping rule."""
        (valid,) = self.work.hold(self.valid & ~self.in_tiles(pixels))
        return replace(self, valid=valid, _known={"pixels": self.pixels})

    def in_tiles(self, stack: Stack) -> Stack:
        return self.work.rechunk(stack, self.plan.tiles(*stack.shape[:-2]))

    def in_strips(self) -> Stack:
        """The cube in blocks that each have all bands."""
        bands, rows, columns = self.cube.shape
        if len(chunks_of(self.cube)[0]) == 1:
            return self.cube
        step = min(self.plan.strips[0], max(1, _STRIP_VALUES // (bands * columns)))
        return self.work.rechunk(
            self.cube, normalize_chunks((-1, step, -1), (bands, rows, columns))
        )

    def by_slab(self, along_bands: np.ndarray) -> ForEachPiece:
        slabs = slices_from_chunks(chunks_of(self.cube)[:1])
        return ForEachPiece(along_bands[slab] for slab in slabs)


def in_strips(source: da.Array, work: Workspace) -> da.Array:
    """A cube in strips of all bands, to be read once or twice. It is copied only if it must be."""
    bands, _, columns = source.numblocks
    if work.plan.on_disk and (bands > 1 or columns > 1):
        (source,) = work.hold(source, optimise=True)
    return _contiguous(work.rechunk(source, work.plan.cube_chunks))


def _contiguous(cube: da.Array) -> da.Array:
    name = f"load-cube-{uuid.uuid4().hex}"
    return cube.map_blocks(np.require, np.float32, ["C", "W"], name=name, meta=cube._meta)


def _valid(cube: da.Array, plan: Plan) -> da.Array:
    return over_blocks("find", has_data, cube, valid=Summed(plan.tiles(), bool))[0]


def _count(valid: np.ndarray) -> np.ndarray:
    return np.array([np.count_nonzero(valid)])
