"""Vertex component analysis (Nascimento and Bioucas-Dias, 2005) of pixels held in memory.

Pixels x in the signal subspace are scaled onto the plane uᵀx = 1, where illumination cancels and
the endmembers are the vertices of a simplex. Each vertex in turn is the pixel that reaches furthest
along a random direction f orthogonal to the vertices before it.

The scaling magnifies the noise of dark pixels. The paper therefore changes projection at a low SNR;
here each pixel's reach is discounted by its own noise σ, as (|fᵀx| − κσ) / uᵀx.
"""

import numpy as np

from xglmm.spectra.pixels import Floats, Indices
from xglmm.spectra.subspace import ROUNDING

_DISCOUNT = 2  # κ
_TRIALS = 8
_SWEEPS = 4


def reach(along: Floats, level: Floats, noise: Floats | float) -> Floats:
    """How far pixels surely go along unit directions, given fᵀx, uᵀx and σ."""
    return (np.abs(along) - _DISCOUNT * noise) / level


def vca(points: Floats, noise: Floats, random: np.random.Generator) -> Indices:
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
