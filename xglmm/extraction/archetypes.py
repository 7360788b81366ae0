"""Archetypal analysis (Cutler and Breiman, 1994) of pixels held in memory.

Archetypes are mixtures of pixels, of which the pixels are in turn mixtures, as nearly as can be:

    minimise Σₙ wₙ ‖zₙ − Σₖ aₖₙ vₖ‖²   with vₖ = Σₙ bₖₙ zₙ, and each aₙ and bₖ on the simplex.

So they depend on where most pixels lie, and not on the one furthest out. The z are the pixels at
unit length, as in Zouaoui et al. (2023), on their first principal axes. The a and each b are solved
exactly in turn, from VCA's vertices and from random ones. An endmember is then the mean of the
pixels that are purest in its archetype. All spectra here are rows.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from xglmm.extraction.subsets import mixtures
from xglmm.extraction.vca import Simplex, without_hot
from xglmm.kernels.quadratic import minimise, pack
from xglmm.spectra.hysime import band_weights
from xglmm.spectra.pixels import Flags, Floats, Indices, Pixels, brightness
from xglmm.spectra.subspace import ROUNDING, fit
from xglmm.spectra.variability import Scatter

# All of these were chosen on the four simulated scenes, Jasper Ridge and HySU.
_FITTED = 2500  # pixels of the sample
_WEIGHT_OF_EXTREMES = 0.25  # of a pixel found by the search for extremes; a sampled one has 1
_LIFT = 0.1  # the value of an added constant band, over the median pixel's length
_SPARE_AXES, _RANDOM_STARTS = 2, 3
_MOST_SWEEPS, _TOLERANCE = 30, 1e-3
_SUM_TO_ONE = 10.0  # the weight of the row that makes non-negative least squares sum to 1
_FEW_MEMBERS, _MOST_MEMBERS = 3, 40
_PURE_SHARE = 0.15  # of the pixels that are mostly one material, those taken to be pure
# Without variability: the share of other materials in the members' mean, and in a mean of few.
_IMPURITY, _IMPURITY_OF_FEW = 0.004, 0.015
_MOST_BRIGHTENING = 1.4
# A material's singular value over the first; its whitened eigenvalue; and that over the next one.
_STRONG, _CLEAR_OF_SCATTER, _EIGENGAP = 0.02, 7.0, 2.5
_BANDS_TO_WHITEN = 20  # with fewer, noise and variability cannot be told from the materials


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
        members = _purest(spectra, is_extreme, archetypes, wavelengths)
        means = np.array([spectra[own].mean(axis=0) for own in members])
        factors = _full_brightness(spectra[~is_extreme], means)
    else:  # no material varies, so its purest pixel is typical, and any other is a mixture
        members, factors = _nearest(spectra, vertices), np.ones(count)
    denoised = subspace.project(spectra).clip(0) / simplex.weights
    found = [
        Archetype(factor * denoised[own], pixels.positions[own])
        for own, factor in zip(members, factors, strict=True)
    ]
    return sorted(found, key=lambda archetype: archetype.positions[0].tolist())


def _archetypes(spectra: Floats, is_extreme: Flags, vertices: Floats, seed: int) -> Floats:
    """The (archetype, band) spectra of the best of several starts."""
    # The vertices may not be among these pixels. They join the hull, with no weight in the cost.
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


def _purest(
    spectra: Floats, is_extreme: Flags, endmembers: Floats, wavelengths: Floats | None
) -> list[Indices]:
    """For each endmember, the pixels that hold most of it, the purest first.

    Smooth variation passes for purity in a plain fit, and a sharp feature in a whitened one, so
    both are used. Pixels that were sought out for being extreme serve only if no others do.
    """
    sample = spectra[~is_extreme]
    endmembers = endmembers * _full_brightness(sample, endmembers)[:, None]
    whitener = Scatter.guess(sample, wavelengths).around(endmembers.T).whitener()
    plain = _fractions(spectra, endmembers)
    white = _fractions(spectra @ whitener.T, endmembers @ whitener.T)
    found = []
    for purity in ((plain + white) / 2).T:
        mostly = np.count_nonzero((purity > 0.5) & ~is_extreme)
        size = max(_FEW_MEMBERS, int(_PURE_SHARE * mostly))
        purity = purity - is_extreme * (size > _FEW_MEMBERS)
        found.append(_thinned(np.argsort(-purity.round(5), kind="stable")[:size]))
    return found


def _nearest(spectra: Floats, endmembers: Floats) -> list[Indices]:
    """For each endmember, as many of the pixels nearest it as leave their mean all but pure."""
    fractions = _fractions(spectra, endmembers)
    sizes = np.arange(1, len(spectra) + 1)
    allowed = np.where(sizes <= _FEW_MEMBERS, _IMPURITY_OF_FEW, _IMPURITY)
    found = []
    for pure in _fractions(endmembers, endmembers):
        order = np.argsort(np.abs(fractions - pure).sum(axis=1).round(5), kind="stable")
        impurity = np.abs(np.cumsum(fractions[order], axis=0) / sizes[:, None] - pure).sum(1) / 2
        found.append(_thinned(order[: sizes[impurity <= allowed].max(initial=1)]))
    return found


def _full_brightness(spectra: Floats, endmembers: Floats) -> Floats:
    """The factor for each endmember with which the pixels' amounts best sum to 1.

    A share of water or shadow dims a pixel, and hardly makes it look less pure.
    """
    amounts = mixtures(spectra, endmembers.T).amounts
    # The ridge towards 1 determines an endmember that hardly any pixel holds.
    gram = amounts @ amounts.T + np.eye(len(amounts))
    inverses = np.linalg.solve(gram, amounts.sum(axis=1) + 1)
    return 1 / inverses.clip(1 / _MOST_BRIGHTENING, _MOST_BRIGHTENING)


def _fractions(spectra: Floats, endmembers: Floats) -> Floats:
    """(pixel, endmember), unconstrained, so that lying outside the simplex counts as impure."""
    amounts = spectra @ np.linalg.pinv(endmembers, rtol=10 * ROUNDING)
    return amounts / np.maximum(np.abs(amounts).sum(axis=1, keepdims=True), ROUNDING)


def _thinned(order: Indices) -> Indices:
    return order[np.linspace(0, len(order) - 1, min(len(order), _MOST_MEMBERS)).astype(int)]


def count_materials(values: Floats, wavelengths: Floats | None) -> int:
    """How many materials (pixel, band) spectra hold. They may have gaps.

    HySime counts every direction above the noise, and a material that varies adds many. Here a
    direction counts if it is strong both before and after whitening against noise and smooth
    variability, or if the whitened eigenvalues drop sharply after it.
    """
    subspace = fit(values, rounds=4)
    if values.shape[1] >= _BANDS_TO_WHITEN:
        quiet = fit(values * band_weights(subspace.correlation, len(values)), rounds=4)
        last, *beyond = quiet.powers[quiet.rank - 1 :]
        # Variability fades into the noise. A signal that ends above it is of materials alone.
        if beyond and last > _EIGENGAP * beyond[0] > ROUNDING**2 * quiet.powers[0]:
            return quiet.rank
    pixels = subspace.fill(values)
    # Halfway to equal brightness: a dark material counts, and its noise does not.
    pixels /= np.sqrt(brightness(pixels))[:, None]
    powers, axes = np.linalg.eigh(pixels.T @ pixels)
    strong = int((powers > _STRONG**2 * powers[-1]).sum())
    if pixels.shape[1] < _BANDS_TO_WHITEN:
        return strong
    scatter = Scatter.guess(pixels, wavelengths).around(axes[:, -min(strong, subspace.rank) :])
    whitener = scatter.whitener()
    white = np.linalg.eigvalsh(whitener @ scatter.correlation @ whitener.T)[::-1].clip(min=1)
    gaps = np.flatnonzero(white[:-1] > _EIGENGAP * white[1:]) + 1
    clear = min(strong, int((white > _CLEAR_OF_SCATTER).sum()))
    last_gap = int(gaps[gaps <= subspace.rank].max(initial=0))
    return max(1, min(subspace.rank, max(clear, last_gap)))
