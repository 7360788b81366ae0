"""What xglmm understands of a file. No pixel is read."""

from collections import Counter
from typing import Any

import numpy as np
import xarray as xr
from dask.utils import format_bytes

from xglmm import _wording as wording
from xglmm._messages import Message, listed, recording_warnings
from xglmm._wording import counted
from xglmm.cube import sensors
from xglmm.io.cubes import holds_cube, open_cube
from xglmm.io.libraries import holds_library, open_endmembers
from xglmm.io.libraries.netcdf import root_attributes
from xglmm.library.bands import Bands
from xglmm.library.classes import members
from xglmm.storage.location import PathLike, StorageOptions, redact
from xglmm.storage.reading import RESULT
from xglmm.view.describe_rows import Rows, band_rows, endmember_names, grid_rows, span
from xglmm.view.describe_stored import stored_rows

# A judgement: so many columns in detail keep the description on one screen.
_MOST_COLUMNS = 12


def describe(
    file: PathLike,
    storage_options: StorageOptions = None,
    variable: str | None = None,
    **reading: Any,
) -> str:
    """A few lines on a cube, a library or one of our stores. `reading` is for `open_endmembers`."""
    return wording.table(_rows(file, storage_options, variable, reading))


def _rows(
    file: PathLike, options: StorageOptions, variable: str | None, reading: dict[str, Any]
) -> Rows:
    if (stored := stored_rows(file, options)) is not None:
        yield from stored
    elif holds_cube(file, options, variable):
        yield from _cube(open_cube(file, variable=variable, storage_options=options))
    elif RESULT.version_key in root_attributes(file, options):
        yield "result", "saved by other means than store=; open it with xarray"
    elif holds_library(file, options, variable):
        try:
            with recording_warnings(withheld=True) as withheld:
                library = open_endmembers(
                    file, variable=variable, storage_options=options, **reading
                )
        except (ValueError, FileNotFoundError) as error:
            said = Message("Found no cube or result, and as a library:", Message.of(error))
            raise ValueError(said) from error
        yield from _library(library)
        yield from (("warning", message) for message in withheld)
    else:
        raise ValueError(
            f"{redact(file)} is not a cube, a spectral library or a result in a format that "
            "xglmm reads. An ENVI file needs its .hdr beside it."
        )


def _cube(cube: xr.DataArray) -> Rows:
    yield "cube", cube.attrs["format"]
    yield from grid_rows(cube, "band")
    yield from band_rows(cube, "flagged bad")
    yield from _each_band(Bands.of(cube, "cube"))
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


def _each_band(bands: Bands) -> Rows:
    """How a sensor's bands were understood."""
    if not bands.labels or (sensor := bands.sensor or sensors.likeliest(bands.labels)) is None:
        return
    how = "as it is named" if bands.declared else "a guess from the labels"
    yield "sensor", f"{sensor.title}, {how}"
    known = zip(bands.labels, bands.on(sensor), strict=True)
    for at, (label, band) in enumerate(known):
        centre = band.centre if bands.centres is None else bands.centres[at]
        width = band.fwhm if bands.widths is None else bands.widths[at]
        unused = "" if band.surface else ", not used"
        yield f"  {label}", f"{band.common_name}, {centre:g} nm, {width:g} nm wide{unused}"


def _library(library: xr.DataArray) -> Rows:
    yield "library", library.attrs.get("format", "several formats")
    yield from library.encoding.get("layout", ())
    yield "endmembers", endmember_names(library)
    classes = Counter(members(library)["member_of"].values)
    if repeated := [name for name, count in classes.items() if count > 1]:
        yield "classes", f"each the mean of several spectra: {listed(repeated)}"
    yield from band_rows(library, "with gaps")
    yield "values", span(library.values, digits=4)
    columns = [
        (name, list(dict.fromkeys(map(str, values))))
        for name, values in library.encoding["columns"].items()
        if name != "endmember"
    ]
    for name, values in columns[:_MOST_COLUMNS]:
        shown = listed((value[:40] + "…" * (len(value) > 40) for value in values), 6)
        yield "column", f"{name}, {counted(len(values), 'value')}: {shown}"
    if rest := columns[_MOST_COLUMNS:]:
        yield "more columns", listed((name for name, _ in rest), len(rest))
