"""Archetypal analysis (Cutler and Breiman, 1994) of pixels held in memory.

Archetypes are mixtures of pixels, of which the pixels are in turn mixtures, as nearly as can be:

    minimise Σₙ wₙ ‖zₙ − Σₖ aₖₙ vₖ‖²   with vₖ = Σₙ bₖₙ zₙ, and each aₙ and bₖ on the simplex.

So they answer to where most pixels lie, and not to the one furthest out. The z are the pixels at
unit length, as in Zouaoui et al. (2023), on their first principal axes. The a and each b are solved
exactly in turn, from VCA's vertices and from random ones. An endmember is then the mean of the
pixels that are purest in its archetype.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from xglmm.extraction.purity import full_brightness, nearest, purest
from xglmm.extraction.simplex import Simplex, without_hot
from xglmm.kernels.quadratic import minimise, pack
from xglmm.spectra.pixels import Flags, Floats, Indices, Pixels
from xglmm.spectra.subspace import ROUNDING

_FITTED = 2500
# That of a pixel that was sought out for being extreme, against one of the sample.
_WEIGHT_OF_EXTREMES = 0.25
# Of the median pixel's length.
_LIFT = 0.1
_SPARE_AXES = 2
_RANDOM_STARTS = 3
_MOST_SWEEPS, _TOLERANCE = 30, 1e-3
# The weight of the row that makes non-negative least squares sum to 1.
_SUM_TO_ONE = 10.0


class Archetype(NamedTuple):
    """Its members' (member, band) spectra and their positions, the purest first."""

    spectra: Floats
    positions: Indices


def find_archetypes(
    pixels: Pixels, sampled: Pixels, simplex: Simplex, wavelengths: Floats | None, seed: int
) -> list[Archetype]:
    """As many as the `simplex` of these pixels has vertices.

    The pixels are in the order of their ranks. Those not `sampled` were sought out as extremes.
    """
    count, subspace = len(simplex.spectra), simplex.subspace
    pixels = without_hot(pixels, count)
    spectra = subspace.fill(pixels.values * simplex.weights)
    vertices, drawn = simplex.spectra * simplex.weights, set(map(tuple, sampled.positions.tolist()))
    is_extreme = np.array([tuple(place) not in drawn for place in pixels.positions.tolist()])
    if subspace.rank > count:
        fitted = is_extreme | (np.arange(len(pixels)) < _FITTED)
        archetypes = _archetypes(spectra[fitted], is_extreme[fitted], vertices, seed)
        members = purest(spectra, is_extreme, archetypes, wavelengths)
        means = np.array([spectra[own].mean(axis=0) for own in members])
        factors = full_brightness(spectra[~is_extreme], means)
    else:  # no material varies, so its purest pixel is typical, and any other is a mixture
        members, factors = nearest(spectra, vertices), np.ones(count)
    denoised = subspace.project(spectra).clip(0) / simplex.weights
    found = [
        Archetype(factor * denoised[own], pixels.positions[own])
        for own, factor in zip(members, factors, strict=True)
    ]
    return sorted(found, key=lambda archetype: archetype.positions[0].tolist())


def _archetypes(spectra: Floats, is_extreme: Flags, vertices: Floats, seed: int) -> Floats:
    """The (archetype, band) spectra of the best of several starts."""
    # The vertices may be no pixels of these, and count only as places to go.
    spectra = np.vstack([spectra, vertices])
    lengths = np.linalg.norm(spectra, axis=1)
    # One more band leaves a trace of the brightness, which is all that shows water or shadow.
    lifted = np.pad(spectra, ((0, 0), (0, 1)), constant_values=_LIFT * np.median(lengths))
    lengths = np.linalg.norm(lifted, axis=1)
    weights = np.append(np.where(is_extreme, _WEIGHT_OF_EXTREMES, 1), np.zeros(len(vertices)))
    weights *= np.minimum(lengths / np.quantile(lengths, 0.99), 1)  # dark pixels are noisier
    shapes = lifted / lengths[:, None]
    axes = np.linalg.eigh(shapes.T * weights @ shapes).eigenvectors[:, ::-1]
    points = shapes @ axes[:, : len(vertices) + _SPARE_AXES]

    random = np.random.default_rng(seed)
    starts = [_random_start(points, weights, len(vertices), random) for _ in range(_RANDOM_STARTS)]
    trials = [_descend(points, weights, start) for start in [points[-len(vertices) :], *starts]]
    # Among equals the first wins, however they were rounded.
    least = min(cost for cost, _ in trials) * (1 + 10 * _TOLERANCE)
    coefficients = next(coefficients for cost, coefficients in trials if cost <= least) / lengths
    return coefficients @ spectra / coefficients.sum(axis=1, keepdims=True)


def _random_start(
    points: Floats, weights: Floats, count: int, random: np.random.Generator
) -> Floats:
    """Points drawn one by one, each likelier the further it is from the span of those before."""
    left, chosen = points - weights @ points / weights.sum(), []
    for _ in range(count):
        chances = (weights * np.einsum("nd,nd->n", left, left)) ** 2 + np.finfo(float).tiny
        chosen.append(random.choice(len(points), p=chances / chances.sum()))
        span = np.linalg.qr(points[chosen].T).Q
        left = points - points @ span @ span.T
    return points[chosen]


def _descend(points: Floats, weights: Floats, start: Floats) -> tuple[float, Floats]:
    """The cost at a local minimum, and b as (archetype, point)."""
    archetypes, cost = start.copy(), np.inf
    amounts = np.full((len(start), len(points)), 1 / len(start))
    coefficients = amounts.copy()
    hull = np.vstack([points.T, np.full(len(points), _SUM_TO_ONE)])
    for _ in range(_MOST_SWEEPS):
        # (Σa − 1)² is zero on the simplex, and keeps the Gram matrix definite.
        gram, linear = archetypes @ archetypes.T + 1, archetypes @ points.T + 1
        amounts = minimise(pack(gram), linear, amounts, ridge=ROUNDING**2)
        products, overlaps = amounts * weights @ points, amounts * weights @ amounts.T
        for k in np.flatnonzero(np.diag(overlaps)):
            target = archetypes[k] + (products[k] - overlaps[k] @ archetypes) / overlaps[k, k]
            mixture = nnls(hull, np.append(target, _SUM_TO_ONE))[0]
            coefficients[k] = mixture / mixture.sum()
            archetypes[k] = coefficients[k] @ points
        misfits = ((points - amounts.T @ archetypes) ** 2).sum(axis=1)
        before, cost = cost, float(np.average(misfits, weights=weights))
        if cost > (1 - _TOLERANCE) * before:
            break
    return cost, coefficients
