"""Whether a cube holds reflectance, and a library or a model is in its units.

Those are 0–1, percent or ×10000. All is judged on a sample, and a few spoilt pixels change nothing.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.optimize import nnls

from xglmm._messages import listed, misuse, warn
from xglmm.checks.offsets import FEWEST_PIXELS, IN_PYTHON, check_offsets, is_white, misfit, on_dates
from xglmm.cube.attributes import named
from xglmm.cube.datasets import is_uncertainty
from xglmm.spectra.endmembers import unit_of_peaks
from xglmm.spectra.pixels import Pixels, evenly

_FACTORS = np.array([1e-4, 1e-2, 1, 1e2, 1e4])
# The limits here are judgements, of false alarms against wrong units that pass.
# The ratios of a scene's brightness to its library's that are usual, worth a warning, and possible.
_USUAL, _NOTABLE, _POSSIBLE = 2.5, 5, 30
# Seldom is a spectrum so many times as bright as the next, unless its units differ.
_WIDEST_STEP = 25
_NEAR_UNIT_SCALE = (1e-3, 10)
_MOST_BANDS, _FITTED_PIXELS = 32, 16  # enough to show a spectrum's shape, and a typical misfit
# How far a date's brightness may be from its model's, or from the other dates'. Percent is a
# hundred times 0–1, and the peaks of dark water and of snow in one unit span a little less.
_MOST_TIMES, _WATER, _SNOW = 45, 0.012, 1.15
# Radiance is suspected above this relative misfit, if the sun's spectrum divides it by so much.
_POOR, _DECISIVE = 0.08, 1.6
_SUN_KELVIN, _SECOND_RADIATION_CONSTANT = 5778, 1.4388e7  # the latter in nm·K
_UNITS = re.compile(r"(?<![a-z])([uµμmk]|micro|milli)?w(att)?s?(?![a-bd-ln-z]).*(sr|ster)", re.I)
_REMEDY = "Use the reflectance product, or correct the cube for the sun and the atmosphere."


def library_factor(reference: np.ndarray, mean_spectrum: np.ndarray) -> float:
    """What to multiply the (band, endmember) `reference` by, for a cube of this mean spectrum."""
    lit = reference[:, reference.max(axis=0) > 0].clip(min=0)
    if not lit.size or not mean_spectrum.any():
        return 1.0
    gain = _gain(lit, mean_spectrum)
    peaks = mean_spectrum.max(), lit.mean(axis=1).max()
    alike = np.ptp(unit_of_peaks(np.array(peaks))) == 0
    ranges = (
        f"The cube's mean spectrum spans {mean_spectrum.min():.3g} to {mean_spectrum.max():.3g}, "
        f"and the library {reference.min():.3g} to {reference.max():.3g}."
    )
    remedy = "Set $library_scale to the factor that puts the library in the cube's units"
    if alike and _within(gain, _POSSIBLE):
        if not _within(gain, _NOTABLE):
            text = f"They are taken to be in the same units. {remedy}, if they are not."
            warn(ranges, text, kind="units", library_scale=...)
        return 1.0
    factor = float(_FACTORS[np.argmin(abs(np.log(gain / _FACTORS)))])
    if alike or not (_within(gain / factor, _USUAL) or _is_bright(gain, factor, peaks[0])):
        raise misuse(
            f"{ranges} That is a factor of about {gain:.3g}, which is no usual change of units. "
            f"{remedy}, or to 1. If the cube holds digital numbers with an offset, as Landsat's "
            "do, no such factor will do: open it with $scale= and $offset=.",
            library_scale=...,
            scale=...,
            offset=...,
        )
    if factor != 1:
        text = f"The library is multiplied by {factor:g}; $library_scale overrides this."
        warn(ranges, text, kind="units", library_scale=...)
    return factor


def _is_bright(gain: float, factor: float, peak: float) -> bool:
    """Whether cloud or snow explains the gain. No other scale is that close to ×10000."""
    white = max(factor, 1)
    return factor in _FACTORS[[0, -1]] and 1 <= gain / factor <= _NOTABLE and peak <= white


class Expected(NamedTuple):
    """What a model expects of a cube: the size of its values, and its declared units if any."""

    peak: float
    units: str

    @classmethod
    def of(cls, cube: xr.DataArray, pixels: np.ndarray) -> "Expected":
        return cls(_typical_peak(pixels), str(cube.attrs.get("units", "")))

    def check_declared(self, cube: xr.DataArray) -> None:
        declared = str(cube.attrs.get("units", ""))
        if declared and self.units and _plain_unit(declared) != _plain_unit(self.units):
            raise ValueError(
                f"The model does not fit the cube's units: it expects {self.units!r}, and the cube "
                f"is in {declared!r}. Convert the cube and set its attribute units, or fit a model "
                "on it."
            )

    def is_exceeded(self, pixels: np.ndarray) -> bool:
        """Whether no ground or cloud is as bright as these (N, L) pixels, in the model's units."""
        peak = _typical_peak(pixels[_is_measured(pixels)])
        return peak > self.peak and _are_other_units(peak, self.peak)


def check_reflectance(cube: Expected, members: np.ndarray) -> None:
    """Hapke's albedo has no scale to spare. The (band, member) spectra are in the cube's units."""
    peaks = {"cube": cube.peak, "library": float(np.nanmax(np.nanmedian(members, axis=0)))}
    need = "$mixing takes reflectance from 0 to 1"
    if _UNITS.search(cube.units):
        raise misuse(f"{need}, and the cube is radiance. {_REMEDY}", mixing="intimate")
    for what, peak in peaks.items():
        if not _WATER <= peak <= _SNOW:
            raise misuse(
                f"{need}, and the {what}'s values are about {peak:.3g}. If that is percent or "
                "×10000, divide by 100 or 10000, or open the cube with $scale=.",
                mixing="intimate",
                scale=...,
            )


def _is_measured(pixels: np.ndarray) -> np.ndarray:
    """One value in all of several bands is a fill, or saturation."""
    varies = np.fmax.reduce(pixels, axis=1) > np.fmin.reduce(pixels, axis=1)
    return varies | (pixels.shape[1] == 1)


def _are_other_units(one: float, other: float) -> bool:
    """Whether two typical peaks are too far apart for one unit."""
    low, high = sorted((one, other))
    if any(_WATER * unit <= low and high <= _SNOW * unit for unit in (1, 100, 1e4)):
        return False
    is_past_white = unit_of_peaks(np.array(low)) == 1 < unit_of_peaks(np.array(high))
    return high > (_WIDEST_STEP if is_past_white else _MOST_TIMES) * low


def _in_other_units(
    cube: xr.DataArray, pixels: np.ndarray, dates: np.ndarray, expected: Expected | None
) -> list[int]:
    """The dates that differ from most. Those that differ from what a model expects are refused."""
    fewest = min(FEWEST_PIXELS, cube.sizes["y"] * cube.sizes["x"]) if cube.ndim > 3 else 1
    found, counts = np.unique_counts(dates)
    peaks = {d: _typical_peak(pixels[dates == d]) for d in found[counts >= fewest].tolist()}
    if not (peaks := {date: peak for date, peak in peaks.items() if peak > 0}):
        return []
    usual = expected.peak if expected else sorted(peaks.values())[(len(peaks) - 1) // 2]
    if not (odd := [date for date, peak in peaks.items() if _are_other_units(peak, usual)]):
        return []
    reach = f"{on_dates(cube, odd)}: its values reach about {peaks[odd[0]]:.3g}, and"
    if expected:
        raise misuse(
            f"The model does not fit the units of the cube{reach} the model expects about "
            f"{usual:.3g}. Put the cube in the model's units, as with $scale= when it is opened, "
            "or fit a model on it.",
            scale=...,
        )
    warn(
        f"The cube seems to be in other units{reach} on other dates about {usual:.3g}. If so, the "
        f"abundances are wrong. Open it with $scale= {IN_PYTHON}, giving one value for each date.",
        kind="units",
        scale=...,
    )
    return odd


def _plain_unit(text: str) -> str:
    text = text.strip().casefold()
    return "1" if text in ("unitless", "dimensionless", "none", "-") or "reflect" in text else text


def _typical_peak(pixels: np.ndarray) -> float:
    """The highest value of a rather bright one among (N, L) pixels; NaN if none is above 0."""
    peaks = np.fmax.reduce(pixels, axis=1, initial=0)
    return float(np.quantile(peaks[peaks > 0], 0.75)) if peaks.any() else np.nan


def typical_spectrum(pixels: np.ndarray) -> np.ndarray:
    """The mean of (N, L) pixels, with each value held between 0 and twice the ninth decile."""
    positive = np.fmax(pixels, 0)
    count = np.count_nonzero(~np.isnan(pixels), axis=0)
    rank = len(pixels) - 1 - count // 10  # the gaps are zeros, at the low end
    decile = np.take_along_axis(np.sort(positive, axis=0), rank[None], axis=0)
    held = np.where(decile > 0, np.minimum(positive, 2 * decile), positive)
    return held.sum(axis=0) / np.maximum(count, 1)


def check_values(
    cube: xr.DataArray,
    sampled: Pixels,
    reference: np.ndarray | None,
    expected: Expected | None = None,
) -> None:
    """Warn or raise if the `sampled` pixels of `cube` are not the reflectance that they pass for.

    `reference` is the (band, endmember) library in its own units, and `expected` is a model's.
    The cube itself is not read.
    """
    pixels, dates = sampled.values, sampled.positions[:, 0]
    if is_uncertainty(cube.name):
        warn(f"The cube is {cube.name!r}: a product's uncertainty, and not its reflectance.")
    measured = _is_measured(pixels)
    measured &= ~np.isin(dates, _in_other_units(cube, pixels[measured], dates[measured], expected))
    pixels, dates = pixels[measured], dates[measured]
    # Bands that many pixels lack go first, so that they do not take all the pixels with them.
    common = np.isfinite(pixels).sum(axis=0) >= max(1, 0.9 * len(pixels))
    bands = np.flatnonzero(common & (reference is None or np.isfinite(reference).all(axis=1)))
    if len(bands) < 2:
        return
    bands = bands[evenly(len(bands), _MOST_BANDS)]
    reference = None if reference is None else reference[bands].astype(float)
    cube, pixels = cube.isel(band=bands), pixels[:, bands].astype(float)
    complete = np.isfinite(pixels).all(axis=1)
    pixels, dates = pixels[complete], dates[complete]
    white = np.isin(dates, [d for d in np.unique(dates) if is_white(cube, pixels[dates == d])])
    # Radiance and counts can look white too, so it takes a model or a clear date to excuse that.
    if expected or not white.all():
        pixels, dates = pixels[~white], dates[~white]
    if not len(pixels) or _is_unpacked_twice(cube, np.median(pixels, axis=0)):
        return
    if reference is not None:
        _check_radiance(cube, pixels, reference)
    check_offsets(cube, pixels, dates, reference)


def _is_unpacked_twice(cube: xr.DataArray, typical: np.ndarray) -> bool:
    """Say so if it is. Reflectance that is taken for counts ends up next to the offset."""
    scale, offset = (np.ravel(cube.attrs.get(f"applied_{key}", 0)) for key in ("scale", "offset"))
    is_at_offset = np.abs(typical[:, None] - offset).min(axis=1).max() < _NEAR_UNIT_SCALE[0]
    if not scale.any() or not is_at_offset:
        return False
    if offset.all():
        raise misuse(
            f"With its declared scale and offset applied, all the cube's values are about "
            f"{np.median(typical):.3g}. It seems to have been unpacked already, and to have kept "
            "the attributes that declare its packing. Open it with $scale and $offset",
            f"{IN_PYTHON}.",
            scale=1,
            offset=0,
        )
    warn(
        f"With its declared scale applied, the cube's values are about {typical.max():.3g}. If you "
        "have applied that scale already, open the cube with $scale, or remove the attribute "
        "that declares it, such as scale_factor.",
        kind="units",
        scale=1,
    )
    return True


def warn_of_mixed_units(reference: np.ndarray, names: Sequence[str]) -> None:
    peaks = reference.max(axis=0)
    rising = np.sort(peaks[peaks > 0])
    other_units = np.diff(unit_of_peaks(rising)) > 0
    for below in rising[:-1][other_units & (rising[1:] > _WIDEST_STEP * rising[:-1])]:
        brighter = peaks > below
        warn(
            f"The library may mix units: {listed(np.array(names)[brighter])} reach "
            f"{peaks[brighter].min():.3g} or more, and the others at most {below:.3g}. If so, put "
            "all its spectra on one scale, or the abundances will be wrong.",
            kind="units",
        )


def warn_of_weights(weights: Sequence[str], mean_spectrum: np.ndarray) -> None:
    """`weights` are the names of those that the user gave, and that have units."""
    if weights and not _NEAR_UNIT_SCALE[0] <= mean_spectrum.max() <= _NEAR_UNIT_SCALE[1]:
        warn(
            f"The cube's values are about {mean_spectrum.max():.3g}, and ${' and $'.join(weights)} "
            "must be in its units, squared. Weights chosen for data in 0–1 need rescaling; "
            "the defaults follow the data.",
            kind="units",
            **dict.fromkeys(weights, ...),
        )


def _gain(reference: np.ndarray, spectrum: np.ndarray) -> float:
    """The scale of the mixture that fits `spectrum` best."""
    # Without the ridge, a little misfit could be blamed on a huge amount of a dark endmember.
    ridge = 0.1 * np.linalg.norm(reference, axis=0).mean() * np.eye(reference.shape[1])
    weights, _ = nnls(np.vstack([reference, ridge]), np.append(spectrum, np.zeros(len(ridge))))
    return float(weights.sum() or spectrum.mean() / reference.mean())


def _within(ratio: float, limit: float) -> bool:
    return 1 / limit <= ratio <= limit


def _check_radiance(cube: xr.DataArray, pixels: np.ndarray, reference: np.ndarray) -> None:
    """`pixels` are (N, band), without NaN. Radiance against radiance is in order."""
    units = " ".join(map(str, named(cube.attrs, ("units", "unit"))))
    is_declared = "radiance" in str(cube.name).lower() or bool(_UNITS.search(units))
    if "wavelength" not in cube.coords or not np.isfinite(cube["wavelength"].values).all():
        if is_declared:
            warn(
                f"The cube is radiance. If the library is reflectance, they differ. {_REMEDY}",
                kind="units",
            )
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
            f"shape of the sun's spectrum. The abundances will be wrong. {_REMEDY}",
            kind="units",
        )
    elif _DECISIVE * misfit(reference / sun, sample) < as_it_is:
        warn(
            "The library looks like radiance: it does not fit the cube, unless the shape of the "
            "sun's spectrum is taken out. The abundances will be wrong. Divide its spectra by "
            "that of a white reference.",
            kind="units",
        )
