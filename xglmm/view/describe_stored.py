"""What xglmm itself has written, described: results, checkpoints and exported GeoTIFFs."""

import xarray as xr
from dask.utils import format_bytes

from xglmm import _wording as wording
from xglmm._messages import listed
from xglmm._storage import Location, PathLike, StorageOptions
from xglmm._wording import counted
from xglmm.engine import checkpoint
from xglmm.engine.scheduler import Scheduler
from xglmm.io import results
from xglmm.io.cog import GeoTiff
from xglmm.io.cubes import open_cube
from xglmm.io.sidecars import split_name
from xglmm.view.describe_rows import Rows, band_rows, endmember_names, grid_rows


def stored_rows(file: PathLike, storage_options: StorageOptions = None) -> Rows | None:
    """The rows that describe one of our stores; None if the place holds something else."""
    place = Location.of(file, storage_options)
    attributes = place.attributes()
    if results.VERSION_KEY in attributes:
        return _result(file, storage_options)
    if checkpoint.VERSION_KEY in attributes:
        return _checkpoint(place)
    is_tiff = split_name(file)[1].lower() in (".tif", ".tiff")
    if is_tiff and place.exists() and GeoTiff(place, overwrite=False).is_ours():
        return _exported(open_cube(file, storage_options=storage_options))
    return None


def _result(file: PathLike, options: StorageOptions) -> Rows:
    try:
        result = results.open_result(file, storage_options=options)
    except ValueError as error:
        yield "result", f"cannot be opened. {error}"
        return
    yield "result", wording.outcome(result.attrs, result["objective"].count("iteration").compute())
    yield from grid_rows(result["abundances"], "endmember")
    yield "endmembers", endmember_names(result)
    yield from band_rows(result, "left out")
    for name, array in result.data_vars.items():
        if "iteration" not in array.dims:
            dims = ", ".join(map(str, array.dims))
            yield "variable", f"{name} ({dims}), {format_bytes(array.nbytes)}"
    yield from (("setting", f"{key} = {text}") for key, text in wording.settings(result.attrs))
    yield from (("warning", line) for line in wording.recorded_warnings(result.attrs))


def _exported(maps: xr.DataArray) -> Rows:
    yield "result", "abundances as a GeoTIFF"
    yield from grid_rows(maps, "band")
    yield "bands", f"{maps.sizes['band']:,}: {listed(maps['band'].values)}"


def _checkpoint(root: Location) -> Rows:
    yield "checkpoint", "the state of a run, not a result. Repeat the run's call to resume it."
    slices = [name for name in root.children() if name.startswith("slice-")]
    for name in sorted(slices, key=lambda name: (len(name), name)):
        done = len(checkpoint.Checkpoint(root / name, Scheduler(1, 0)).history())
        yield name, f"saved after {counted(done, 'iteration')}" if done else "nothing saved yet"
