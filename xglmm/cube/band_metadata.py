"""The wavelength, width, quality flag and label of each band, from wherever a reader left them."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xglmm._messages import Message
from xglmm.cube import sensors
from xglmm.cube.attributes import as_numbers, for_each_band, named, plain_key, without
from xglmm.cube.dimensions import WAVELENGTH_NAMES
from xglmm.cube.wavelengths import (
    SHORTEST_WHOLE_WAVELENGTH,
    nanometres_per_unit,
    rare_unit_factor,
    to_nanometres,
)

WIDTH_NAMES = ("fwhm", "full_width_half_max", "bandwidth")
FLAG_NAMES = ("good_band", "good_bands", "good_wavelengths", "bbl")
SPECTRAL_NAMES = WAVELENGTH_NAMES + WIDTH_NAMES + FLAG_NAMES
_DESCRIPTIONS = ("long_name", "band_names")
# A judgement: between dates a band may move by this share of the usual step, and stay that band.
_LARGEST_SHIFT = 0.25

_NUMBER = r"(?<![\d.])(\d+(?:\.\d+)?)"
_WITH_UNIT = re.compile(_NUMBER + r"[ _]*(?:nm|[uµμ]m|nanomet|micromet|micron)", re.IGNORECASE)
_TRAILING = re.compile(r"(?:^|[\s_(])" + _NUMBER + r"\)?\s*$")
_MERE_NUMBERING = re.compile(r"(band|channel|layer)?[ _]*\d*", re.IGNORECASE)


def label_bands(
    cube: xr.DataArray, dimension_name: object = "band", overruled: bool = False
) -> xr.DataArray:
    """Give the cube `wavelength`, `fwhm` and `good_band`, as far as they are known.

    If its wavelengths are to be `overruled`, they need not agree between its dates.
    """
    cube = _with_one_list_for_all_dates(cube, overruled)
    index = cube["band"].values
    is_spectral = index.dtype.kind in "iuf" and _are_wavelengths(
        index, declared=plain_key(dimension_name) in WAVELENGTH_NAMES or _has_length_unit(cube)
    )
    descriptions = _descriptions(cube)
    wavelengths = next(
        (values for values in _listed(cube, WAVELENGTH_NAMES) if _are_wavelengths(values, True)),
        _decimal(index) if is_spectral else None,
    )
    if wavelengths is None:
        wavelengths = _wavelengths_in(descriptions)
    if wavelengths is None and index.dtype.kind in "OUT":
        wavelengths = _wavelengths_in([str(label) for label in index])

    coords: dict[str, Any] = {}
    factor = 1.0 if wavelengths is None else rare_unit_factor(wavelengths, _declared_unit(cube))
    if wavelengths is not None:
        wavelengths = wavelengths * factor
        coords["wavelength"] = ("band", to_nanometres(wavelengths), {"units": "nm"})
    elif index.dtype.kind in "iu" and _are_labels(descriptions):
        coords["band"] = np.array(descriptions, dtype=object)
    widths = next(_listed(cube, WIDTH_NAMES), None)
    if widths is not None and (widths > 0).any():
        widths = widths_in_nanometres(widths * factor, wavelengths)
        coords["fwhm"] = ("band", widths, {"units": "nm"})
    if (flags := next(_listed(cube, FLAG_NAMES), None)) is not None:
        coords["good_band"] = ("band", flags > 0)

    replaced = [name for name in cube.coords if plain_key(name) in SPECTRAL_NAMES]
    cube = cube.drop_vars(replaced + ["band"] * is_spectral, errors="ignore").assign_coords(coords)
    used = (*SPECTRAL_NAMES, "wavelength_units", *(_DESCRIPTIONS if descriptions else ()))
    cube.attrs = without(cube.attrs, used)
    return cube


def with_wavelengths(cube: xr.DataArray, stated: Any) -> xr.DataArray:
    """The cube with the user's wavelengths in place of its own."""
    values = as_numbers(stated)
    if values.size != (bands := cube.sizes["band"]):
        said = f"$wavelengths= has {values.size} values, and the cube has {bands} bands."
        fix = "Give the centre of each band, in the cube's order."
        raise ValueError(Message(said, fix, wavelengths=...))
    if not _are_wavelengths(values, declared=True):
        said = "$wavelengths= holds band numbers."
        fix = "Give the bands' centres in nm, or name the sensor with $sensor=."
        raise ValueError(Message(said, fix, wavelengths=..., sensor=...))
    return cube.assign_coords(wavelength=("band", to_nanometres(values), {"units": "nm"}))


def _with_one_list_for_all_dates(cube: xr.DataArray, overruled: bool) -> xr.DataArray:
    """Stacking dates whose bands differ leaves a list of wavelengths, widths or flags for each."""
    for name, coord in list(cube.coords.items()):
        if plain_key(name) not in SPECTRAL_NAMES or coord.ndim < 2 or "band" not in coord.dims:
            continue
        if {"y", "x"} & set(coord.dims):
            continue
        lists = _decimal(coord.transpose(..., "band").values).reshape(-1, cube.sizes["band"])
        if plain_key(name) in WAVELENGTH_NAMES and not overruled:
            check_same_wavelengths(lists)
        merged = lists.min(axis=0) if plain_key(name) in FLAG_NAMES else lists.mean(axis=0)
        cube = cube.assign_coords({name: ("band", merged, coord.attrs)})
    return cube


def check_same_wavelengths(lists: np.ndarray) -> None:
    """Refuse (date, band) wavelengths that one list cannot stand for."""
    lists = to_nanometres(lists)
    steps = np.abs(np.diff(np.sort(lists[0])))
    shift = np.fmax.reduce(np.ptp(lists, axis=0))
    if shift > max(1, _LARGEST_SHIFT * np.median(steps) if steps.size else 0):
        said = f"The dates of the stack have different wavelengths, up to {shift:.3g} nm apart."
        fix = "Unmix each date by itself, or give one list for all of them with $wavelengths=."
        raise ValueError(Message(said, fix, wavelengths=...))


def _declared_unit(cube: xr.DataArray) -> object:
    coords = named(cube.coords, (*WAVELENGTH_NAMES, "band"))
    units = [coord.attrs["units"] for coord in coords if "units" in coord.attrs]
    return next(iter(units + named(cube.attrs, ["wavelength_units"])), None)


def _listed(cube: xr.DataArray, keys: tuple[str, ...]) -> Iterator[np.ndarray]:
    """Each list of one number a band that goes by one of these names."""
    for coord in named(cube.coords, keys):
        if coord.dims == ("band",) and (values := _decimal(coord.values)).size:
            yield values
    for attribute in named(cube.attrs, keys):
        if (matched := for_each_band(as_numbers(attribute), cube)) is not None:
            yield matched


def _decimal(values: np.ndarray) -> np.ndarray:
    """As float64, a float32 418.24 staying 418.24 and not 418.239990234375."""
    is_single = values.dtype.kind == "f" and values.dtype.itemsize == 4
    return as_numbers(values.astype(str) if is_single else values)


def _has_length_unit(cube: xr.DataArray) -> bool:
    return bool(_WITH_UNIT.match(f"1 {cube['band'].attrs.get('units')}"))


def _are_wavelengths(values: np.ndarray, declared: bool = False) -> bool:
    """Tell wavelengths from band numbers, which would otherwise pass for micrometres."""
    values = values[np.isfinite(values)]
    if not (values > 0).any():
        return False
    counts_up = values[0] <= 1 and values.size > 1 and (np.diff(values) == 1).all()
    if counts_up:
        return False
    if (values % 1 != 0).any():
        return True
    if declared:
        return bool(values[values > 0].min() >= SHORTEST_WHOLE_WAVELENGTH)
    return bool(values.min() >= 250 and 500 < values.max() < 20_000)


def _descriptions(cube: xr.DataArray) -> list[str]:
    for names in named(cube.attrs, _DESCRIPTIONS):
        if isinstance(names, str):
            names = names.strip("{} ").split(",") if names.startswith("{") else []
        texts = np.array([str(name or "").strip() for name in np.ravel(names)], dtype=object)
        if (matched := for_each_band(texts, cube)) is not None:
            return list(matched)
    return []


def _wavelengths_in(names: Sequence[str]) -> np.ndarray | None:
    """From names such as "band 1 (418.24 Nanometers)" or "Rrs_443"."""
    for pattern in (_WITH_UNIT, _TRAILING):
        values = as_numbers([match[1] for name in names if (match := pattern.search(name))])
        if values.size == len(names) and _are_wavelengths(values, pattern is _WITH_UNIT):
            return values
    return None


def _are_labels(names: Sequence[str]) -> bool:
    """Not if they only number the bands in rising order, or repeat what is no band's name."""
    if not names or not all(names):
        return False
    if all(map(_MERE_NUMBERING.fullmatch, names)):
        return bool((np.diff(as_numbers([re.sub(r"\D", "", name) for name in names])) < 0).any())
    return len(names) == len(set(names)) or all(map(sensors.band_within, names))


def widths_in_nanometres(widths: np.ndarray, wavelengths: np.ndarray | None) -> np.ndarray:
    """Widths share the wavelengths' unit, unless that makes them absurd."""
    if not (widths > 0).any():
        return widths
    typical = np.median(widths[widths > 0])
    factor = 1.0 if wavelengths is None else nanometres_per_unit(wavelengths)
    if typical * factor < 0.05:
        factor *= 1e3
    elif wavelengths is not None and typical > np.nanmedian(wavelengths):
        factor = 1.0
    return np.round(widths * factor, 6)
