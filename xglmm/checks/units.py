"""Whether a cube holds reflectance, and a library is in its units: 0–1, percent or ×10000."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from scipy.optimize import nnls

from xglmm._messages import listed, warn
from xglmm.checks.misfit import evenly
from xglmm.checks.offsets import UNIT_LIMITS, check_offsets
from xglmm.checks.radiance import check_radiance
from xglmm.cube.datasets import is_uncertainty

_FACTORS = np.array([1e-4, 1e-2, 1, 1e2, 1e4])
# How far illumination and a loose library move a scene's brightness,
_USUAL = 2.5
# and how far a dark or bright scene may, when both look to be in the same units.
_NOTABLE, _POSSIBLE = 5, 30
# Seldom is a spectrum so many times as bright as the next, unless its units differ.
_WIDEST_STEP = 25
_NEAR_UNIT_SCALE = (1e-3, 10)
# Enough to show a spectrum's shape.
_MOST_BANDS = 32


def library_factor(reference: np.ndarray, mean_spectrum: np.ndarray) -> float:
    """What to multiply the (band, endmember) `reference` by, for a cube of this mean spectrum."""
    lit = reference[:, reference.max(axis=0) > 0].clip(min=0)
    if not lit.size or not mean_spectrum.any():
        return 1.0
    gain = _gain(lit, mean_spectrum)
    peaks = mean_spectrum.max(), lit.mean(axis=1).max()
    alike = np.ptp(np.searchsorted(UNIT_LIMITS, peaks)) == 0
    ranges = (
        f"The cube's mean spectrum spans {mean_spectrum.min():.3g} to {mean_spectrum.max():.3g}, "
        f"and the library {reference.min():.3g} to {reference.max():.3g}."
    )
    remedy = "Set library_scale to the factor that puts the library in the cube's units"
    if alike and _within(gain, _POSSIBLE):
        if not _within(gain, _NOTABLE):
            warn(f"{ranges} They are taken to be in the same units. {remedy}, if they are not.")
        return 1.0
    factor = float(_FACTORS[np.argmin(abs(np.log(gain / _FACTORS)))])
    if alike or not (_within(gain / factor, _USUAL) or _is_bright(gain, factor, peaks[0])):
        raise ValueError(
            f"{ranges} That is a factor of about {gain:.3g}, which is no usual change of units. "
            f"{remedy}, or to 1. If the cube holds digital numbers with an offset, as Landsat's "
            "do, no such factor will do: open it with scale= and offset=."
        )
    if factor != 1:
        warn(f"{ranges} The library is multiplied by {factor:g}; library_scale overrides this.")
    return factor


def _is_bright(gain: float, factor: float, peak: float) -> bool:
    """Whether cloud or snow explains the gain. No other scale is that close to ×10000."""
    white = max(factor, 1)
    return factor in _FACTORS[[0, -1]] and 1 <= gain / factor <= _NOTABLE and peak <= white


def check_values(
    cube: xr.DataArray, pixels: np.ndarray, dates: np.ndarray, reference: np.ndarray | None
) -> None:
    """Warn or raise if the (N, band) `pixels` of `cube` are not the reflectance they pass for.

    `dates` has each pixel's flat position along the cube's extra dimensions. `reference` is the
    (band, endmember) library in its own units, or None. The cube itself is not read.
    """
    if is_uncertainty(cube.name):
        warn(f"The cube is {cube.name!r}: a product's uncertainty, and not its reflectance.")
    # Bands that many pixels lack go first, so that they do not take all the pixels with them.
    common = np.isfinite(pixels).sum(axis=0) >= max(1, 0.9 * len(pixels))
    bands = np.flatnonzero(common & (reference is None or np.isfinite(reference).all(axis=1)))
    if len(bands) < 2:
        return
    bands = bands[evenly(len(bands), _MOST_BANDS)]
    reference = None if reference is None else reference[bands].astype(float)
    cube, pixels = cube.isel(band=bands), pixels[:, bands].astype(float)
    # One value in every band is a fill, or saturation.
    measured = np.isfinite(pixels).all(axis=1) & (pixels != pixels[:, :1]).any(axis=1)
    pixels, dates = pixels[measured], np.asarray(dates)[measured]
    if not len(pixels) or _is_unpacked_twice(cube, np.median(pixels, axis=0)):
        return
    if reference is not None:
        check_radiance(cube, pixels, reference)
    check_offsets(cube, pixels, dates, reference)


def _is_unpacked_twice(cube: xr.DataArray, typical: np.ndarray) -> bool:
    """Say so if it is. Reflectance that is taken for counts ends up next to the offset."""
    scale, offset = (np.ravel(cube.attrs.get(f"applied_{key}", 0)) for key in ("scale", "offset"))
    is_at_offset = np.abs(typical[:, None] - offset).min(axis=1).max() < _NEAR_UNIT_SCALE[0]
    if not scale.any() or not is_at_offset:
        return False
    if offset.all():
        raise ValueError(
            f"With its declared scale and offset applied, all the cube's values are about "
            f"{np.median(typical):.3g}. It seems to have been unpacked already, and to have kept "
            "the attributes that declare its packing. Open it with scale=1 and offset=0 (in "
            "Python, by xglmm.open_cube)."
        )
    warn(
        f"With its declared scale applied, the cube's values are about {typical.max():.3g}. If you "
        "have applied that scale already, open the cube with scale=1, or remove the attribute "
        "that declares it, such as scale_factor."
    )
    return True


def warn_of_mixed_units(reference: np.ndarray, names: Sequence[str]) -> None:
    peaks = reference.max(axis=0)
    rising = np.sort(peaks[peaks > 0])
    other_units = np.diff(np.searchsorted(UNIT_LIMITS, rising)) > 0
    for below in rising[:-1][other_units & (rising[1:] > _WIDEST_STEP * rising[:-1])]:
        brighter = peaks > below
        warn(
            f"The library may mix units: {listed(np.array(names)[brighter])} reach "
            f"{peaks[brighter].min():.3g} or more, and the others at most {below:.3g}. If so, put "
            "all its spectra on one scale, or the abundances will be wrong."
        )


def warn_of_weights(weights: Sequence[str], mean_spectrum: np.ndarray) -> None:
    """`weights` are the names of those that the user gave, and that have units."""
    if weights and not _NEAR_UNIT_SCALE[0] <= mean_spectrum.max() <= _NEAR_UNIT_SCALE[1]:
        warn(
            f"The cube's values are about {mean_spectrum.max():.3g}, and {' and '.join(weights)} "
            "must be in its units, squared. Weights chosen for data in 0–1 need rescaling; "
            "the defaults follow the data."
        )


def _gain(reference: np.ndarray, spectrum: np.ndarray) -> float:
    """The scale of the mixture that fits `spectrum` best."""
    # Without the ridge, a little misfit could be blamed on a huge amount of a dark endmember.
    ridge = 0.1 * np.linalg.norm(reference, axis=0).mean() * np.eye(reference.shape[1])
    weights, _ = nnls(np.vstack([reference, ridge]), np.append(spectrum, np.zeros(len(ridge))))
    return float(weights.sum() or spectrum.mean() / reference.mean())


def _within(ratio: float, limit: float) -> bool:
    return 1 / limit <= ratio <= limit
