"""Spectra are put on a cube's bands: by wavelength, else by band label, else by position."""

import re

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

from xglmm._messages import listed, warn
from xglmm.cube import sentinel2
from xglmm.library.canonical import declare_gaps
from xglmm.library.classes import MEMBER_ATTRS
from xglmm.library.resampling import ROUNDING, Floats, resample, spacing
from xglmm.library.titles import BAND_LABEL

# Two grids are one if the smaller lies within the larger and is at least this share of it.
_SHARED_GRID = 2 / 3
_HOW_TO_GIVE = "In xarray, that is .assign_coords(wavelength=('band', [490, 560, ...]))."


def align(library: xr.DataArray, cube: xr.DataArray) -> xr.DataArray:
    """(band, endmember) spectra on the cube's bands, NaN at those a spectrum does not cover."""
    library = library.transpose("band", "endmember")
    if "wavelength" in library.coords and "wavelength" in cube.coords:
        values = _by_wavelength(library, cube)
    elif _labels(library) and _labels(cube):
        values = _by_label(library, cube)
    elif "wavelength" in library.coords and sentinel2.recognise(_labels(cube)):
        values = _by_wavelength(library, _as_sentinel2(cube, "cube", library))
    elif "wavelength" in cube.coords and sentinel2.recognise(_labels(library)):
        values = _by_wavelength(_as_sentinel2(library, "library", cube), cube)
    else:
        values = _by_position(library, cube)
    coords = {
        name: coord.variable
        for name, coord in library.coords.items()
        if coord.dims == ("endmember",)
    }
    coords |= {
        key: cube[key].variable for key in ("band", "wavelength", "fwhm") if key in cube.coords
    }
    attrs = {key: value for key, value in library.attrs.items() if key not in MEMBER_ATTRS}
    return declare_gaps(xr.DataArray(values, coords, ("band", "endmember"), attrs=attrs))


def _by_wavelength(library: xr.DataArray, cube: xr.DataArray) -> Floats:
    wavelengths, targets = (array["wavelength"].values.astype(float) for array in (library, cube))
    values = resample(library.values, wavelengths, targets, _widths(library), _widths(cube))
    bands, samples = _shared_grid(wavelengths, targets)
    values[bands] = library.values[samples]
    if (apart := np.isnan(values).all(axis=0)).any():
        measured = wavelengths[~np.isnan(library.values[:, apart]).all(axis=1)]
        subject = "The library"
        if not apart.all():
            subject = f"Endmember {listed(library['endmember'].values[apart])}"
        raise ValueError(
            f"{subject} ({_span(measured)}) covers none of the cube's bands ({_span(targets)}). "
            "Use spectra measured over the cube's range, or correct the wavelengths."
        )
    return values


def _span(wavelengths: Floats) -> str:
    if not wavelengths.size:
        return "no measurements"
    return f"{np.nanmin(wavelengths):g} to {np.nanmax(wavelengths):g} nm"


def _widths(array: xr.DataArray) -> Floats | float:
    if "fwhm" not in array.coords:
        return 0.0
    return np.nan_to_num(array["fwhm"].values.astype(float)).clip(min=0)


def _shared_grid(wavelengths: Floats, targets: Floats) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Pair bands with samples one to one if both are on the same grid; else pair none."""
    bands, samples = _within(targets, wavelengths), _within(wavelengths, targets)
    fewer, more = sorted((len(bands), len(samples)))
    if fewer < 2 or fewer < _SHARED_GRID * more:
        return bands[:0], samples[:0]
    if np.median(np.diff(targets[bands])) * np.median(np.diff(wavelengths[samples])) < 0:
        samples = samples[::-1]
    distance = abs(targets[bands, None] - wavelengths[samples])
    close = distance <= min(ROUNDING, np.median(spacing(wavelengths)) / 4)
    # Where detectors overlap and repeat a wavelength, the order of the bands breaks the tie.
    disorder = np.subtract.outer(np.arange(len(bands)), np.arange(len(samples))) / more
    rows, columns = linear_sum_assignment(np.where(close, distance**2 + 1e-6 * disorder**2, more))
    if not close[rows, columns].all():
        return bands[:0], samples[:0]
    return bands[rows], samples[columns]


def _within(wavelengths: Floats, others: Floats) -> NDArray[np.intp]:
    lowest, highest = np.nanmin(others) - ROUNDING, np.nanmax(others) + ROUNDING
    return np.flatnonzero((wavelengths >= lowest) & (wavelengths <= highest))


def _labels(array: xr.DataArray) -> list[str]:
    """Band labels in a form in which B02 equals b2; none if they only count the bands."""
    if "band" not in array.coords or array["band"].dtype.kind in "iuf":
        return []
    labels = [str(label).strip().casefold() for label in array["band"].values]
    counted = (re.fullmatch(rf"(band[ _]?)?0*{n}", label) for n, label in enumerate(labels, 1))
    if all(counted):
        return []
    return [f"b{match[1]}" if (match := BAND_LABEL.fullmatch(label)) else label for label in labels]


def _as_sentinel2(labelled: xr.DataArray, name: str, other: xr.DataArray) -> xr.DataArray:
    warn(
        f"The {name} has no wavelengths. By their labels, its bands are taken to be Sentinel-2's. "
        "If they are not, give it a wavelength coordinate."
    )
    bands = sentinel2.recognise(_labels(labelled))
    centres, widths = sentinel2.responses(bands, other["wavelength"].values)
    return labelled.assign_coords(wavelength=("band", centres), fwhm=("band", widths))


def _by_label(library: xr.DataArray, cube: xr.DataArray) -> Floats:
    own, wanted = _labels(library), _labels(cube)
    if own == wanted:
        return library.values
    if set(own).isdisjoint(wanted):
        own, wanted = ([b.label for b in sentinel2.recognise(x)] or x for x in (own, wanted))
    rows = {label: row for row, label in enumerate(own)}
    if len(rows) < len(own) or rows.keys().isdisjoint(wanted):
        raise ValueError(
            f"The library's band labels ({listed(library['band'].values)}) cannot be matched to "
            f"the cube's ({listed(cube['band'].values)}). Label each band once, as the cube does, "
            f"or give both a wavelength coordinate. {_HOW_TO_GIVE}"
        )
    absent = np.full(library.sizes["endmember"], np.nan)
    return np.array([library.values[rows[label]] if label in rows else absent for label in wanted])


def _by_position(library: xr.DataArray, cube: xr.DataArray) -> Floats:
    if library.sizes["band"] != cube.sizes["band"]:
        pair = {"the library": library, "the cube": cube}
        lacking = " and ".join(
            name for name, array in pair.items() if "wavelength" not in array.coords
        )
        raise ValueError(
            f"The library has {library.sizes['band']} bands and the cube has {cube.sizes['band']}, "
            f"and there are no wavelengths to match them by. Give {lacking} a wavelength "
            f"coordinate, or select the same bands in both. {_HOW_TO_GIVE}"
        )
    for labelled, measured in ((library, cube), (cube, library)):
        if _labels(labelled) and "wavelength" in measured.coords:
            pairs = zip(labelled["band"].values, measured["wavelength"].values, strict=True)
            warn(
                "Labels cannot be compared with wavelengths, so bands are matched by position: "
                f"{listed(f'{label} at {at:.0f} nm' for label, at in pairs)}. If that is wrong, "
                "give both a wavelength coordinate."
            )
    return library.values
