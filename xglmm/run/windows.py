"""A model applied to a scene in windows: lazily, into memory, or into a store."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from xglmm.cube.scene import Index
from xglmm.engine.loop import progress_bar
from xglmm.engine.tiling import Tiling
from xglmm.engine.windows import Source, over_windows
from xglmm.engine.workspace import keeping
from xglmm.result.variables import blank
from xglmm.run.assembly import Assembly, Report, Reports, Variables
from xglmm.run.delivery import LARGEST_LOAD, Delivery, keeps_grid
from xglmm.run.window_task import SolvedWindow, WindowTask
from xglmm.storage.chunks import LARGEST_CHUNK
from xglmm.storage.destination import Destination
from xglmm.storage.draft import Draft
from xglmm.storage.reading import RESULT
from xglmm.storage.scratch import Scratch


@dataclass(frozen=True)
class Windows:
    assembly: Assembly
    tiling: Tiling
    task: WindowTask
    # The cube, and then any starts.
    sources: tuple[Source, ...]
    # The slices that are known to have too little data.
    skipped: Collection[Index] = ()

    @classmethod
    def of(
        cls, assembly: Assembly, tiling: Tiling, starts: Mapping[str, Source], **how: Any
    ) -> "Windows":
        """`how` has the task's optional fields."""
        model, scene = assembly.model, assembly.scene
        stack = tuple(map(str, scene.stack_dims))
        task = WindowTask(model.fitted, model.layout, stack, tuple(starts), **how)
        return cls(
            assembly, tiling, task, (Source(scene.cube.data, (model.bands,)), *starts.values())
        )

    def lazy(self) -> Variables:
        """Every map. Those that are computed together share the solves."""
        checks = self.task.check is not None
        solved = over_windows(
            "solve", self.task.solve, self.tiling, self.sources, self.skipped, checks
        )
        stack_and_plane, variables = self.assembly.scene.cube.dims[:-1], {}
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

    def run(self, delivery: Delivery, cube: da.Array, run_name: str) -> xr.Dataset:
        """Solve every window now, and deliver the result.

        `cube` is the scene's, perhaps in memory, which the lazy maps must not keep. `run_name`
        tells this run from another, beyond what its inputs' identity does.
        """
        reading = replace(self, sources=(replace(self.sources[0], array=cube), *self.sources[1:]))
        if isinstance(delivery.output, Destination) and keeps_grid(self.assembly.scene):
            run_name += delivery.inputs.digest(source.array for source in self.sources)
            return reading._into_store(delivery, delivery.stored, self.lazy(), run_name)
        # The maps are reshaped or read more than once on their way, so they are made first.
        light = (name for name in self.task.layout.maps if set(self._layers(name)) <= {"endmember"})
        names = sorted({*light, *delivery.stored})
        layers = sum(math.prod(self._layers(name).values()) for name in names)
        fits = 4 * layers * math.prod(self.tiling.shape) <= LARGEST_LOAD
        first = reading._into_memory if fits else reading._into_scratch
        return delivery.deliver(first(delivery, names, self.lazy()))

    def _into_memory(
        self, delivery: Delivery, names: Collection[str], maps: Variables
    ) -> xr.Dataset:
        blocks = self._solve(delivery, partial(self.task.collect, names), {})
        arrays = {name: np.empty(maps[name].shape, maps[name].dtype) for name in names}
        for position in np.ndindex(blocks.shape):
            window = self.tiling.window(position)
            blocks[position], parts = blocks[position]
            for name, part in parts.items():
                arrays[name][window.index][window.own] = part[(0,) * len(window.index)]
        for name, values in arrays.items():
            maps[name] = maps[name].copy(data=da.from_array(values, maps[name].chunks, name=False))
        return self._result(maps, blocks)

    def _into_store(
        self, delivery: Delivery, names: Collection[str], maps: Variables, run_name: str
    ) -> xr.Dataset:
        assert isinstance(delivery.output, Destination)
        template = self.assembly.labelled({name: maps[name] for name in names})
        chunks = {name: self._store_chunks(name) for name in sorted(names)}
        run_name += f" {self.tiling.size} {self.task.detailed}"
        append_dim = delivery.options["append_dim"]
        draft = Draft(delivery.output, template, chunks, run_name, append_dim)
        blocks = self._solve(
            delivery, partial(self.task.write, draft.writer, sorted(names)), draft.done
        )
        result = self._result(maps, blocks)
        small = result[[name for name in result.data_vars if name not in (*maps, *template)]]
        stored = draft.commit(small.reset_coords(drop=True), delivery.inputs)
        return stored if append_dim else result.assign({n: stored[n].variable for n in names})

    def _into_scratch(
        self, delivery: Delivery, names: Collection[str], maps: Variables
    ) -> xr.Dataset:
        scheduler, output = delivery.scheduler, delivery.options.store
        if (scratch := Scratch.find(scheduler, [output] if output else [])) is None:
            raise MemoryError(
                "The maps are too large to return in memory, and the workers share no disk to keep "
                "them on. Give store a URL on object storage."
            )
        with Destination.claimed(scratch.place / "maps.zarr", RESULT, scheduler) as store:
            result = self._into_store(replace(delivery, output=store), names, maps, "")
        kept = {name: result[name].copy(data=keeping(result[name].data, scratch)) for name in names}
        return result.assign(kept)

    def _solve(
        self, delivery: Delivery, function: Callable[..., Any], done: Mapping[str, Report]
    ) -> np.ndarray:
        """What `function` returns for each window, or for one that is `done`, its report."""
        outcomes, wanted = np.empty(self.tiling.grid, object), []
        for position in np.ndindex(outcomes.shape):
            if (key := self.tiling.key(position)) in done:
                outcomes[position] = done[key]
            else:
                wanted.append(position)
        blocks = over_windows("window", function, self.tiling, self.sources, self.skipped)
        bar_of = delivery.options["progress"], self.task.fitted.method, outcomes.size
        with progress_bar(*bar_of, outcomes.size - len(wanted), "window") as bar:
            values = delivery.scheduler.compute_blocks(blocks, wanted, bar.update)
        for position, value in zip(wanted, values, strict=True):
            outcomes[position] = value
        return outcomes

    def _result(self, maps: Variables, by_window: np.ndarray) -> xr.Dataset:
        assembly = self.assembly
        reports: Reports = [list(filter(None, by_window[i].flat)) for i in assembly.scene.indices]
        assembly.warn_of(reports)
        return assembly.result(maps, reports if self.task.detailed else assembly.reports_of_model())

    def _store_chunks(self, name: str) -> tuple[int, ...]:
        """A window's, cut along the bands if that is large."""
        layers = list(self._layers(name).values())
        if layers and "endmember" not in list(self._layers(name))[:1]:
            room = LARGEST_CHUNK // (4 * math.prod(self.tiling.size) * math.prod(layers[1:]))
            layers[0] = min(layers[0], max(1, room))
        return *(1,) * len(self.task.stack), *self.tiling.size, *layers

    def _layers(self, name: str) -> dict[str, int]:
        """The sizes of a map's dimensions after y and x."""
        layout = self.task.layout
        return {dim: layout.sizes[dim] for dim in layout.final_dims(name)[2:]}
