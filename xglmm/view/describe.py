"""What xglmm understands of a file. No pixel is read."""

from collections import Counter
from typing import Any

import numpy as np
import xarray as xr
from dask.utils import format_bytes

from xglmm import _wording as wording
from xglmm._messages import listed
from xglmm._storage import PathLike, StorageOptions, redact
from xglmm._wording import counted
from xglmm.io.cubes import open_cube
from xglmm.io.libraries import open_endmembers
from xglmm.view.describe_rows import Rows, band_rows, endmember_names, grid_rows, span
from xglmm.view.describe_stored import stored_rows

# A reader says one of these if the file is not its kind at all, rather than a faulty one.
_NOT_A_CUBE = ("not a cube in a known format", "Found no cube", "open_endmembers")
_NOT_A_LIBRARY = ("not a spectral library", "holds no library")
_MOST_COLUMNS = 12


def describe(
    file: PathLike, storage_options: StorageOptions = None, variable: str | None = None
) -> str:
    """A few lines on a cube, a library, a result or a checkpoint."""
    if (stored := stored_rows(file, storage_options)) is not None:
        return wording.table(stored)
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
    yield from grid_rows(cube, "band")
    yield from band_rows(cube, "flagged bad")
    yield "size", f"{format_bytes(cube.nbytes)} as {cube.dtype}"
    for label, key in (("scale", "scale"), ("offset", "offset"), ("no data", "fill")):
        if (applied := cube.attrs.get(f"applied_{key}")) is not None:
            each = ", ".join(f"{value:g}" for value in np.ravel(applied))
            yield label, each if key == "fill" else span(applied)
        elif key != "offset":
            yield label, "none declared"
    if units := cube.attrs.get("units"):
        yield "units", units
    if "lookup_table" in cube.attrs:
        yield "map", "results are placed on the map by the product's lookup table"


def _library(library: xr.DataArray) -> Rows:
    yield "library", library.attrs.get("format", "several formats")
    yield "endmembers", endmember_names(library)
    if classes := Counter(library.attrs.get("member_classes", ())):
        repeated = [name for name, count in classes.items() if count > 1]
        yield "classes", f"spectra that share a name are averaged: {listed(repeated)}"
    yield from band_rows(library, "with gaps")
    yield "values", span(library.values, digits=4)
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
