"""A non-negative ridge fit over all the members of a library.

With the pixel r and the members S each scaled to a root mean square of 1, it minimises

    ‖C^(−½)(r − Sx)‖² + Σⱼ nⱼxⱼ²   over x ≥ 0

where nⱼ is the size of member j's class, and C allows for noise and for a smooth misfit. The ridge
spreads a pixel over all the members that could make it, as an average of many small fits would.
"""

from typing import NamedTuple

import numpy as np

from xglmm.spectra.endmembers import Spectra
from xglmm.spectra.pixels import sizes_of
from xglmm.spectra.variability import broadly

_MOST_MEMBERS = 160
# The noise's deviation on thirty bands, and the smooth misfit's.
_NOISE, _SMOOTH = 0.02, 0.05
_ITERATIONS, _RELAXATION = 60, np.float32(1.6)


class RidgeFit(NamedTuple):
    fractions: np.ndarray  # (N, R)
    residuals: np.ndarray  # (N, L), as shares of each pixel's root mean square
    light: np.ndarray  # (N,): the pixel's brightness over that of its mixture


def fit_ridge(pixels: np.ndarray, spectra: Spectra, random: np.random.Generator) -> RidgeFit:
    """`pixels` are (N, L), with no gap. Of a large class, some members stand for all."""
    most = max(4, _MOST_MEMBERS // len(spectra.members))
    kept = [each.T[np.sort(random.permutation(each.shape[1])[:most])] for each in spectra.members]
    members, sizes = np.vstack(kept), np.array([len(each) for each in kept])
    shapes, penalties = members / sizes_of(members), np.repeat(sizes, sizes)

    along = spectra.positions
    misfit = _SMOOTH**2 * broadly(along)
    weighted = np.linalg.solve(misfit + _NOISE**2 * len(along) / 30 * np.eye(len(along)), shapes.T)
    scale, targets = 1 / np.sqrt(penalties), pixels / sizes_of(pixels)
    gram = scale[:, None] * (shapes @ weighted) * scale + np.eye(len(shapes))
    amounts = _non_negative(gram, targets @ (weighted * scale)) * scale

    by_class = np.add.reduceat(amounts, np.cumsum(sizes) - sizes, axis=1) + 1e-9
    light = amounts @ (1 / sizes_of(members)[:, 0]) * sizes_of(pixels)[:, 0]
    fractions = by_class / by_class.sum(axis=1, keepdims=True)
    return RidgeFit(fractions, targets - amounts @ shapes, light)


def _non_negative(gram: np.ndarray, linear: np.ndarray) -> np.ndarray:
    """For each row h of `linear`, the x ≥ 0 that minimises ½xᵀGx − hᵀx, by Douglas–Rachford."""
    curvatures = np.linalg.eigvalsh(gram)
    penalty = 2 * np.sqrt(curvatures[0] * np.median(curvatures[-20:]))
    inverse = np.linalg.inv(gram + penalty * np.eye(len(gram)))
    free, pull = (linear @ inverse).astype(np.float32), (penalty * inverse).astype(np.float32)
    solutions = []
    for part in np.array_split(free, 1 + len(free) // 512):  # each stays in cache
        state = np.zeros_like(part)
        for _ in range(_ITERATIONS):
            state += _RELAXATION * (part + abs(state) @ pull - np.maximum(state, 0))
        solutions.append(np.maximum(state, 0))
    return np.vstack(solutions)
