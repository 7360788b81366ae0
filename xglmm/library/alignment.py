"""Spectra are put on a cube's bands: by wavelength, else by band label, else by position."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

from xglmm._messages import listed
from xglmm.library.bands import Bands, match
from xglmm.library.canonical import declare_gaps
from xglmm.library.classes import without_members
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
    own, wanted = Bands.of(library, "library"), Bands.of(cube, "cube")
    own, wanted = own.placed(wanted), wanted.placed(own).as_measured_by(own)
    if own.centres is None or wanted.centres is None:
        rows = match(own, wanted)
        return np.where(rows[:, None] < 0, np.nan, library.values[rows])
    values = np.full((wanted.count, library.sizes["endmember"]), np.nan)
    rows, bands = ~np.isnan(own.centres), ~np.isnan(wanted.centres)
    widths = [0.0 if b.widths is None else b.widths[at] for b, at in ((own, rows), (wanted, bands))]
    values[bands] = _resampled(library[rows], own.centres[rows], wanted.centres[bands], *widths)
    return values


def _resampled(
    library: xr.DataArray, wavelengths: Floats, targets: Floats, *widths: Floats | float
) -> Floats:
    values = resample(library.values, wavelengths, targets, *widths)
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
