"""Whatever a user passes as endmembers becomes one kind of array.

A library is a float64 DataArray (band, endmember) in memory, with unique names in `endmember`.
Along `band` it may have `wavelength` and `fwhm` in nm, labels in `band`, and `good_band`, which is
False where some spectrum has no measurement. Only there may a value be NaN.
"""

import unicodedata
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from xglmm._messages import listed, warn
from xglmm.cube.band_metadata import FLAG_NAMES, widths_in_nanometres
from xglmm.cube.wavelengths import to_nanometres
from xglmm.library.classes import group, text_coordinate
from xglmm.library.forms import as_spectra
from xglmm.library.titles import (
    WAVELENGTH_NAME,
    are_band_numbers,
    matching,
)

# What is written for "no measurement" without being declared. USGS writes -1.23e34.
_FILL_VALUES = (-999, -9999, -99999, -32767, -32768)
_LARGEST_DELETED = -1e30
# Marks the flags made here, which describe gaps, from a user's, which also ask for them.
_GOOD_BAND_ATTRS = {"long_name": "every spectrum has a measurement"}


def as_library(endmembers: Any, band_count: int | None = None) -> xr.DataArray:
    """Make a library of a DataArray, a DataFrame or a (band, endmember) array.

    `band_count`, the cube's, serves to recognise unlabelled spectra that are transposed.
    """
    spectra = as_spectra(endmembers, band_count)
    if not spectra.size:
        raise ValueError(
            f"The library is empty: it has {spectra.sizes['endmember']} spectra of "
            f"{spectra.sizes['band']} bands. Check the selection that made it."
        )
    spectra = _checked(_without_fill_values(labelled(spectra)))
    names = spectra["endmember"].values
    _warn_of_near_twins(dict.fromkeys(names))
    return spectra if len(set(names)) == len(names) else _checked(group(spectra, names))


def labelled(spectra: xr.DataArray) -> xr.DataArray:
    """Give (band, endmember) spectra names and wavelengths in nm, and blank their flagged bands."""
    return _without_flagged_bands(_with_names(with_band_coordinates(spectra)))


def without_fill(values: ArrayLike) -> NDArray[np.float64]:
    values = np.asarray(values, dtype=float)
    deleted = np.isfinite(values) & (values < _LARGEST_DELETED)
    return np.where(deleted | np.isin(values, _FILL_VALUES), np.nan, values)


def declare_gaps(spectra: xr.DataArray) -> xr.DataArray:
    """Record in `good_band` that the NaNs of (band, endmember) spectra are missing measurements."""
    good = ~np.isnan(spectra.values).any(axis=1)
    if good.all():
        return spectra.drop_vars("good_band", errors="ignore")
    return spectra.assign_coords(good_band=("band", good, _GOOD_BAND_ATTRS))


def with_band_coordinates(spectra: xr.DataArray) -> xr.DataArray:
    """Put wavelengths and widths, under whatever name and in whatever unit, in nm."""
    along_band = [name for name, coord in spectra.coords.items() if coord.dims == ("band",)]
    sources = (
        ["wavelength"] if "wavelength" in along_band else matching(WAVELENGTH_NAME, along_band)
    )
    if "band" in along_band:
        bands = spectra["band"].values
        if bands.dtype.kind not in "iuf":
            spectra = spectra.assign_coords(band=text_coordinate(bands, "band"))
        elif not sources and not are_band_numbers(bands):
            sources = ["band"]
    if not sources:
        return spectra
    wavelengths = spectra[sources[0]].values.astype(float)
    spectra = spectra.drop_vars(sources[:1])
    if not np.isfinite(wavelengths).all():
        raise ValueError(
            f"Band {np.argmin(np.isfinite(wavelengths)) + 1} of the library has no wavelength. "
            "Give it one, or drop that band."
        )
    if are_band_numbers(wavelengths) and wavelengths.min() <= 1:
        return spectra
    coords = {"wavelength": ("band", to_nanometres(wavelengths), {"units": "nm"})}
    if "fwhm" in along_band:
        widths = spectra["fwhm"].values.astype(float)
        coords["fwhm"] = ("band", widths_in_nanometres(widths, wavelengths), {"units": "nm"})
    return spectra.assign_coords(coords)


def _with_names(spectra: xr.DataArray) -> xr.DataArray:
    names = spectra["endmember"].values
    if names.dtype.kind in "iu" and np.array_equal(names, np.arange(len(names))):
        texts = [spectra[key].values for key in ("name", "names") if key in spectra.coords]
        names = texts[0] if texts else np.full(len(names), "")
    decoded = (name.decode() if isinstance(name, bytes) else name for name in names)
    return spectra.assign_coords(
        endmember=text_coordinate(
            f"endmember_{number}" if pd.isna(name) or name == "" else name
            for number, name in enumerate(decoded, start=1)
        )
    )


def _without_flagged_bands(spectra: xr.DataArray) -> xr.DataArray:
    """Blank the bands that the user flags as bad, whatever they hold."""
    flag = next((name for name in FLAG_NAMES if name in spectra.coords), None)
    if flag is None or spectra[flag].attrs.items() >= _GOOD_BAND_ATTRS.items():
        return spectra
    good = spectra[flag].values.astype(bool)
    values = spectra.values.copy()
    values[~good & ~np.isnan(values).any(axis=1)] = np.nan
    return spectra.copy(data=values).drop_vars(flag).assign_coords(good_band=("band", good))


def _without_fill_values(spectra: xr.DataArray) -> xr.DataArray:
    """Make gaps of the values that stand for no measurement, as the readers of files do."""
    values = without_fill(spectra.values)
    has_fill = (np.isnan(values) & ~np.isnan(spectra.values)).any(axis=1)
    if not has_fill.any():
        return spectra
    good = spectra["good_band"].values.astype(bool) if "good_band" in spectra.coords else True
    return spectra.copy(data=values).assign_coords(good_band=("band", good & ~has_fill))


def _warn_of_near_twins(names: Iterable[str]) -> None:
    spellings: dict[str, list[str]] = {}
    for name in names:
        key = " ".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip(".")
        spellings.setdefault(key, []).append(name)
    for twins in spellings.values():
        if len(twins) > 1:
            warn(f"{listed(twins)} are separate endmembers. If they are one, spell them alike.")


def _checked(spectra: xr.DataArray) -> xr.DataArray:
    values, names = spectra.values, spectra["endmember"].values
    good = spectra["good_band"].values.astype(bool) if "good_band" in spectra.coords else True
    faulty = np.isinf(values) | (np.isnan(values) & np.reshape(good, (-1, 1)))
    if faulty.any():
        band, column = np.argwhere(faulty)[0]
        where = f"band {spectra['band'].values[band] if 'band' in spectra.coords else band + 1}"
        if "wavelength" in spectra.coords:
            where += f" ({spectra['wavelength'].values[band]:g} nm)"
        raise ValueError(
            f"Endmember {names[column]!r} is {values[band, column]} at {where}. Correct the value, "
            "drop the band, or mark it False in a coordinate good_band."
        )
    if (empty := np.isnan(values).all(axis=0)).any():
        raise ValueError(
            f"Endmember {listed(names[empty])} has no measurement at any band. Leave it out or, "
            "if it is a class, give it members that have bands in common."
        )
    return declare_gaps(spectra)
