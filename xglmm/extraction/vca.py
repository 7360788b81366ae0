"""Vertex component analysis (Nascimento and Bioucas-Dias, 2005) of pixels held in memory.

Pixels x in the signal subspace are scaled onto the plane uᵀx = 1, where illumination cancels and
the endmembers are the vertices of a simplex. Each vertex in turn is the pixel that reaches furthest
along a random direction f orthogonal to the vertices before it.

The scaling magnifies the noise of dark pixels. The paper therefore changes projection at a low SNR;
here each pixel's reach is discounted by its own noise σ, as (|fᵀx| − κσ) / uᵀx.
"""

from dataclasses import dataclass, replace

import numpy as np

from xglmm.extraction.faults import amplified, extremely_bright
from xglmm.spectra.hysime import band_weights
from xglmm.spectra.pixels import Floats, Indices, Pixels, brightness
from xglmm.spectra.subspace import ROUNDING, Subspace, fit

# Judgements, of robustness against time: the pixels tested for too much gain, the reruns without
# those found, the random trials, and the sweeps of each.
_SUSPECTS, _ATTEMPTS, _TRIALS, _SWEEPS = 128, 5, 8, 4
# Judgements, of noise against bias: κ, and how far apart pixels are averaged, in lengths of noise.
_DISCOUNT, _ALIKE_WITHIN = 2, 1.5


@dataclass(frozen=True, eq=False)
class Simplex:
    """Endmembers (endmember, band) and the positions of their pixels.

    Only the first `independent` are vertices; a noise-free scene may have no more.
    `subspace` is that of the spectra times `weights`, which weigh down the noisiest bands.
    """

    spectra: Floats
    positions: Indices
    independent: int
    subspace: Subspace
    weights: Floats


def find_simplex(pixels: Pixels, count: int | None, seed: int) -> Simplex:
    """The `count` endmembers of at least as many pixels, or as many as HySime finds."""
    pixels = without_hot(pixels, count or 1)
    weights = band_weights(fit(pixels.values, rounds=4).correlation, len(pixels))
    pixels = pixels.with_values(pixels.values * weights)
    subspace = fit(pixels.values, count or 1)
    count = count or subspace.rank
    spectra = subspace.fill(pixels.values)
    if subspace.rank == count:
        subspace = _with_rare_pixels(spectra, subspace)
    independent = int((subspace.powers[:count] > (10 * ROUNDING) ** 2 * subspace.powers[0]).sum())
    points = spectra @ subspace.axes[:, :independent]
    noise = _noise(pixels, spectra, independent, subspace)
    # A pixel that points away from the rest has no place on the plane: it can only come last.
    floor = ROUNDING * np.sqrt(subspace.powers[0])
    noise[points[:, 0] < floor] = np.abs(points).max()
    points[:, 0] = np.maximum(points[:, 0], floor)

    allowed = np.arange(len(pixels))
    for _ in range(_ATTEMPTS):
        chosen = allowed[_vertices(points[allowed], noise[allowed], np.random.default_rng(seed))]
        hot = amplified(spectra, chosen)
        if not len(hot) or len(allowed) - len(hot) < count:
            break
        allowed = np.setdiff1d(allowed, hot)
    chosen = chosen[np.lexsort(pixels.positions[chosen].T[::-1])]
    chosen = np.append(chosen, np.setdiff1d(allowed, chosen)[: count - independent])
    endmembers = _denoised(spectra, chosen, subspace) / weights
    return Simplex(endmembers, pixels.positions[chosen], independent, subspace, weights)


def without_hot(pixels: Pixels, least: int) -> Pixels:
    """Drop pixels with too much gain, whose magnified noise would pass for a material."""
    subspace = fit(pixels.values, rounds=2)
    spectra = subspace.fill(pixels.values)
    scores = brightness(spectra), brightness(spectra - subspace.project(spectra))
    suspects = np.unique([np.argsort(score)[-_SUSPECTS:] for score in scores])
    hot = extremely_bright(pixels.values)
    hot[amplified(spectra, suspects)] = True
    return pixels[~hot] if (~hot).sum() >= least else pixels


def _with_rare_pixels(spectra: Floats, subspace: Subspace) -> Subspace:
    """Weigh up the few pixels that fit far worse than noise allows.

    A material in one pixel adds less to the correlation than the noise of all the others does.
    """
    bands, rank = spectra.shape[1], subspace.rank
    if rank == bands:
        return subspace
    clear = subspace.powers[:rank] > 10 * subspace.spread_beyond(rank) ** 2
    # A faint axis may be a rare pixel's own, badly estimated; if many pixels need it, it is not.
    for basis in subspace.basis[:, clear], subspace.basis:
        misfit = brightness(spectra - spectra @ basis @ basis.T) ** 2
        # Six deviations of a chi-squared variable.
        limit = np.median(misfit) * (1 + 6 * np.sqrt(2 / (bands - rank)))
        rare = spectra[misfit > limit + ROUNDING**2 * subspace.powers.mean()]
        if len(rare) <= 4 * rank:
            weighed = Subspace.of(subspace.correlation + rare.T @ rare / bands, rank)
            return replace(weighed, powers=np.append(weighed.powers[:rank], subspace.powers[rank:]))
    return subspace


def _noise(pixels: Pixels, spectra: Floats, count: int, subspace: Subspace) -> Floats:
    """How far each pixel may be off for reasons other than mixing: noise, variability and gaps."""
    basis = subspace.axes[:, :count]
    misfit = brightness(spectra - spectra @ basis @ basis.T)
    usual = np.median(misfit) + ROUNDING * np.sqrt(subspace.powers.mean())
    noise = subspace.spread_beyond(count) * np.clip(misfit / usual, 1, 5)
    return noise * subspace.noise_gain(pixels.values, count)


def _denoised(spectra: Floats, chosen: Indices, subspace: Subspace) -> Floats:
    """For each chosen pixel, the mean of those that noise cannot tell from it, in the subspace.

    A vertex was chosen partly for its noise, so the mean is taken again around itself.
    """
    points = spectra @ subspace.basis
    power = (points**2).sum(axis=1)
    radius = _ALIKE_WITHIN * subspace.white_noise * np.sqrt(subspace.rank)
    radius += ROUNDING * np.sqrt(subspace.powers[0])
    means = points[chosen]
    for mean in means:
        for _ in range(3):
            size = np.linalg.norm(mean)
            along = points @ mean / size
            alike = (power - along**2 < radius**2) & (along > size / 2) & (along < 2 * size)
            if alike.any():
                mean[:] = points[alike].mean(axis=0)
    return means @ subspace.basis.T


def reach(along: Floats, level: Floats, noise: Floats | float) -> Floats:
    """A lower bound on how far pixels go along unit directions, given fᵀx, uᵀx and σ."""
    return (np.abs(along) - _DISCOUNT * noise) / level


def _vertices(points: Floats, noise: Floats, random: np.random.Generator) -> Indices:
    """The vertices among (pixel, count) points, whose first coordinate is uᵀx and is positive.

    One run depends much on its directions, so this keeps the largest simplex of several.
    """
    if points.shape[1] == 1:
        return np.array([_first_best(-np.abs(points[:, 0] / points[:, 0].mean() - 1))])
    trials = np.sort([_trial(points, noise, random) for _ in range(_TRIALS)], axis=1)
    volumes = np.array([_log_volume(points[trial], noise[trial]) for trial in trials])
    return trials[_first_best(volumes, tolerance=1e-3)]


def _trial(points: Floats, noise: Floats, random: np.random.Generator) -> list[int]:
    count = points.shape[1]

    def furthest(others: list[int]) -> int:
        span = np.linalg.qr(points[others].T if others else np.eye(count, 1)).Q
        direction = random.standard_normal(count)
        direction -= span @ (span.T @ direction)
        scores = reach(points @ direction / np.linalg.norm(direction), points[:, 0], noise)
        scores[others] = -np.inf
        return _first_best(scores)

    vertices: list[int] = []
    for _ in range(count):
        vertices.append(furthest(vertices))
    # The early directions knew few vertices. Choose each again, against all the others.
    for _ in range(_SWEEPS):
        before = set(vertices)
        for _ in range(count):
            vertices = [*vertices[1:], furthest(vertices[1:])]
        if set(vertices) == before:
            break
    return vertices


def _log_volume(vertices: Floats, noise: Floats) -> float:
    """Of the simplex with each height discounted as in `reach`, but never to nothing."""
    scaled = vertices / vertices[:, :1]
    sides = np.linalg.svd(scaled, compute_uv=False)
    heights = 1 / np.linalg.norm(np.linalg.pinv(vertices), axis=0)
    kept = heights / (heights + _DISCOUNT * noise)
    return float(np.log(np.maximum(sides, ROUNDING)).sum() + np.log(kept).sum())


def _first_best(scores: Floats, tolerance: float = ROUNDING) -> int:
    """The first of the best, so that rounding does not choose among equals."""
    return int(np.argmax(scores >= scores.max() - tolerance))
