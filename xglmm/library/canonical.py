"""Whatever a user passes as endmembers becomes one kind of array.

A library is a float64 DataArray (band, endmember) in memory, with unique names in `endmember`.
Along `band` it may have `wavelength` and `fwhm` in nm, labels in `band`, and `good_band`, which is
False where some spectrum has no measurement. Only there may a value be NaN.
"""

import unicodedata
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from xglmm._messages import listed, warn
from xglmm.cube.band_metadata import FLAG_NAMES, widths_in_nanometres
from xglmm.cube.wavelengths import to_nanometres
from xglmm.library.classes import group, repacked, text_coordinate, warn_of_merging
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

# What is written for "no measurement" without being declared. USGS writes -1.23e34.
_FILL_VALUES = (-999, -9999, -99999, -32767, -32768)
_LARGEST_DELETED = -1e30
# A judgement: wavelengths that differ by this share or less were only rounded differently.
_SAME_WAVELENGTH = 1e-3
# Marks the flags made here, which describe gaps, from a user's, which also ask for them.
_GOOD_BAND_ATTRS = {"long_name": "every spectrum has a measurement"}

# The titles of a DataFrame's columns that describe the bands, by the coordinate that each gives.
_ABOUT_BANDS = {
    "wavenumber": WAVENUMBER,
    "wavelength": WAVELENGTH_NAME,
    "fwhm": WIDTH_NAME,
    "good_band": GOOD_BAND_TITLE,
    "band": BAND_NAME,
}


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
    return repacked(spectra if len(set(names)) == len(names) else _checked(group(spectra, names)))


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
    spectra = _with_shared_bands(spectra.transpose(band, endmember).compute())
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


def _with_shared_bands(spectra: xr.DataArray) -> xr.DataArray:
    """`concat` gives each spectrum its own copy of a coordinate in which the libraries differ."""
    endmember = spectra.dims[1]
    if (good := spectra.coords.get("good_band")) is not None and good.ndim == 2:
        spectra = spectra.assign_coords(good_band=good.variable.all([endmember], keep_attrs=True))
    if (centres := spectra.coords.get("wavelength")) is not None and centres.ndim == 2:
        first = centres.variable.isel({endmember: 0})
        if (abs(centres.variable / first - 1) > _SAME_WAVELENGTH).any():
            raise ValueError(
                "The library's spectra are on different wavelengths. Before joining two "
                "libraries, put one on the other's: first.glmm.resample(second)."
            )
        spectra = spectra.assign_coords(wavelength=first)
    return spectra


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
