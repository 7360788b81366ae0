"""The graph of a run in windows: one task for each, which reads its own pixels.

Where a chunk of the cube comes from storage in a few steps, the window's task takes those steps
itself, so that no pixel is held for a neighbour or sent between workers. A cube that is in memory,
or costly to make, is an ordinary input of the tasks.
"""

import itertools
import math
import uuid
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import dask.array as da
import dask.core
import dask.optimization
import numpy as np
from dask.blockwise import optimize_blockwise
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, List, Task, TaskRef
from numpy.typing import DTypeLike

from xglmm.engine.tiling import Tiling, Window, overview_spans
from xglmm.scheduler import Scheduler
from xglmm.storage.identity import literals

# The most tasks behind a chunk that each window may rerun. A judgement: work against transfers.
_MOST_STEPS = 64
# A judgement: a graph that holds no more bytes of pixels may go to each worker.
_LIGHT_GRAPH = 16 * 2**20

# For each chunk along an axis: runs of its positions, and where each goes in the window.
_Runs = dict[int, list[tuple[slice, slice]]]


@dataclass(frozen=True)
class Source:
    """An array (..., y, x, layers...), which a window gets as (layers..., y, x)."""

    array: da.Array
    # The positions that are wanted along each axis after x.
    layers: tuple[np.ndarray, ...]
    dtype: DTypeLike = np.float32


def over_windows(
    name: str,
    function: Callable[..., Any],
    tiling: Tiling,
    sources: Sequence[Source],
    skipped: Collection[tuple[int, ...]] = (),
    overviews: bool = False,
) -> da.Array:
    """The array whose "blocks" are whatever `function(window, *planes of each source)` returns.

    A window of a slice that is `skipped` reads nothing, and has no planes. With `overviews`, a
    window has that of the first source. Unless that is large and in memory, it is read on demand.
    """
    name = f"{name}-{uuid.uuid4().hex}"
    job = f"job-{name}"
    cutters = [_Cutter.of(source) for source in sources]
    inputs: list[Any] = [
        s.array for s, cutter in zip(sources, cutters, strict=True) if cutter.graph is None
    ]
    surveyor = cutters[0]
    if overviews and _is_light(sources[0].array):
        surveyor = replace(surveyor, graph=sources[0].array.dask)
    tasks: dict[Any, Any] = {job: DataNode(job, _Job(function, tiling, cutters, surveyor))}
    of_slice: dict[tuple[int, ...], Any] = {}
    if overviews and math.prod(tiling.grid[-2:]) > 1:
        read = tuple(np.r_[*overview_spans(size)] for size in tiling.shape[-2:])
        for index in np.ndindex(tiling.grid[:-2]):
            key: Any = (f"overview-{name}", 0, *index)
            spots = Window("", index, (), read, ())
            tasks[key] = Task(key, _Job.overview, TaskRef(job), spots, surveyor.inputs(spots))
            of_slice[index] = TaskRef(key)
    for position in np.ndindex(tiling.grid):
        key, blocks = (name, *position), cast(Any, [None] * len(cutters))
        if position[:-2] in skipped:
            blocks = None
        elif inputs:
            blocks = List(*(cutter.inputs(tiling.window(position)) for cutter in cutters))
        tasks[key] = Task(
            key, _Job.run, TaskRef(job), position, blocks, of_slice.get(position[:-2])
        )
    graph = HighLevelGraph.from_collections(name, tasks, inputs)
    return da.Array(graph, name, tiling.chunks, meta=np.empty((0,) * len(tiling.shape), object))


def strips_of(source: Source, rows: Sequence[int]) -> da.Array:
    """A (y, x, band) source as (band, y, x) in strips. Unlike a rechunk, it takes one copy."""
    array, name = source.array, f"strips-{uuid.uuid4().hex}"
    cutter, columns = _Cutter(array.name, _edges(array), source.layers, None), array.shape[1]
    tasks: dict[Any, Task] = {}
    for number, (start, stop) in enumerate(itertools.pairwise(np.cumsum([0, *rows]))):
        key = name, 0, number, 0
        window = Window("", (), (), (np.arange(start, stop), np.arange(columns)), ())
        tasks[key] = Task(key, cutter.cut, window, cutter.inputs(window))
    graph = HighLevelGraph.from_collections(name, tasks, [cast(Any, array)])
    chunks = (len(source.layers[0]),), tuple(rows), (columns,)
    return da.Array(graph, name, chunks, meta=np.empty((0, 0, 0), np.float32))


def cut_out(array: da.Array, parts: Sequence[tuple], scheduler: Scheduler) -> list[np.ndarray]:
    """`array[part]` for each of some small parts (..., rows, columns), by a task for each chunk."""
    edges = _edges(array)
    found: list[np.ndarray] = []
    sources, targets = defaultdict(list), defaultdict(list)
    for *index, rows, columns in parts:
        wanted = *np.reshape(index, (-1, 1)), np.r_[rows], np.r_[columns], np.arange(edges[-1][-1])
        runs, values = list(map(_runs, wanted, edges)), np.empty([*map(len, wanted)], array.dtype)
        for chunk in itertools.product(*runs):
            source, place = zip(
                *(axis[at][0] for axis, at in zip(runs, chunk, strict=True)), strict=True
            )
            sources[chunk].append(source)
            targets[chunk].append(values[place])
        found.append(values[(0,) * len(index)])
    name, meta = f"cut-out-{uuid.uuid4().hex}", np.empty((0,) * array.ndim, object)
    pieces = array.map_blocks(_Pieces(sources), name=name, meta=meta)
    fused = optimize_blockwise(pieces.dask, [(name, *chunk) for chunk in sources])
    pieces = da.Array(fused, name, pieces.chunks, meta=meta)
    blocks = scheduler.compute_blocks(pieces, list(sources), lambda: None)
    for target, piece in zip(
        *map(itertools.chain.from_iterable, (targets.values(), blocks)), strict=True
    ):
        target[...] = piece
    return found


@dataclass(frozen=True, eq=False)
class _Pieces:
    of_chunk: dict[tuple[int, ...], list[tuple[slice, ...]]]

    def __call__(self, block: np.ndarray, block_id: tuple[int, ...]) -> list[np.ndarray]:
        return [np.array(block[piece]) for piece in self.of_chunk[block_id]]


@dataclass(frozen=True)
class _Job:
    """All that the tasks share. It goes to each worker once."""

    function: Callable[..., Any]
    tiling: Tiling
    cutters: Sequence["_Cutter"]
    surveyor: "_Cutter"  # cuts the overviews

    def overview(self, spots: Window, given: list[np.ndarray] | None) -> Window | np.ndarray:
        """Its planes if its chunks are at hand, and otherwise where to read them."""
        return spots if given is None else self.surveyor.cut(spots, given)

    def run(
        self, position: tuple[int, ...], blocks: list[list[np.ndarray]] | None, overview: Any
    ) -> Any:
        window = self.tiling.window(position)
        if isinstance(overview, Window):
            window = replace(window, overview=partial(self.surveyor.cut, overview, None))
        elif overview is not None:
            window = replace(window, overview=overview.view)
        if blocks is None:
            return self.function(window)
        pairs = zip(self.cutters, blocks, strict=True)
        return self.function(window, *(cutter.cut(window, given) for cutter, given in pairs))


@dataclass(frozen=True)
class _Cutter:
    name: str
    edges: tuple[np.ndarray, ...]  # of the chunks along each axis
    layers: tuple[np.ndarray, ...]
    # That of the array, if the windows read it themselves.
    graph: HighLevelGraph | None
    dtype: DTypeLike = np.float32

    @classmethod
    def of(cls, source: Source) -> "_Cutter":
        array = source.array
        graph = array.dask if _is_stored(array) else None
        return cls(array.name, _edges(array), source.layers, graph, source.dtype)

    def inputs(self, window: Window) -> Any:
        """The chunks that a task needs to be given."""
        if self.graph is not None:
            return None
        return List(*map(TaskRef, self._keys(self._runs(window))))

    def cut(self, window: Window, given: list[np.ndarray] | None) -> np.ndarray:
        runs, stack = self._runs(window), len(window.index)
        planes = np.empty([len(axis) for axis in (*self.layers, *window.read)], self.dtype)
        target = np.moveaxis(planes, (-2, -1), (0, 1))[(None,) * stack]
        keys = self._keys(runs)
        for key, block in zip(keys, given or self._read(keys), strict=True):
            pieces = (axis[chunk] for axis, chunk in zip(runs, key[1:], strict=True))
            for piece in itertools.product(*pieces):
                source, place = zip(*piece, strict=True)
                _copy(np.asarray(block)[source][(0,) * stack], target[place][(0,) * stack])
        return planes

    def _runs(self, window: Window) -> list[_Runs]:
        wanted = *(np.array([at]) for at in window.index), *window.read, *self.layers
        return list(map(_runs, wanted, self.edges))

    def _keys(self, runs: Iterable[_Runs]) -> list[tuple]:
        return list(itertools.product([self.name], *runs))

    def _read(self, keys: list[tuple]) -> Iterator[np.ndarray]:
        """One chunk at a time, so that only one is held."""
        assert self.graph is not None
        tasks = dict(self.graph.cull(set(keys)))
        for key in keys:
            yield dask.core.get(dask.optimization.cull(tasks, [key])[0], [key])[0]


def _edges(array: da.Array) -> tuple[np.ndarray, ...]:
    return tuple(np.cumsum([0, *sizes]) for sizes in array.chunks)


def _runs(wanted: np.ndarray, edges: np.ndarray) -> _Runs:
    chunks = np.searchsorted(edges, wanted, side="right") - 1
    breaks = (np.flatnonzero((np.diff(wanted) != 1) | (np.diff(chunks) != 0)) + 1).tolist()
    runs: _Runs = {}
    for start, stop in zip([0, *breaks], [*breaks, len(wanted)], strict=True):
        chunk = int(chunks[start])
        first = int(wanted[start] - edges[chunk])
        runs.setdefault(chunk, []).append((slice(first, first + stop - start), slice(start, stop)))
    return runs


def _copy(source: np.ndarray, target: np.ndarray) -> None:
    if abs(source.strides[1]) == source.itemsize:
        target[...] = source
        return
    for y in range(len(source)):  # a row stays in cache while it is turned
        target[y] = source[y]


def _is_light(array: da.Array) -> bool:
    """Whether a task can be given its whole graph, which then refers to nothing on a cluster."""
    held = [one for _, one in literals(array)]
    size = sum(one.nbytes for one in held if isinstance(one, np.ndarray))
    return size <= _LIGHT_GRAPH and not any(isinstance(one, TaskRef) for one in held)


def _is_stored(array: da.Array) -> bool:
    """Whether its graph holds no pixels, and the tasks behind its first chunk are few."""
    values = math.prod(sizes[0] for sizes in array.chunks)
    for _, held in literals(array):
        if isinstance(held, TaskRef) or (isinstance(held, np.ndarray) and 2 * held.size > values):
            return False
    return len(array.dask.cull({(array.name, *(0,) * array.ndim)})) <= _MOST_STEPS
