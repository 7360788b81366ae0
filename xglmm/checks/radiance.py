"""Radiance where reflectance is expected, in the cube or in the library: the sun shapes it."""

import re

import numpy as np
import xarray as xr

from xglmm._messages import warn
from xglmm.checks.misfit import evenly, misfit
from xglmm.cube.attributes import named

_SUN_KELVIN, _SECOND_RADIATION_CONSTANT = 5778, 1.4388e7
_UNITS = re.compile(r"(?<![a-z])([uµμmk]|micro|milli)?w(att)?s?(?![a-bd-ln-z]).*(sr|ster)", re.I)
_FITTED_PIXELS = 16
# A misfit of this share of the brightness is a poor one, and the sun must cut it so many times.
_POOR, _DECISIVE = 0.08, 1.6
_REMEDY = "Use the reflectance product, or correct the cube for the sun and the atmosphere."


def check_radiance(cube: xr.DataArray, pixels: np.ndarray, reference: np.ndarray) -> None:
    """`pixels` are (N, band), without NaN. Radiance against radiance is in order."""
    units = " ".join(map(str, named(cube.attrs, ("units", "unit"))))
    is_declared = "radiance" in str(cube.name).lower() or bool(_UNITS.search(units))
    if "wavelength" not in cube.coords or not np.isfinite(cube["wavelength"].values).all():
        if is_declared:
            warn(f"The cube is radiance. If the library is reflectance, they differ. {_REMEDY}")
        return
    wavelengths = cube["wavelength"].values[:, None]
    sun = 1 / wavelengths**5 / np.expm1(_SECOND_RADIATION_CONSTANT / wavelengths / _SUN_KELVIN)
    sun /= sun.max()
    sample = pixels[evenly(len(pixels), _FITTED_PIXELS)]
    sample = sample / np.sqrt(np.mean(sample**2, axis=1, keepdims=True))
    as_it_is, sunlit = misfit(reference, sample), misfit(reference * sun, sample)
    if is_declared and sunlit < as_it_is:
        raise ValueError(f"The cube is radiance, and the library is reflectance. {_REMEDY}")
    if as_it_is < _POOR:
        return
    if _DECISIVE * sunlit < as_it_is:
        warn(
            "The cube looks like radiance: the library does not fit it, unless it is given the "
            f"shape of the sun's spectrum. The abundances will be wrong. {_REMEDY}"
        )
    elif _DECISIVE * misfit(reference / sun, sample) < as_it_is:
        warn(
            "The library looks like radiance: it does not fit the cube, unless the shape of the "
            "sun's spectrum is taken out. The abundances will be wrong. Divide its spectra by "
            "that of a white reference."
        )
