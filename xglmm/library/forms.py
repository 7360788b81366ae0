"""Spectra in a DataArray, a DataFrame or a plain array, turned to (band, endmember)."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xglmm._messages import listed, warn
from xglmm.library.classes import warn_of_merging
from xglmm.library.titles import (
    BAND_LABEL,
    BAND_NAME,
    CIRCUMSTANCE,
    GOOD_BAND_TITLE,
    NAME_TITLE,
    PERCENT,
    QUANTITY,
    WAVELENGTH_AS_TITLE,
    WAVELENGTH_NAME,
    WAVENUMBER,
    WIDTH_NAME,
    are_band_numbers,
    is_bookkeeping,
    is_label,
    matching,
    uncertainties,
)

# The titles of a DataFrame's columns that describe the bands, by the coordinate that each gives.
_ABOUT_BANDS = {
    "wavenumber": WAVENUMBER,
    "wavelength": WAVELENGTH_NAME,
    "fwhm": WIDTH_NAME,
    "good_band": GOOD_BAND_TITLE,
    "band": BAND_NAME,
}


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
    """The columns are sorted out by their titles, as those of a table in a file are."""
    has_wavelengths = matching(WAVELENGTH_NAME, [frame.index.name, *frame.select_dtypes("number")])
    across = None if has_wavelengths else _bands_across(frame.columns)
    spectra = _from_rows(frame, *across) if across else _from_columns(frame, band_count)
    warn_of_merging(spectra["endmember"].values, "If they are not one, rename them.")
    return spectra


def _bands_across(columns: pd.Index) -> tuple[np.ndarray, np.ndarray] | None:
    """Which titles are wavelengths, or else labels of bands, and those; None if under two are."""
    titles = pd.Series(columns.map(str), dtype=object)
    undecorated = titles.map(lambda title: (m := WAVELENGTH_AS_TITLE.fullmatch(title)) and m[1])
    for texts in (titles, undecorated):
        numbers = pd.to_numeric(texts, errors="coerce")
        if numbers.count() > 1 and not are_band_numbers(numbers.dropna()):
            return numbers.notna().to_numpy(), numbers.dropna().to_numpy()
    is_band = np.array([is_label(title) for title in titles], dtype=bool)
    # Spectra are called "red" and "green" too, but not "nir".
    is_sensors = any(BAND_LABEL.fullmatch(each) or "ir" in each.lower() for each in titles[is_band])
    return (is_band, titles[is_band].to_numpy()) if is_band.sum() > 1 and is_sensors else None


def _from_columns(frame: pd.DataFrame, band_count: int | None) -> xr.DataArray:
    coords = {}
    # An index that pandas made only counts rows, also after some have been dropped.
    is_counter = frame.index.dtype.kind == "i" and (frame.empty or are_band_numbers(frame.index))
    if not is_counter:
        title = [frame.index.name]
        found = (name for name, pattern in _ABOUT_BANDS.items() if matching(pattern, title))
        coords[next(found, "band")] = frame.index.to_numpy()
    for coordinate, pattern in _ABOUT_BANDS.items():
        if described := matching(pattern, frame.columns):
            coords[coordinate] = frame.loc[:, frame.columns == described[0]].iloc[:, 0].to_numpy()
            frame = frame.drop(columns=described)
    if (wavenumbers := coords.pop("wavenumber", None)) is not None:
        coords.setdefault("wavelength", 1e7 / wavenumbers.astype(float))
    values = _as_floats(frame)
    titles = [str(title) for title in frame.columns]
    kept = _spectra_among(titles, values)
    values[:, [bool(PERCENT.search(title)) for title in titles]] /= 100
    spectra = _from_array(values[:, kept], None if "wavelength" in coords else band_count)
    along_band = {name: ("band", each) for name, each in coords.items()}
    return spectra.assign_coords({**along_band, "endmember": _names(frame.columns[kept])})


def _spectra_among(titles: list[str], values: np.ndarray) -> list[int]:
    kept = [n for n, title in enumerate(titles) if not is_bookkeeping(title, values[:, n])]
    spreads = [kept[n] for n in uncertainties([titles[n] for n in kept])]
    if spreads:
        warn(
            f"Left out {listed(titles[n] for n in spreads)} as uncertainties. "
            "If they are spectra, rename them."
        )
    return [n for n in kept if n not in spreads]


def _names(titles: pd.Index) -> np.ndarray:
    """A heading that only repeats what was measured names nothing, and so merges nothing."""
    names = titles.to_numpy().copy()
    for n in np.flatnonzero(titles.duplicated(keep=False)):
        if QUANTITY.fullmatch(str(names[n])):
            names[n] = f"endmember_{n + 1}"
    return names


def _from_rows(frame: pd.DataFrame, is_band: np.ndarray, bands: np.ndarray) -> xr.DataArray:
    """A spectrum a row, named by the index, or else by the first column of text that may name."""
    metadata = frame.loc[:, ~is_band]
    texts = [
        column
        for title, column in metadata.select_dtypes(exclude="number").items()
        if column.is_unique or not CIRCUMSTANCE.fullmatch(str(title))
    ]
    texts.sort(key=lambda column: not NAME_TITLE.fullmatch(str(column.name)))
    by_index = not texts or not pd.api.types.is_numeric_dtype(frame.index)
    names = frame.index if by_index else texts[0]
    coords = {str(key): ("endmember", column.to_numpy()) for key, column in metadata.items()}
    coords |= {"band": ("band", bands), "endmember": ("endmember", names.to_numpy())}
    return _from_array(frame.loc[:, is_band].T, None).assign_coords(coords)
