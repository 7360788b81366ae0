"""Spectra are put on a cube's bands: by wavelength, else by band label, else by position."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

from xglmm._messages import Message, listed, warn
from xglmm.library.canonical import declare_gaps
from xglmm.library.classes import without_members
from xglmm.library.labelled import (
    HOW_TO_GIVE,
    as_likeliest_sensor,
    by_label,
    labels_of,
    on_own_samples,
)
from xglmm.library.resampling import ROUNDING, Floats, resample, spacing

# Two grids are one if the smaller lies within the larger and is at least this share of it.
# A judgement: it allows for removed bands, but not for a grid of every second band.
_SHARED_GRID = 2 / 3


def align(library: xr.DataArray, cube: xr.DataArray) -> xr.DataArray:
    """(band, endmember) spectra on the cube's bands, NaN at those a spectrum does not cover."""
    library = without_members(library).transpose("band", "endmember")
    values = _on_bands(library, cube)
    coords = {
        name: coord.variable
        for name, coord in library.coords.items()
        if coord.dims == ("endmember",)
    }
    coords |= {
        key: cube[key].variable for key in ("band", "wavelength", "fwhm") if key in cube.coords
    }
    return declare_gaps(xr.DataArray(values, coords, ("band", "endmember"), attrs=library.attrs))


def _on_bands(library: xr.DataArray, cube: xr.DataArray) -> Floats:
    measured = ["wavelength" in array.coords for array in (library, cube)]
    if all(measured):
        return _by_wavelength(library, on_own_samples(cube, library))
    if labels_of(library) and labels_of(cube):
        return by_label(library, cube)
    if measured[0] and (placed := as_likeliest_sensor(cube, "cube", library)) is not None:
        values = _by_wavelength(library, placed)
        return np.where(placed["surface"].values[:, None], values, np.nan)
    if measured[1] and (placed := as_likeliest_sensor(library, "library", cube)) is not None:
        return _by_wavelength(placed[placed["surface"].values], cube)
    return _by_position(library, cube)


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


def _by_position(library: xr.DataArray, cube: xr.DataArray) -> Floats:
    if library.sizes["band"] != cube.sizes["band"]:
        pair = {"the library": library, "the cube": cube}
        lacking = " and ".join(
            name for name, array in pair.items() if "wavelength" not in array.coords
        )
        said = (
            f"The library has {library.sizes['band']} bands and the cube has {cube.sizes['band']}, "
            f"and there are no wavelengths to match them by. Give {lacking} a wavelength "
            "coordinate, or select the same bands in both."
        )
        raise ValueError(Message(said, HOW_TO_GIVE))
    for labelled, measured in ((library, cube), (cube, library)):
        if labels_of(labelled) and "wavelength" in measured.coords:
            pairs = zip(labelled["band"].values, measured["wavelength"].values, strict=True)
            warn(
                "Labels cannot be compared with wavelengths, so bands are matched by position: "
                f"{listed(f'{label} at {at:.0f} nm' for label, at in pairs)}. If that is wrong, "
                "give both a wavelength coordinate.",
                HOW_TO_GIVE,
                kind="bands",
            )
    return library.values
