"""The wavelength, width, quality flag and label of each band, from wherever a reader left them."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xglmm.cube.attributes import as_numbers, for_each_band, named, plain_key, without
from xglmm.cube.dimensions import WAVELENGTH_NAMES
from xglmm.cube.wavelengths import nanometres_per_unit, to_nanometres

WIDTH_NAMES = ("fwhm", "full_width_half_max", "bandwidth")
FLAG_NAMES = ("good_band", "good_bands", "good_wavelengths", "bbl")
SPECTRAL_NAMES = WAVELENGTH_NAMES + WIDTH_NAMES + FLAG_NAMES
_DESCRIPTIONS = ("long_name", "band_names")

_NUMBER = r"(?<![\d.])(\d+(?:\.\d+)?)"
_WITH_UNIT = re.compile(_NUMBER + r"[ _]*(?:nm|[uµμ]m|nanomet|micromet|micron)", re.IGNORECASE)
_TRAILING = re.compile(r"(?:^|[\s_(])" + _NUMBER + r"\)?\s*$")
_MERE_NUMBERING = re.compile(r"(band|channel|layer)?[ _]*\d*", re.IGNORECASE)


def label_bands(cube: xr.DataArray, dimension_name: object = "band") -> xr.DataArray:
    """Give the cube `wavelength`, `fwhm` and `good_band`, as far as they are known."""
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
    if wavelengths is not None:
        coords["wavelength"] = ("band", to_nanometres(wavelengths), {"units": "nm"})
    elif index.dtype.kind in "iu" and _are_labels(descriptions):
        coords["band"] = np.array(descriptions, dtype=object)
    widths = next(_listed(cube, WIDTH_NAMES), None)
    if widths is not None and (widths > 0).any():
        coords["fwhm"] = ("band", widths_in_nanometres(widths, wavelengths), {"units": "nm"})
    if (flags := next(_listed(cube, FLAG_NAMES), None)) is not None:
        coords["good_band"] = ("band", flags > 0)

    replaced = [name for name in cube.coords if plain_key(name) in SPECTRAL_NAMES]
    cube = cube.drop_vars(replaced + ["band"] * is_spectral, errors="ignore").assign_coords(coords)
    used = (*SPECTRAL_NAMES, "wavelength_units", *(_DESCRIPTIONS if descriptions else ()))
    cube.attrs = without(cube.attrs, used)
    return cube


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
    if declared or (values % 1 != 0).any():
        return True
    return bool(values.min() >= 250 and values.max() > 500)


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
    return 0 < len(names) == len(set(names)) and not any(map(_MERE_NUMBERING.fullmatch, names))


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
