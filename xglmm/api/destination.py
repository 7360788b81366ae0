"""Where a result goes: a Zarr store, a GeoTIFF, or just back to the caller."""

import os
from collections.abc import Collection, Hashable, Iterable
from typing import Any

import numpy as np
import xarray as xr

from xglmm._checks import choice
from xglmm._storage import Location
from xglmm.api.options import Options
from xglmm.engine.scheduler import Scheduler
from xglmm.io.cog import GeoTiff
from xglmm.io.results import ResultStore
from xglmm.result.variables import OutputDims

Destination = ResultStore | GeoTiff

_OTHER_FORMATS = (".nc", ".nc4", ".h5", ".hdf5", ".hdr", ".img", ".mat", ".csv", ".png", ".zip")
_LARGEST_LOAD = 512 * 2**20


def is_geotiff(place: Location) -> bool:
    return repr(place).lower().endswith((".tif", ".tiff"))


def stored_names(options: Options, dims: OutputDims) -> set[str]:
    """The variables along y and x that are written. The small ones always are."""
    spatial, asked = {name for name in dims if "y" in dims[name]}, options["variables"]
    if options.store is None:
        return set()
    if is_geotiff(options.store):
        if asked is not None:
            raise ValueError(
                "A GeoTIFF holds only the abundances. For variables, use a Zarr store."
            )
        return {"abundances"}
    if asked is None:
        return spatial - set(options.model.on_request)
    asked = [asked] if isinstance(asked, str) else list(asked)
    for name in asked:
        choice(
            f"variable of method={options['method']!r}:",
            name,
            ["all", *dims, "endmembers", "objective"],
        )
    return spatial if "all" in asked else spatial & {"abundances", *asked}


def choose(options: Options, inputs: Iterable[Any]) -> Destination | None:
    if (place := options.store) is None:
        return None
    for source in (one for sources in inputs for one in np.ravel(sources)):
        if isinstance(source, str | os.PathLike) and place.contains(source := Location.of(source)):
            raise ValueError(f"{place} would overwrite the input {source}. Choose another path.")
    if is_geotiff(place):
        return GeoTiff(place, options["overwrite"])
    if repr(place).lower().endswith(_OTHER_FORMATS):
        raise ValueError(
            f"{place} names a format that xglmm does not write. End the path in .zarr or .tif."
        )
    return ResultStore(place, options["zarr_format"], options["overwrite"])


def deliver(
    result: xr.Dataset, spatial: Collection[str], output: Destination | None, scheduler: Scheduler
) -> xr.Dataset:
    maps = _small_maps(result, scheduler)
    if isinstance(output, ResultStore):
        small = [str(name) for name, array in result.data_vars.items() if "y" not in array.dims]
        result = output.write(result, [*spatial, *small], scheduler)
    result = result.assign(maps)
    if isinstance(output, GeoTiff):
        output.write(result, scheduler)
    return result


def _small_maps(result: xr.Dataset, scheduler: Scheduler) -> dict[Hashable, xr.Variable]:
    """In memory, where they outlast the cluster and any later run into the same store."""
    maps = {
        name: array.variable
        for name, array in result.data_vars.items()
        if array.chunks and not {"band", "band_group"} & set(array.dims)
    }
    if sum(variable.nbytes for variable in maps.values()) > _LARGEST_LOAD:
        return {}
    loaded = scheduler.compute(*(variable.data for variable in maps.values()))
    return {
        name: variable.copy(data=np.ascontiguousarray(values))
        for (name, variable), values in zip(maps.items(), loaded, strict=True)
    }
