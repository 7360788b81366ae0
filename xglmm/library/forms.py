"""Spectra in a DataArray, a DataFrame or a plain array, turned to (band, endmember)."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xglmm._messages import listed
from xglmm.library.titles import (
    BAND_LABEL,
    BAND_NAME,
    WAVELENGTH_NAME,
    WIDTH_NAME,
    are_band_numbers,
    matching,
)


def as_spectra(endmembers: Any, band_count: int | None) -> xr.DataArray:
    if isinstance(endmembers, xr.DataArray):
        return _from_labelled(endmembers, band_count)
    if isinstance(endmembers, pd.DataFrame):
        return _from_frame(endmembers, band_count)
    return _from_array(endmembers, band_count)


def _from_array(endmembers: Any, band_count: int | None) -> xr.DataArray:
    values = _as_floats(endmembers)
    if values.ndim != 2:
        raise ValueError(
            f"Endmembers must be a 2-D array (band, endmember), but the shape is {values.shape}. "
            "Stack the spectra as columns, with numpy.column_stack."
        )
    rows, columns = values.shape
    if rows != band_count and columns == band_count:
        raise ValueError(
            f"The endmembers look transposed: their shape is {values.shape} and the cube has "
            f"{band_count} bands. Pass one spectrum a column, with endmembers.T."
        )
    return xr.DataArray(values, dims=("band", "endmember"))


def _as_floats(values: Any) -> np.ndarray:
    try:
        if np.iscomplexobj(values):
            raise TypeError("they are complex")
        return np.ma.filled(np.ma.array(values, dtype=float, copy=True), np.nan)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"Endmembers must be real numbers in a DataArray, a DataFrame or a (band, endmember) "
            f"array, which this {type(values).__name__} is not ({error}). "
            "Read a file with xglmm.open_endmembers."
        ) from error


def _from_labelled(spectra: xr.DataArray, band_count: int | None) -> xr.DataArray:
    if spectra.ndim == 1:
        spectra = spectra.expand_dims("endmember", axis=1)
    if spectra.ndim != 2:
        raise ValueError(
            f"Endmembers must have two dimensions, band and endmember, but these have "
            f"({listed(spectra.dims)}). If this is the cube, pass it first; if not, select or "
            "stack the others."
        )
    band = _band_dimension(spectra, band_count)
    (endmember,) = (dim for dim in spectra.dims if dim != band)
    spectra = spectra.transpose(band, endmember).compute()
    renamed = {band: "band", endmember: "endmember"}
    # A dimension's own coordinate follows its new name, unless another coordinate has that name.
    names = {
        old: new for old, new in renamed.items() if new not in spectra.coords and _is_plain(old)
    }
    coords = {
        names.get(name, name): (renamed[coord.dims[0]], coord.values, coord.attrs)
        for name, coord in spectra.coords.items()
        if coord.ndim == 1 and not isinstance(spectra.indexes.get(name), pd.MultiIndex)
    }
    library = xr.DataArray(
        _as_floats(spectra.values), coords, ("band", "endmember"), spectra.name, spectra.attrs
    )
    library.encoding = {key: value for key, value in spectra.encoding.items() if key == "source"}
    return library


def _is_plain(dimension: Hashable) -> bool:
    return not WAVELENGTH_NAME.fullmatch(str(dimension))


def _band_dimension(spectra: xr.DataArray, band_count: int | None) -> Hashable:
    first, second = spectra.dims
    if "endmember" in spectra.dims:
        return second if first == "endmember" else first
    for name in (*spectra.dims, *spectra.coords):
        is_spectral = WAVELENGTH_NAME.fullmatch(str(name)) or BAND_NAME.fullmatch(str(name))
        if is_spectral and spectra[name].ndim == 1:
            return spectra[name].dims[0]
    return second if spectra.sizes[first] != band_count == spectra.sizes[second] else first


def _from_frame(frame: pd.DataFrame, band_count: int | None) -> xr.DataArray:
    if not matching(WAVELENGTH_NAME, [frame.index.name, *frame.select_dtypes("number")]):
        titles = pd.Series(frame.columns.map(str))
        numbers = pd.to_numeric(titles, errors="coerce")
        if numbers.count() > 1 and not are_band_numbers(numbers.dropna()):
            return _from_rows(frame, numbers.notna().to_numpy(), numbers.dropna().to_numpy())
        is_label = np.array([bool(BAND_LABEL.fullmatch(title)) for title in titles])
        if is_label.sum() > 1:
            return _from_rows(frame, is_label, titles[is_label].to_numpy())
    coords = {}
    # An index that pandas made only counts rows, also after some have been dropped.
    is_counter = frame.index.dtype.kind == "i" and (frame.empty or are_band_numbers(frame.index))
    if not is_counter:
        coords["wavelength" if matching(WAVELENGTH_NAME, [frame.index.name]) else "band"] = (
            frame.index.to_numpy()
        )
    patterns = {"wavelength": WAVELENGTH_NAME, "fwhm": WIDTH_NAME, "band": BAND_NAME}
    for coordinate, pattern in patterns.items():
        if found := matching(pattern, frame.columns):
            coords[coordinate] = frame[found[0]].to_numpy()
            frame = frame.drop(columns=found)
    spectra = _from_array(frame, None if "wavelength" in coords else band_count)
    along_band = {name: ("band", values) for name, values in coords.items()}
    return spectra.assign_coords({**along_band, "endmember": frame.columns.to_numpy()})


def _from_rows(frame: pd.DataFrame, is_band: np.ndarray, bands: np.ndarray) -> xr.DataArray:
    """A spectrum a row, named by the index or else by the first column of text."""
    metadata = frame.loc[:, ~is_band]
    text = metadata.select_dtypes(exclude="number")
    by_index = text.empty or not pd.api.types.is_numeric_dtype(frame.index)
    names = frame.index if by_index else text.iloc[:, 0]
    coords = {str(key): ("endmember", column.to_numpy()) for key, column in metadata.items()}
    coords |= {"band": ("band", bands), "endmember": ("endmember", names.to_numpy())}
    return _from_array(frame.loc[:, is_band].T, None).assign_coords(coords)
