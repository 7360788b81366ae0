"""What xglmm understands of a file. No pixel is read."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from dask.utils import format_bytes

from xglmm import _wording as wording
from xglmm._messages import listed
from xglmm._storage import Location, PathLike, StorageOptions, redact
from xglmm._wording import counted
from xglmm.cube.ground import Ground
from xglmm.engine import checkpoint
from xglmm.engine.scheduler import Scheduler
from xglmm.io import results
from xglmm.io.cog import GeoTiff
from xglmm.io.cubes import open_cube
from xglmm.io.libraries import open_endmembers

Rows = Iterator[tuple[str, str]]

# A reader says one of these if the file is not its kind at all, rather than a faulty one.
_NOT_A_CUBE = ("not a cube in a known format", "Found no cube", "open_endmembers")
_NOT_A_LIBRARY = ("not a spectral library", "holds no library")
_MOST_COLUMNS = 12


def describe(
    file: PathLike, storage_options: StorageOptions = None, variable: str | None = None
) -> str:
    """A few lines on a cube, a library, a result or a checkpoint."""
    place = Location.of(file, storage_options)
    attributes = place.attributes()
    if results.VERSION_KEY in attributes:
        return wording.table(_result(file, storage_options))
    if checkpoint.VERSION_KEY in attributes:
        return wording.table(_checkpoint(place))
    options: dict[str, Any] = {"variable": variable, "storage_options": storage_options}
    try:
        cube = open_cube(file, **options)
    except ValueError as error:
        if "is an unmixing result" in str(error):
            return wording.table(
                [("result", "saved by other means than store=; open it with xarray")]
            )
        if not any(phrase in str(error) for phrase in _NOT_A_CUBE):
            raise
        return wording.table(_library(_open_library(file, options)))
    if cube.attrs["format"] == "GeoTIFF" and GeoTiff(place, overwrite=False).is_ours():
        return wording.table(_exported(cube))
    return wording.table(_cube(cube))


def _open_library(file: PathLike, options: dict[str, Any]) -> xr.DataArray:
    try:
        return open_endmembers(file, **options)
    except (ValueError, FileNotFoundError) as error:
        if any(phrase in str(error) for phrase in _NOT_A_LIBRARY):
            raise ValueError(
                f"{redact(file)} is not a cube, a spectral library or a result in a format that "
                "xglmm reads. An ENVI file needs its .hdr beside it."
            ) from error
        raise ValueError(f"Found no cube or result, and as a library: {error}") from error


def _cube(cube: xr.DataArray) -> Rows:
    yield "cube", cube.attrs["format"]
    yield from _grid(cube, "band")
    yield from _bands(cube, "flagged bad")
    yield "size", f"{format_bytes(cube.nbytes)} as {cube.dtype}"
    for label, key in (("scale", "scale"), ("offset", "offset"), ("no data", "fill")):
        if (applied := cube.attrs.get(f"applied_{key}")) is not None:
            each = ", ".join(f"{value:g}" for value in np.ravel(applied))
            yield label, each if key == "fill" else _span(applied)
        elif key != "offset":
            yield label, "none declared"
    if units := cube.attrs.get("units"):
        yield "units", units
    if "lookup_table" in cube.attrs:
        yield "map", "results are placed on the map by the product's lookup table"


def _library(library: xr.DataArray) -> Rows:
    yield "library", library.attrs.get("format", "several formats")
    yield "endmembers", _names(library)
    if classes := Counter(library.attrs.get("member_classes", ())):
        repeated = [name for name, count in classes.items() if count > 1]
        yield "classes", f"spectra that share a name are averaged: {listed(repeated)}"
    yield from _bands(library, "with gaps")
    yield "values", _span(library.values, digits=4)
    names = library["endmember"].values.tolist()
    columns = [
        (name, list(dict.fromkeys(map(str, coord.values))))
        for name, coord in library.coords.items()
        if coord.dims == ("endmember",) and coord.values.tolist() != names
    ]
    for name, values in columns[:_MOST_COLUMNS]:
        shown = listed((value[:40] + "…" * (len(value) > 40) for value in values), 6)
        yield "column", f"{name}, {counted(len(values), 'value')}: {shown}"
    if rest := columns[_MOST_COLUMNS:]:
        yield "more columns", listed((name for name, _ in rest), 30)


def _result(file: PathLike, options: StorageOptions) -> Rows:
    try:
        result = results.open_result(file, storage_options=options)
    except ValueError as error:
        yield "result", f"cannot be opened. {error}"
        return
    yield "result", wording.outcome(result.attrs, result["objective"].count("iteration").compute())
    yield from _grid(result["abundances"], "endmember")
    yield "endmembers", _names(result)
    yield from _bands(result, "left out")
    for name, array in result.data_vars.items():
        if "iteration" not in array.dims:
            dims = ", ".join(map(str, array.dims))
            yield "variable", f"{name} ({dims}), {format_bytes(array.nbytes)}"
    yield from (("setting", f"{key} = {text}") for key, text in wording.settings(result.attrs))
    yield from (("warning", line) for line in wording.recorded_warnings(result.attrs))


def _exported(maps: xr.DataArray) -> Rows:
    yield "result", "abundances as a GeoTIFF"
    yield from _grid(maps, "band")
    yield "bands", f"{maps.sizes['band']:,}: {listed(maps['band'].values)}"


def _checkpoint(root: Location) -> Rows:
    yield "checkpoint", "the state of a run, not a result. Repeat the run's call to resume it."
    slices = [name for name in root.children() if name.startswith("slice-")]
    for name in sorted(slices, key=lambda name: (len(name), name)):
        done = len(checkpoint.Checkpoint(root / name, Scheduler(1, 0)).history())
        yield name, f"saved after {counted(done, 'iteration')}" if done else "nothing saved yet"


def _grid(maps: xr.DataArray, layers: str) -> Rows:
    ground = Ground.of(maps)
    stack = {dim: size for dim, size in maps.sizes.items() if dim not in ("y", "x", layers)}
    yield "scene", wording.extent(ground.rows, ground.columns, stack)
    yield "grid", str(ground)
    if ground.crs:
        x, y = ground.corners
        yield "bounds", f"x {_span(x, digits=10)}, y {_span(y, digits=10)}"


def _bands(data: xr.DataArray | xr.Dataset, not_good: str) -> Rows:
    text = f"{data.sizes['band']:,}"
    if "good_band" in data.coords and (bad := np.count_nonzero(~data["good_band"].values)):
        text += f", of which {bad:,} {not_good}"
    yield "bands", text
    if "wavelength" in data.coords:
        wavelengths = data["wavelength"].values
        order = "" if (np.diff(wavelengths) > 0).all() else ", not in rising order"
        yield "wavelengths", f"{_span(wavelengths)} nm{order}"
    else:
        yield "wavelengths", "none"
    if "fwhm" in data.coords:
        yield "FWHM", f"{_span(data['fwhm'].values, digits=3)} nm"
    if "band" in data.coords and data["band"].dtype.kind in "OUT":
        yield "band labels", listed(data["band"].values)


def _names(data: xr.DataArray | xr.Dataset) -> str:
    return f"{data.sizes['endmember']:,}: {listed(data['endmember'].values)}"


def _span(values: Any, digits: int = 6) -> str:
    known = np.asarray(values, float)[np.isfinite(values)]
    ends = (known.min(), known.max()) if known.size else ()
    texts = (f"{float(f'{end:.{digits}g}'):.15g}" for end in ends)
    return " to ".join(dict.fromkeys(texts)) or "unknown"
