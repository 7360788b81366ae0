"""Where a result goes: a Zarr store, a GeoTIFF, or just back to the caller."""

import os
from collections.abc import Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import Any

import numpy as np
import xarray as xr

from xglmm._arguments import choice
from xglmm.cube.scene import Scene
from xglmm.fitting.options import Options
from xglmm.io.cog import GeoTiff
from xglmm.io.cubes.emit import place_on_map
from xglmm.methods import solver_of
from xglmm.result.variables import OutputDims
from xglmm.scheduler import Scheduler
from xglmm.storage.identity import Stamp
from xglmm.storage.location import Location
from xglmm.storage.results import ResultStore

Destination = ResultStore | GeoTiff

_OTHER_FORMATS = (".nc", ".nc4", ".h5", ".hdf5", ".hdr", ".img", ".mat", ".csv", ".png", ".zip")
LARGEST_LOAD = 512 * 2**20


def is_geotiff(place: Location) -> bool:
    return repr(place).lower().endswith((".tif", ".tiff"))


def stored_names(options: Options, method: str, dims: OutputDims) -> set[str]:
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
        return spatial - set(solver_of(method).on_request)
    asked = [asked] if isinstance(asked, str) else list(asked)
    for name in asked:
        choice(f"variable of method={method!r}:", name, ["all", *dims, "endmembers", "objective"])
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


class Delivery:
    """The way from a result on the scene's rows and columns to the user."""

    def __init__(
        self,
        options: Options,
        scene: Scene,
        scheduler: Scheduler,
        sources: Sequence[Any],
        method: str,
        dims: OutputDims,
    ) -> None:
        """`sources` are the files that the cube, and then any other input, came from."""
        self.options, self.scene, self.scheduler = options, scene, scheduler
        self.source, self.stored = sources[0], stored_names(options, method, dims)
        self.output = choose(options, sources)
        if scene.samples and isinstance(self.output, GeoTiff):
            raise ValueError("Spectra with no y and x make no GeoTIFF. End the path in .zarr.")
        if options["append_dim"] and not (isinstance(self.output, ResultStore) and self.keeps_grid):
            raise ValueError(
                "append_dim adds images to a Zarr store on their grid. It takes no GeoTIFF, no "
                "separate spectra, and no swath that is placed on a map of its own."
            )

    @property
    def keeps_grid(self) -> bool:
        return not self.scene.samples and "lookup_table" not in self.scene.cube.attrs

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """For the length of a run: the output is this run's, and the input is watched."""
        self.stamp = Stamp.of(self.source, self.options["storage_options"])
        if self.output is None:
            claim: Any = nullcontext()
        elif isinstance(self.output, ResultStore):
            claim = self.output.claimed(self.scheduler, append=bool(self.options["append_dim"]))
        else:
            claim = self.output.claimed(self.scheduler)
        with claim:
            yield

    def on_its_grid(self, result: xr.Dataset) -> xr.Dataset:
        if self.scene.samples:
            return self.scene.samples.restored(result)
        if "lookup_table" in (cube := self.scene.cube).attrs:
            table = cube.encoding.get("lookup_table", cube.attrs["lookup_table"])
            return place_on_map(result, table, self.options["storage_options"])
        return result

    def deliver(self, result: xr.Dataset) -> xr.Dataset:
        """Write it, and return it with its maps in memory."""
        small = [str(name) for name, array in result.data_vars.items() if "y" not in array.dims]
        result = self.on_its_grid(result)
        maps = self.small_maps(result)
        self.stamp.check()
        if isinstance(self.output, ResultStore):
            result = self.output.write(result, [*self.stored, *small], self.scheduler, self.stamp)
        result = result.assign(maps)
        if isinstance(self.output, GeoTiff):
            self.output.write(result, self.scheduler)
        return result

    def small_maps(self, result: xr.Dataset) -> dict[Hashable, xr.Variable]:
        """In memory, where they outlast the cluster and any later run into the same store."""
        maps = {
            name: array.variable
            for name, array in result.data_vars.items()
            if array.chunks and not {"band", "band_group"} & set(array.dims)
        }
        if sum(variable.nbytes for variable in maps.values()) > LARGEST_LOAD:
            return {}
        loaded = self.scheduler.load(*(variable.data for variable in maps.values()))
        return {
            name: variable.copy(data=values)
            for (name, variable), values in zip(maps.items(), loaded, strict=True)
        }
