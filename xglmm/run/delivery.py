"""Where a result goes: a Zarr store, a GeoTIFF, or just back to the caller."""

from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from typing import Any

import xarray as xr

from xglmm._arguments import choice
from xglmm._messages import misuse
from xglmm.cube.scene import Scene
from xglmm.fitting.options import Options
from xglmm.io import cog
from xglmm.methods.method import solver_of
from xglmm.result.variables import COMMON_DIMS
from xglmm.scheduler import Scheduler
from xglmm.storage import destination
from xglmm.storage.destination import Destination
from xglmm.storage.draft import write_group
from xglmm.storage.identity import Identity, origins_of
from xglmm.storage.location import Location, PathLike, StorageOptions, explaining_refusal
from xglmm.storage.reading import RESULT

_OTHER_FORMATS = (".nc", ".nc4", ".h5", ".hdf5", ".hdr", ".img", ".mat", ".csv", ".png", ".zip")
# In bytes: the maps that are returned in memory. A judgement of what any laptop can spare.
LARGEST_LOAD = 512 * 2**20


def stored(
    maps: xr.Dataset, source: Any, store: PathLike | None, overwrite: bool, options: StorageOptions
) -> xr.Dataset:
    """Lazy `maps` that come from `source`, as they are read from `store` if there is one."""
    if store is None:
        return maps
    place = Location.of(store, options)
    _check_path(place, [source])
    if _is_geotiff(place):
        raise ValueError(f"{place} must end in .zarr. To make GeoTIFFs of that, use export.")
    with Destination.claimed(place, RESULT, Scheduler.active(), overwrite) as output:
        return write_group(output, maps.assign(_as_numbers(maps)))


def _as_numbers(maps: xr.Dataset) -> dict[Hashable, xr.Variable]:
    """Flags and dates as xarray reads them back. Only numbers are written a block at a time."""
    found = {}
    for name, array in maps.items():
        if array.dtype.kind == "b":
            found[name] = array.astype("i1").assign_attrs(dtype="bool").variable
        elif array.dtype.kind == "M":
            counts = array.astype("i8").assign_attrs(units="nanoseconds since 1970-01-01")
            found[name] = counts.variable
    return found


def _check_path(place: Location, given: Sequence[Any]) -> None:
    for origin in (one for data in given for one in origins_of(data)):
        for file in origin.files:
            if place.contains(Location.of(file.url)):
                raise ValueError(f"{place} would overwrite the input {file}. Choose another path.")
    if repr(place).lower().endswith(_OTHER_FORMATS):
        raise ValueError(
            f"{place} names a format that xglmm does not write. End the path in .zarr or .tif."
        )


def check_output(options: Options, scene: Scene, method: str, given: Sequence[Any]) -> set[str]:
    """Returns the maps that are to be stored. `given` are the cube and the library."""
    if (place := options.store) is None:
        return set()
    _check_path(place, [*given, options["mask"]])
    if options["append_dim"] and (_is_geotiff(place) or not keeps_grid(scene)):
        raise misuse(
            "$append_dim adds images to a Zarr store on their grid. It takes no GeoTIFF, no "
            "separate spectra, and no swath that is placed on a map of its own.",
            append_dim=...,
        )
    if not _is_geotiff(place):
        return _stored_maps(method, options["variables"])
    if scene.samples:
        raise ValueError("Spectra with no y and x make no GeoTIFF. End the path in .zarr.")
    if options["variables"] is not None:
        raise ValueError("A GeoTIFF holds only the abundances. For variables, use a Zarr store.")
    return {"abundances"}


def _stored_maps(method: str, asked: str | Sequence[str] | None) -> set[str]:
    dims = {**COMMON_DIMS, **solver_of(method).output_dims(())}
    maps = {name for name in dims if "y" in dims[name]}
    if asked is None:
        return maps - set(solver_of(method).on_request)
    asked = [asked] if isinstance(asked, str) else list(asked)
    for name in asked:
        choice(f"variable of {method!r}:", name, ["all", *dims, "endmembers", "objective"])
    return maps if "all" in asked else maps & {"abundances", *asked}


def check_replaceable(options: Options) -> None:
    """As claiming the output would, but it writes nothing."""
    if place := options.store:
        with explaining_refusal(place, "store"):
            if _is_geotiff(place):
                cog.check_replaceable(place, options["overwrite"])
            else:
                destination.check_replaceable(place, RESULT, options["overwrite"])


def _is_geotiff(place: Location) -> bool:
    return repr(place).lower().endswith((".tif", ".tiff"))


def keeps_grid(scene: Scene) -> bool:
    return not scene.samples and "lookup_table" not in scene.cube.attrs


def on_its_grid(result: xr.Dataset, scene: Scene, options: StorageOptions) -> xr.Dataset:
    """From the scene's rows and columns to the samples' own dimensions, or to EMIT's map."""
    if scene.samples:
        return scene.samples.restored(result)
    if "lookup_table" in (cube := scene.cube).attrs:
        from xglmm.io.cubes.emit import place_on_map  # with every reader, which few runs need

        table = cube.encoding.get("lookup_table", cube.attrs["lookup_table"])
        return place_on_map(result, table, options)
    return result


@dataclass(frozen=True)
class Delivery:
    """For the length of a run: the output is this run's, and the inputs are watched."""

    options: Options
    scene: Scene
    scheduler: Scheduler
    output: Destination | cog.GeoTiff | None
    # The maps that are written. The small variables always are.
    stored: set[str]
    inputs: Identity

    @classmethod
    @contextmanager
    def claimed(
        cls, options: Options, scene: Scene, scheduler: Scheduler, method: str, given: Sequence[Any]
    ) -> Iterator["Delivery"]:
        """`given` are the cube and the library."""
        names, place = check_output(options, scene, method, given), options.store
        read = given[0], options["mask"], *options.settings.values()
        inputs = Identity.of(
            one for data in read for one in origins_of(data, options["storage_options"])
        )
        claim: Any = nullcontext()
        if place and _is_geotiff(place):
            claim = cog.GeoTiff.claimed(place, options["overwrite"], "store")
        elif place:
            how = options["overwrite"], options["zarr_format"], bool(options["append_dim"])
            claim = Destination.claimed(place, RESULT, scheduler, *how)
        with claim as output:
            yield cls(options, scene, scheduler, output, names, inputs)

    def deliver(self, result: xr.Dataset) -> xr.Dataset:
        """Write it, and return it with its maps in memory."""
        small = [name for name, array in result.data_vars.items() if "y" not in array.dims]
        result = on_its_grid(result, self.scene, self.options["storage_options"])
        maps = self.small_maps(result)
        self.inputs.check()
        if isinstance(self.output, Destination):
            names = [name for name in result.data_vars if name in (*self.stored, *small)]
            chosen = result.drop_vars(set(result.data_vars) - set(names))
            written = write_group(self.output, chosen, self.inputs)
            result = result.assign({n: written[n].variable for n in names if result[n].chunks})
        result = result.assign(maps)
        if isinstance(self.output, cog.GeoTiff):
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
