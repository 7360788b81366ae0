"""A run in windows, from its model to the result that is returned and stored."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from xglmm._messages import recording_warnings
from xglmm.engine.windows import checksum_of_held
from xglmm.engine.workspace import keeping
from xglmm.result.variables import labelled
from xglmm.run import attributes
from xglmm.run.assembly import Reports, Variables, small_variables_of_model
from xglmm.run.delivery import LARGEST_LOAD, Delivery
from xglmm.run.windows import Windows
from xglmm.storage.results import ResultStore
from xglmm.storage.scratch import Scratch


@dataclass(frozen=True)
class RunInWindows:
    windows: Windows
    delivery: Delivery
    # What has been said so far, which the result records.
    warnings: list[str]
    model_id: str
    # What tells this cube from another of its size, when a store is resumed.
    fingerprint: str = ""

    def lazy(self) -> xr.Dataset:
        return self.delivery.on_its_grid(self._labelled(self.windows.lazy() | self._small(None)))

    def execute(self) -> xr.Dataset:
        delivery = self.delivery
        if isinstance(delivery.output, ResultStore) and delivery.keeps_grid:
            return self._into_store(delivery.output, delivery.stored)
        # The maps are reshaped or read more than once on their way, so they are made first.
        layout = self.windows.task.layout
        light = {name for name in layout.maps if not {"band", "band_group"} & {*layout.dims[name]}}
        names = sorted(light | delivery.stored)
        if self.windows.nbytes(names) <= LARGEST_LOAD:
            maps, reports = self.windows.into_memory(names)
            result = self._labelled(self.windows.lazy() | self._small(reports), self._made(reports))
            for name, values in maps.items():
                lazy = da.from_array(values, result[name].chunks, name=False)
                result[name] = result[name].variable.copy(data=lazy)
        else:
            result = self._into_scratch(names)
        return delivery.deliver(result)

    def _into_store(self, store: ResultStore, names: Collection[str]) -> xr.Dataset:
        windows, append_dim = self._cut_as_in(store), self.delivery.options["append_dim"]
        run = replace(self, windows=windows)
        maps = windows.lazy()
        # A run's own history is known only at its end.
        small = {} if windows.task.detailed else run._small(None)
        template = run._labelled({name: maps[name] for name in names} | small)
        chunks = {name: windows.store_chunks(name) for name in sorted(names)}
        held = checksum_of_held(windows.sources)
        identity = {
            "model": self.model_id,
            "cube": [self.fingerprint, self.delivery.stamp.digest, held],
            "windows": [*windows.tiling.size, windows.task.detailed],
        }
        draft = store.draft(template, chunks, identity, windows.scheduler, append_dim)
        reports = windows.into_draft(draft, sorted(names))
        self.delivery.stamp.check()
        late = {} if small else run._small(reports)
        result = run._labelled(maps | small | late, run._made(reports))
        stored = draft.commit(result[list(late)].reset_coords(drop=True), result.attrs)
        return stored if append_dim else result.assign({n: stored[n].variable for n in names})

    def _cut_as_in(self, store: ResultStore) -> Windows:
        """With the windows of the dates to append to, or of a run that was cut short.

        The latter may have died for want of memory, so they are kept only if they fit.
        """
        windows, options = self.windows, self.delivery.options
        if not (in_use := store.chunks_in_use()) or not windows.model.fitted.history:
            return windows
        earlier = windows.resized(in_use["y"], in_use["x"])
        is_wanted = options["window"] is None and earlier.fit_in_memory
        return earlier if options["append_dim"] or is_wanted else windows

    def _into_scratch(self, names: Collection[str]) -> xr.Dataset:
        scheduler, output = self.windows.scheduler, self.delivery.options.store
        if (scratch := Scratch.find(scheduler, [output] if output else [])) is None:
            raise MemoryError(
                "The maps are too large to return in memory, and the workers share no disk to keep "
                "them on. Give store a URL on object storage."
            )
        store = ResultStore(scratch.place / "maps.zarr", 3, False)
        with store.claimed(scheduler):
            result = self._into_store(store, names)
        kept = {name: result[name].copy(data=keeping(result[name].data, scratch)) for name in names}
        return result.assign(kept)

    def _small(self, reports: np.ndarray | None) -> Variables:
        model, scene = self.windows.model, self.windows.scene
        if reports is None or not self.windows.task.detailed:
            return small_variables_of_model(model, scene)
        return Reports.of(model, scene, reports).small_variables()

    def _made(self, grid: np.ndarray) -> dict[str, Any]:
        """The attributes, now that all is known."""
        model = self.windows.model
        reports = Reports.of(model, self.windows.scene, grid)
        with recording_warnings(self.warnings):
            reports.warn()
        if model.fitted.history:
            return self._attrs()
        settings, converged = reports.outcome()
        return self._attrs(settings, converged=converged)

    def _attrs(self, *of_slices: Any, **more: Any) -> dict[str, Any]:
        model, tiling = self.windows.model, self.windows.tiling
        more |= {"layout": "slices", "warnings": "\n".join(self.warnings)}
        if model.fitted.history:
            more |= {"layout": "windows", "window": list(tiling.size), "halo": tiling.halo}
            more["model_id"] = self.model_id
        return attributes.of_run(model, self.delivery.source, *of_slices, **more)

    def _labelled(self, variables: Variables, attrs: dict[str, Any] | None = None) -> xr.Dataset:
        model = self.windows.model
        result = labelled(self.windows.scene, variables, model.endmembers, model.layout)
        return result.assign_attrs(attrs or self._attrs())
