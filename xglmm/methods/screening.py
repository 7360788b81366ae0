"""Learn the `Screen` that gives every method its novelty and quality.

Each deviation here is a share of a spectrum's root mean square. The scene enters only through
medians, so that up to half of it may be spoilt, and only within limits, so that a library that is
wrong for all of it is still flagged.
"""

from dataclasses import replace

import numpy as np
import scipy.linalg

from xglmm.kernels.screen import DOUBTFUL, Flag, Screen
from xglmm.spectra.endmembers import Spectra, is_shade
from xglmm.spectra.pixels import Sample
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


def learn_screen(pixels: np.ndarray, spectra: Spectra) -> Screen:
    """`pixels` are (N, L)."""
    lit = ~is_shade(spectra.reference)
    members = [each for each, is_lit in zip(spectra.members, lit, strict=True) if is_lit]
    reference, columns = spectra.reference[:, lit], np.ascontiguousarray(pixels.T, np.float32)
    spread = _spread(reference, members, spectra.positions)
    precision = gap_precision(pixels, spectra)
    rough = _roughness(fill_gaps(columns.T, precision).T, reference, spectra.positions)
    screen = _unscaled(reference, members, spread, rough, precision)

    fit = screen.fit(columns)
    reach = np.array(list(map(_reach, fit.distances, _REACHES)))
    if np.median(fit.distances[1]) > _WRONG_LIBRARY:
        reach[1] = _WRONG_LIBRARY
    light = fit.amounts.sum(axis=0)
    usual = np.clip(np.median(light), *_USUAL_LIGHT)
    # Most of a scene may be cloud, so only its darkest pixels can raise the upper limit past 1.
    clear = min(usual, max(1, np.quantile(light, 0.1)))
    # A library with shade in it accounts for any darkness.
    darkest = _DARKEST if lit.all() else 1e-9
    return replace(
        screen,
        reach=reach[:, None],
        light=screen.light / [[darkest * usual], [clear]],
        spread=np.sqrt(np.var(fit.amounts / light.clip(1e-9), axis=1).sum()),
    )


def without_outliers(sample: Sample, screen: Screen) -> Sample:
    """The sample without its outliers; whole if most is doubtful, as the library is then wrong."""
    novelty, quality = screen.judge(np.ascontiguousarray(sample.pixels.values.T, np.float32))
    outliers = (quality & (Flag.TOO_DARK | Flag.TOO_BRIGHT) > 0) | (novelty > _OUTLYING)
    is_mostly_doubtful = 2 * np.count_nonzero(quality & DOUBTFUL) >= len(quality)
    return sample if is_mostly_doubtful else sample.without(outliers)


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
