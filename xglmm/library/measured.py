"""Spectra taken from a cube become a library on its bands."""

from collections.abc import Iterable

import numpy as np
import xarray as xr

from xglmm.library.canonical import as_library, declare_gaps
from xglmm.library.classes import group, text_coordinate, without_members


def library_of(
    values: np.ndarray,
    cube: xr.DataArray,
    names: Iterable[str] | None = None,
    classes: Iterable[str] | None = None,
) -> xr.DataArray:
    """Of (band, spectrum) `values` with NaN for gaps; with `classes`, they are the members."""
    labels = without_members(cube).coords  # a cube mixed from a library has that one's
    coords = {name: c.variable for name, c in labels.items() if c.dims == ("band",)}
    coords.pop("good_band", None)
    if names is not None:
        coords["endmember"] = text_coordinate(names)
    spectra = xr.DataArray(values, coords, ("band", "endmember"))
    return as_library(declare_gaps(spectra if classes is None else group(spectra, classes)))


def pixel_name(class_name: str, row: int, column: int, slice_label: str) -> str:
    """That of a member, which tells where it came from."""
    return f"{class_name} at row {row} column {column} {slice_label}".strip()
