"""Learn the `Screen` that gives every method its novelty and quality.

Each deviation here is a share of a spectrum's root mean square. The scene enters only through
medians, so that up to half of it may be spoilt, and only within limits, so that a library that is
wrong for all of it is still flagged. Cloud and its shadow are left out first.
"""

from dataclasses import replace

import numpy as np
import scipy.linalg

from xglmm.kernels.screen import DOUBTFUL, Flag, RigidFit, Screen
from xglmm.kernels.sky import SLOPE, Sky
from xglmm.spectra.endmembers import Spectra, is_shade, reflectance_unit
from xglmm.spectra.variability import broadly, extended_basis, fill_gaps, gap_precision

# All of these were chosen on simulated scenes with spoilt patches, on berlin, australia, muufl and
# earthlib_mix, and on EnMAP, HySU and Landsat scenes.
_EXTRA_RANK = 20  # directions with a variance of their own, besides those of the endmembers
# A spectrum's deviation from the library: the least and the most band by band, and smoothly.
_ROUGH, _ROUGHEST, _SMOOTH = 0.02, 0.15, 0.05
# With fewer spare bands, noise cannot be told from misfit.
_FEWEST_SPARE_BANDS = 8
# A pixel darker than this share of the library is judged as if it were that bright.
_FAINT = 0.3
# Novelty is 1 at the median distance plus this multiple of the step to the upper quartile,
_FENCE = 7
# within these limits for the weighted distance, and these for the plain one.
_REACHES = (1.2, 3.0), (1.5, 3.5)
# A median plain distance above this means a wrong library. Novelty is then 1 at this distance.
_WRONG_LIBRARY = 2.2
# Methods learn from pixels up to this novelty, which includes the tail of the scene's variation.
_OUTLYING = 2.2
# The range of a pixel's brightness Σc over the scene's median, and the range of that median.
_DARKEST, _BRIGHTEST = 0.3, 2.0
_USUAL_LIGHT = 0.5, 2.0
# A class may also be this much brighter than its brightest member.
_PAST_BRIGHTEST = 1.25

# In nm, as Landsat and Sentinel-2 have them: blue, green, red, near and short-wave infrared.
_COLOURS = (445, 520), (525, 590), (620, 690), (770, 900), (1550, 1750)
# The reflectance by which clear land can lie above the line of blue against red, as in Fmask.
_HAZE = 0.08
# Judgements: a class that lies higher may do so with this much more blue, and this much less red.
_BLUER, _LESS_RED = 1.25, 0.8
# These were chosen on clouds_landsat7. Where so much of a scene is cloud, some is thin. It is then
# sought from this far above the clear land's median, but no lower than this.
_CLOUDY, _THIN, _LEAST_HAZE = 0.1, 0.03, 0.05
# Shadow has under this share of the upper quartile of the land's infrared, and this of its class's.
_SHADOW, _SHADOW_OF_CLASS = 0.58, 0.7
# A judgement: with fewer clear pixels, nothing can be learnt from them alone.
_FEWEST_CLEAR = 50


def learn_screen(
    pixels: np.ndarray, spectra: Spectra, has_sky: bool = True
) -> tuple[Screen, np.ndarray]:
    """The screen, and which of the (N, L) pixels are outliers, for no method to learn from.

    `has_sky` says whether they are reflectance, whose colours tell cloud and shadow.
    """
    lit = ~is_shade(spectra.reference)
    members = [each for each, is_lit in zip(spectra.members, lit, strict=True) if is_lit]
    reference, columns = spectra.reference[:, lit], np.ascontiguousarray(pixels.T, np.float32)
    spread = _spread(reference, members, spectra.positions)
    precision = gap_precision(pixels, spectra)
    rough = _roughness(fill_gaps(columns.T, precision).T, reference, spectra.positions)
    screen = _unscaled(reference, members, spread, rough, precision)

    fit = screen.fit(columns)
    light = fit.amounts.sum(axis=0)
    # Most of a scene may be cloud, so only its darkest pixels can raise the upper limit past 1.
    clear_light = np.clip(np.quantile(light, 0.1), 1, _USUAL_LIGHT[1])
    sky, is_clear = None, np.ones(len(pixels), bool)
    if has_sky:
        sky, is_clear = _learn_sky(fit, spectra.of_classes(lit), clear_light)

    distances, light = fit.distances[:, is_clear], light[is_clear]
    reach = np.array(list(map(_reach, distances, _REACHES)))
    if np.median(distances[1]) > _WRONG_LIBRARY:
        reach[1] = _WRONG_LIBRARY
    usual = np.clip(np.median(light), *_USUAL_LIGHT)
    # A library with shade in it accounts for any darkness.
    darkest = _DARKEST if lit.all() else 1e-9
    screen = replace(
        screen,
        reach=reach[:, None],
        light=screen.light / [[darkest * usual], [min(usual, clear_light)]],
        spread=np.sqrt(np.var(fit.amounts[:, is_clear] / light.clip(1e-9), axis=1).sum()),
        sky=sky,
    )
    novelty, quality = screen.verdict(fit)
    # If most clear pixels are doubtful the library is wrong, and they are no outliers.
    if np.mean(quality[is_clear] & DOUBTFUL > 0) >= 0.5:
        return screen, ~is_clear
    return screen, (quality & (Flag.TOO_DARK | Flag.TOO_BRIGHT) > 0) | (novelty > _OUTLYING)


def _learn_sky(fit: RigidFit, spectra: Spectra, light: float) -> tuple[Sky | None, np.ndarray]:
    """And the pixels that are clear of cloud and shadow: all of them, if too few are."""
    everywhere = np.ones(len(fit.lacked), bool)
    if (wavelengths := spectra.wavelengths) is None:
        return None, everywhere
    within = np.array([(wavelengths >= low) & (wavelengths <= high) for low, high in _COLOURS])
    if not within[:-1].any(axis=1).all():
        return None, everywhere
    filters = (within / within.sum(axis=1, keepdims=True).clip(1)).astype(np.float32)
    filters[-1] += filters[-2]
    reference = light * spectra.reference
    blue, _, red, _, infrared = filters @ reference
    of_classes, unit = _BLUER * blue - _LESS_RED * SLOPE * red, reflectance_unit(reference.T)
    sky = Sky(filters, of_classes.clip(min=_HAZE * unit), np.zeros_like(blue))

    colours = sky.colours(fit.pixels)
    is_cloud = sky.is_cloud(colours, fit.amounts)
    if is_cloud.mean() >= _CLOUDY and np.count_nonzero(~is_cloud) >= _FEWEST_CLEAR:
        usual = np.median((colours.blue - SLOPE * colours.red)[~is_cloud]) / unit
        haze = np.clip(usual + _THIN, _LEAST_HAZE, _HAZE)
        sky = replace(sky, clearest=of_classes.clip(min=haze * unit))
        is_cloud = sky.is_cloud(colours, fit.amounts)
    land = colours.infrared[~is_cloud & (colours.near_infrared > colours.green)]
    if len(land) >= _FEWEST_CLEAR:
        # Clouds cast no more shadow than their own area, so a clear scene's dark ground is spared.
        darkest = np.quantile(land, min(1, is_cloud.sum() / len(land))) if is_cloud.any() else 0
        limit = min(darkest, _SHADOW * np.quantile(land, 0.75))
        # A dark class accounts for darkness, unless it is water, which any shadow resembles.
        of_classes = np.where(spectra.is_water, np.inf, _SHADOW_OF_CLASS * infrared)
        sky = replace(sky, shadow=of_classes.clip(max=limit))
    is_clear = ~is_cloud & ~sky.is_shadow(colours, fit.amounts)
    return sky, is_clear if is_clear.sum() >= _FEWEST_CLEAR else everywhere


def _reach(distances: np.ndarray, limits: tuple[float, float]) -> float:
    lower, median = np.quantile(distances, [0.25, 0.5])
    # The upper quartile may be among spoilt pixels, so the lower one first says which to drop.
    kept = distances[distances <= median + 2 * _FENCE * (median - lower)]
    median, upper = np.quantile(kept, [0.5, 0.75])
    return float(np.clip(median + _FENCE * (upper - median), *limits))


def _spread(reference: np.ndarray, members: list[np.ndarray], along: np.ndarray) -> np.ndarray:
    """The covariance, (L, L), of a spectrum's smooth departure and of that within the classes."""
    spread = _SMOOTH**2 * broadly(along)
    for mean, each in zip(reference.T, members, strict=True):
        departures = each - np.outer(mean, mean @ each / (mean @ mean))
        departures /= np.sqrt(np.mean(each**2, axis=0) + _faint(reference))
        spread += departures @ departures.T / each.shape[1] / len(members)
    return spread


def _faint(reference: np.ndarray) -> np.ndarray:
    return np.asarray(_FAINT**2 * np.mean(reference**2))


def _roughness(pixels: np.ndarray, reference: np.ndarray, along: np.ndarray) -> float:
    """The scene's noise: how much the residuals of a plain fit differ from band to band."""
    if len(reference) - reference.shape[1] < _FEWEST_SPARE_BANDS:
        return _ROUGH
    span = scipy.linalg.orth(reference)
    steps = np.diff((pixels - span @ (span.T @ pixels))[np.argsort(along)], axis=0)
    # The median step of white noise is 0.95 of its deviation, and no absorption moves it.
    variances = np.median(steps**2, axis=0) / 0.95**2
    shares = variances / (np.mean(pixels**2, axis=0) + _faint(reference))
    return float(np.clip(np.sqrt(np.median(shares)), _ROUGH, _ROUGHEST))


def _unscaled(
    reference: np.ndarray,
    members: list[np.ndarray],
    spread: np.ndarray,
    rough: float,
    precision: np.ndarray,
) -> Screen:
    """The screen before the scene has set its limits."""
    basis = extended_basis(reference, spread, _EXTRA_RANK)
    variances, turn = np.linalg.eigh(basis.T @ spread @ basis)
    basis = (basis @ turn).T
    rest = (np.trace(spread) - variances.sum()) / max(1, len(spread) - len(basis))
    sizes = [np.linalg.norm(each, axis=0) for each in members]
    means = np.linalg.norm(reference, axis=0)
    extremes = np.maximum([[min(s) for s in sizes], [max(s) for s in sizes]], means / 100)
    extremes[1] = np.maximum(_PAST_BRIGHTEST * extremes[1], _BRIGHTEST * means)
    plain = np.full(len(basis) + 1, np.trace(spread) / len(spread))
    return Screen(
        precision=precision,
        basis=basis,
        weights=1 / (np.array([np.append(variances, rest), plain]) + rough**2),
        endmembers=basis @ reference,
        faint=_faint(reference),
        reach=np.ones((2, 1)),
        light=means / extremes,
        spread=np.zeros(()),
    )
