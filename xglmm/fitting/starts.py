"""The user's A⁰ and Ψ⁰, checked and put in the engine's order."""

from collections.abc import Hashable
from dataclasses import dataclass

import dask.array as da
import numpy as np
import xarray as xr

from xglmm._messages import misuse
from xglmm.cube.scene import Index, Scene
from xglmm.engine.windows import Source
from xglmm.fitting.model import TrainedModel
from xglmm.methods.settings import Settings
from xglmm.result.variables import OutputLayout
from xglmm.scheduler import Scheduler

# Loose enough for abundances that were rounded for storage.
_SUM_TOLERANCE = 1e-2


@dataclass(frozen=True)
class Starts:
    """Where one holds NaN, the method's own start is used."""

    scene: Scene
    layout: OutputLayout
    abundances: xr.Variable | None
    scaling: xr.Variable | None

    @classmethod
    def of_model(
        cls, model: TrainedModel, scene: Scene, given: Settings, scheduler: Scheduler
    ) -> "Starts":
        abundances, scaling = given.get("initial_abundances"), given.get("initial_scaling")
        axes: dict[Hashable, xr.DataArray] = {"endmember": model.endmembers["endmember"]}
        group_axis = _group_axis(model, scene)
        maps = ("y", "x", "endmember")
        if abundances is not None:
            abundances = scene.conform("initial_abundances", abundances, {3: maps}, axes)
            abundances = _on_simplex(abundances, scheduler)
        if scaling is not None:
            layouts: dict[int, tuple[Hashable, ...]] = {0: (), 2: maps[:2], 3: maps}
            if group_axis is not None:
                axes[group_axis.name] = group_axis
                layouts[4] = ("y", "x", group_axis.name, "endmember")
            scaling = scene.conform("initial_scaling", scaling, layouts, axes)
            _check_scaling(scaling, group_axis, scheduler)
        return cls(scene, model.layout, abundances, scaling)

    def of_slice(self, index: Index) -> dict[str, da.Array]:
        """(R, y, x) and (groups, R, y, x), of length 1 where constant."""
        at = dict(zip(self.scene.stack_dims, index, strict=True))
        return {
            name: start.isel(at, missing_dims="ignore").set_dims((*layers, "y", "x")).data
            for name, (start, layers) in self._given().items()
        }

    def for_windows(self) -> dict[str, Source]:
        """Those that are not one number, which the model has."""
        sizes, sources = dict(self.scene.cube.isel(band=0).sizes), {}
        for name, (start, layers) in self._given().items():
            if start.ndim:
                along = {dim: start.sizes.get(dim, 1) for dim in layers}
                positions = tuple(map(np.arange, along.values()))
                sources[name] = Source(start.set_dims(sizes | along).data, positions)
        return sources

    def at(self, places: np.ndarray, scheduler: Scheduler) -> dict[str, np.ndarray]:
        """The same, at the (y, x) `places` of a sample."""
        points = np.unravel_index(places.ravel().clip(min=0), self.scene.cube.shape[:-1])
        sampled = {}
        for name, source in self.for_windows().items():
            (values,) = scheduler.compute(source.array.vindex[points], optimise=True)
            planes = np.moveaxis(values, 0, -1).reshape(*values.shape[1:], *places.shape)
            sampled[name] = np.ascontiguousarray(planes)
        return sampled

    def _given(self) -> dict[str, tuple[xr.Variable, tuple[Hashable, ...]]]:
        """Each start on Dask, with the dimensions that the engine has before y and x."""
        given = {}
        for name, start in (("abundances", self.abundances), ("scaling", self.scaling)):
            if start is not None:
                rows = self.layout.scaling_rows
                start = start.isel(band=rows, band_group=rows, missing_dims="ignore")
                group = "band" if "band" in start.dims else "band_group"
                layers: tuple[Hashable, ...] = (group, "endmember")[name == "abundances" :]
                given[name] = start.copy(data=da.asarray(start.data).astype(np.float32)), layers
        return given


def _group_axis(model: TrainedModel, scene: Scene) -> xr.DataArray | None:
    """The dimension along which Ψ has its rows, if it has several."""
    layout = model.layout
    if "band_group" in layout.dims["scaling"]:
        rows = np.arange(layout.sizes["band_group"])
        return xr.DataArray(rows, dims="band_group", name="band_group")
    return scene.cube["band"] if "band" in layout.dims["scaling"] else None


def _on_simplex(abundances: xr.Variable, scheduler: Scheduler) -> xr.Variable:
    if "endmember" not in abundances.dims or "band" in abundances.dims:
        raise ValueError("initial_abundances must have the dimensions y, x and endmember.")
    total = abundances.sum("endmember", skipna=False)
    faults = (abundances < -_SUM_TOLERANCE).any() | (abs(total - 1) > _SUM_TOLERANCE).any()
    if scheduler.compute(faults.data)[0]:
        raise ValueError(
            "initial_abundances must not be negative, and must sum to one in each pixel. "
            "Clip them and divide by their sum."
        )
    abundances = abundances.clip(min=0)
    return abundances / abundances.sum("endmember", skipna=False)


def _check_scaling(scaling: xr.Variable, axis: xr.DataArray | None, scheduler: Scheduler) -> None:
    if "band" in scaling.dims and (axis is None or axis.name != "band"):
        raise ValueError(
            "initial_scaling varies by band, and this run ties the bands together. Average it "
            "within each group."
        )
    if scheduler.compute(((scaling < 0) | (scaling == np.inf)).any().data)[0]:
        raise misuse("$initial_scaling must be finite and not negative.", initial_scaling=...)
