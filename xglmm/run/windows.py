"""A model applied to a scene in windows: lazily, into memory, or into a store."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.utils import format_bytes

from xglmm.api.model import Model
from xglmm.cube.scene import Index, Scene
from xglmm.engine.loop import progress_bar
from xglmm.engine.plan import Demand
from xglmm.engine.tiling import Tiling, window_bytes, window_size
from xglmm.engine.windows import Source, over_windows
from xglmm.fitting.options import Options
from xglmm.result.variables import blank
from xglmm.run.window_task import Report, SolvedWindow, WindowTask
from xglmm.scheduler import Scheduler

_LARGEST_CHUNK = 16 * 2**20


def tile(
    scene: Scene, demand: Demand, halo: int, periodic: bool, side: int | None, memory: int
) -> Tiling:
    """Windows of this `side`, or else the largest that fit in a thread's `memory`."""
    rows, columns = scene.cube.data.chunks[-3:-1]
    is_even = all(len(set(sizes[:-1])) <= 1 and sizes[-1] <= sizes[0] for sizes in (rows, columns))
    size = window_size(demand, halo, memory, (rows[0], columns[0]) if is_even else None)
    if side is not None:
        size = min(side, demand.rows), min(side ** (1 + bool(scene.samples)), demand.columns)
    if size is None:
        least = Tiling((demand.rows, demand.columns), (max(8, halo),) * 2, halo).read_shape
        raise MemoryError(
            f"A window with its halo of {halo} pixels needs "
            f"{format_bytes(window_bytes(demand, *least))} for each thread; there is "
            f"{format_bytes(memory)}. Raise memory_limit, or give the workers more memory or "
            "fewer threads."
        )
    return Tiling(scene.cube.shape[:-1], size, halo, periodic)


@dataclass(frozen=True)
class Windows:
    model: Model
    scene: Scene
    scheduler: Scheduler
    tiling: Tiling
    task: WindowTask
    sources: tuple[Source, ...]
    progress: bool | None
    # The slices that are known to have too little data.
    skipped: Collection[Index] = ()
    # The cube, if it has been read already. The lazy maps do not use it, or they would keep it.
    held: da.Array | None = None

    @classmethod
    def of(
        cls,
        model: Model,
        scene: Scene,
        scheduler: Scheduler,
        options: Options,
        starts: Mapping[str, Source],
    ) -> "Windows":
        fitted = model.fitted.without_neighbours() if scene.samples else model.fitted
        periodic = fitted.settings.get("boundary") == "periodic"
        demand, memory = fitted.demand(*scene.cube.shape[-3:-1]), scheduler.memory_per_thread
        tiling = tile(scene, demand, fitted.halo, periodic, options["window"], memory)
        task = WindowTask(fitted, model.layout, tuple(map(str, scene.stack_dims)), tuple(starts))
        sources = Source(scene.cube.data, (model.bands,)), *starts.values()
        model = replace(model, fitted=fitted)
        return cls(model, scene, scheduler, tiling, task, sources, options["progress"])

    def resized(self, rows: int, columns: int) -> "Windows":
        return replace(self, tiling=replace(self.tiling, size=(rows, columns)))

    def holding(self, cube: da.Array, may_resize: bool) -> "Windows":
        """For a cube that has been read, whose chunks the windows then need not follow."""
        tiling = self.tiling.evenly_cut() if may_resize else self.tiling
        return replace(self, held=cube, tiling=tiling)

    @property
    def fit_in_memory(self) -> bool:
        shape = self.tiling.read_shape
        needed = window_bytes(self.model.fitted.demand(*shape), *shape)
        return needed <= self.scheduler.memory_per_thread

    def lazy(self) -> dict[str, xr.Variable]:
        """Every map. Those that are computed together share the solves."""
        solved = over_windows("solve", self.task.solve, self.tiling, self.sources, self.skipped)
        stack_and_plane, variables = self.scene.cube.dims[:-1], {}
        for name in self.task.layout.maps:
            layers = self._layers(name)
            values = da.blockwise(
                *(partial(SolvedWindow.map, name=name), (*stack_and_plane, *layers)),
                *(solved, stack_and_plane),
                name=f"{name}-{solved.name}",
                new_axes=layers,
                align_arrays=False,
                meta=np.empty((0,) * (solved.ndim + len(layers)), blank(name).dtype),
            )
            variables[name] = xr.Variable((*stack_and_plane, *layers), values)
        return variables

    def nbytes(self, names: Collection[str]) -> int:
        layers = sum(math.prod(self._layers(name).values()) for name in names)
        return 4 * layers * math.prod(self.tiling.shape)

    def into_memory(self, names: Collection[str]) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """These maps, and the report of each window."""
        blocks = self._run(partial(self.task.collect, names), {})
        maps = {
            name: np.empty((*self.tiling.shape, *self._layers(name).values()), blank(name).dtype)
            for name in names
        }
        for position in np.ndindex(blocks.shape):
            window = self.tiling.window(position)
            blocks[position], parts = blocks[position]
            for name, part in parts.items():
                maps[name][window.index][window.own] = part[(0,) * len(window.index)]
        return maps, blocks

    def into_draft(self, draft: Any, names: Collection[str]) -> np.ndarray:
        """Write the windows that `draft` lacks. Returns the report of each window."""
        return self._run(partial(self.task.write, draft.writer, names), draft.done)

    def store_chunks(self, name: str) -> tuple[int, ...]:
        """A window's, cut along the bands if that is large."""
        layers = list(self._layers(name).values())
        if layers and "endmember" not in list(self._layers(name))[:1]:
            room = _LARGEST_CHUNK // (4 * math.prod(self.tiling.size) * math.prod(layers[1:]))
            layers[0] = min(layers[0], max(1, room))
        return *(1,) * len(self.scene.stack_dims), *self.tiling.size, *layers

    def _run(self, function: Callable[..., Any], done: Mapping[str, Report]) -> np.ndarray:
        """What `function` returns for each window, or for one that is `done`, its report."""
        outcomes, wanted = np.empty(self.tiling.grid, object), []
        for position in np.ndindex(outcomes.shape):
            if (key := self.tiling.key(position)) in done:
                outcomes[position] = done[key]
            else:
                wanted.append(position)
        cube, *starts = self.sources
        cube = cube if self.held is None else replace(cube, array=self.held)
        blocks = over_windows("window", function, self.tiling, (cube, *starts), self.skipped)
        counts = outcomes.size, outcomes.size - len(wanted)
        with progress_bar(self.progress, self.model.method, *counts, "window") as bar:
            values = self.scheduler.compute_blocks(blocks, wanted, bar.update)
        for position, value in zip(wanted, values, strict=True):
            outcomes[position] = value
        return outcomes

    def _layers(self, name: str) -> dict[str, int]:
        """The sizes of a map's dimensions after y and x."""
        layout = self.task.layout
        return {dim: layout.sizes[dim] for dim in layout.final_dims(name)[2:]}
