"""A library as another sensor would see it."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xglmm._messages import warn
from xglmm.cube.band_metadata import widths_in_nanometres
from xglmm.cube.canonical import as_cube
from xglmm.cube.sensors import bands_of
from xglmm.cube.wavelengths import to_nanometres
from xglmm.library.alignment import align
from xglmm.library.canonical import as_library, declare_gaps, with_band_coordinates
from xglmm.library.classes import group, has_members, members


def resample(library: Any, target: Any, *, fwhm: ArrayLike | None = None) -> xr.DataArray:
    """Put a library on other bands, as `unmix` does.

    Parameters
    ----------
    library
        The spectra. Its classes keep their members.
    target
        A cube, another library, the bands' wavelengths, or a sensor's name such as "sentinel-2".
    fwhm
        The bands' widths, one for all or one each, in the wavelengths' unit. By default they are
        the target's own. Where there are none, the spectra are interpolated.

    Returns
    -------
    xarray.DataArray
        The library on those bands, with NaN and `good_band` False where it does not cover one.
    """
    library, bands = as_library(library), _bands(target, fwhm)
    if not {"wavelength", "band"} & set(library.coords) and "wavelength" in bands.coords:
        raise ValueError(
            "The library has no wavelengths to resample from. Give it a wavelength coordinate."
        )
    resampled = align(library, bands)
    if has_members(library):
        spectra = align(members(library), bands)
        classes = group(spectra.drop_vars("member_of"), spectra["member_of"].values)
        labels = {name: c for name, c in resampled.coords.items() if c.dims == ("endmember",)}
        resampled = declare_gaps(classes.assign_coords(labels).assign_attrs(resampled.attrs))
    if gaps := np.isnan(resampled.values).any(axis=1).sum():
        warn(f"The library does not cover {gaps} of the {len(resampled)} bands. They are NaN.")
    return resampled


def _bands(target: Any, fwhm: ArrayLike | None) -> xr.DataArray:
    """An array along `band`, with the target's band coordinates in nm."""
    if isinstance(target, str):
        target = bands_of(target)
    if isinstance(target, xr.Dataset) and "endmembers" in target:
        target = target["endmembers"]
    if isinstance(target, xr.DataArray) and "endmember" in target.dims:
        target = as_library(target)
    elif isinstance(target, xr.DataArray | xr.Dataset) and len(target.sizes) > 1:
        target = as_cube(target)
    elif isinstance(target, xr.DataArray) and "fwhm" in target.coords:
        target = with_band_coordinates(target.rename({target.dims[0]: "band"}))
    elif not isinstance(target, xr.Dataset):
        given = _positive("The wavelengths", target)
        coords = {"wavelength": ("band", to_nanometres(given), {"units": "nm"})}
        return _along_band(xr.Dataset(coords=coords), fwhm, given)
    return _along_band(target, fwhm, target.coords.get("wavelength", np.array([1000])))


def _along_band(target: xr.DataArray | xr.Dataset, fwhm: Any, wavelengths: Any) -> xr.DataArray:
    count = target.sizes["band"]
    coords = {name: c.variable for name, c in target.coords.items() if c.dims == ("band",)}
    if fwhm is not None:
        widths = _positive("fwhm", fwhm)
        if len(widths) not in (1, count):
            raise ValueError(f"fwhm has {len(widths)} values. Give one, or {count}: one a band.")
        widths = widths_in_nanometres(np.resize(widths, count), np.asarray(wavelengths))
        coords["fwhm"] = xr.Variable("band", widths, {"units": "nm"})
    return xr.DataArray(np.zeros(count), coords, "band")


def _positive(name: str, given: Any) -> np.ndarray:
    try:
        values = np.atleast_1d(np.asarray(given, float))
    except (TypeError, ValueError):
        values = np.array([])
    if values.ndim != 1 or not values.size or not (np.isfinite(values) & (values > 0)).all():
        raise ValueError(f"{name} must be a list of numbers above 0, not {given!r}.")
    return values
