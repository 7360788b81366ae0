"""MESMA's search (Roberts et al., 1998): the best model of up to three members and shade.

A model takes members from different classes. Its fractions f are the plain least-squares ones, and
shade, which is black, takes 1 − Σf. It is admissible if those and its RMSE are within limits.

Every model is tried, from G = SᵀS and h = Sᵀr alone. Eliminating one member after another, as
Cholesky does, leaves a few operations for each model, whatever the number of bands. A batch of
pixels that have the same bands shares G, and is the innermost index, so the search runs on SIMD.
"""

from typing import NamedTuple

import numpy as np

from xglmm.kernels._jit import compiled

MOST_CLASSES = 3

_LANES = 128  # pixels at a time. A judgement: few enough to stay in cache
# A member with less of its power than this outside the others' span makes no model with them.
_DEPENDENT = 1e-12
# So that rounding does not put a pure pixel's shade of 0 out of bounds.
_SLACK = 1e-7


class Limits(NamedTuple):
    """The RMSE and the gain are in the units of the pixels."""

    min_fraction: float
    max_fraction: float
    min_shade: float
    max_shade: float
    max_rmse: float
    # By how much a model's RMSE must be under that of the best model one size smaller.
    min_gain: float


class Models(NamedTuple):
    """For N pixels. One that no model fits has no members, and an RMSE of NaN."""

    members: np.ndarray  # (3, N): columns of the spectra, and then −1
    fractions: np.ndarray  # (3, N): those of the members, and then 0
    rmse: np.ndarray  # (N,)


def best_models(
    pixels: np.ndarray, spectra: np.ndarray, classes: np.ndarray, limits: Limits, size: int
) -> Models:
    """Of up to `size` classes, for (L, N) `pixels` with NaN for a missing band.

    `spectra` is (L, M), and `classes` has a number for each, in rising order.
    """
    count = pixels.shape[1]
    members = np.full((MOST_CLASSES, MOST_CLASSES, count), -1)
    fractions = np.zeros(members.shape)
    rmse = np.full((MOST_CLASSES, count), np.inf)
    next_class = np.searchsorted(classes, classes, side="right")
    bounds = np.array(limits[:4], float) + _SLACK * np.array([-1, 1, -1, 1])
    for bands, alike in _by_bands(pixels):
        known = np.asarray(spectra[bands], float)
        gram = known.T @ known
        # A model with a member for every band fits anything.
        largest = min(size, len(known) - 1)
        for some in np.array_split(alike, 1 + len(alike) // (32 * _LANES)) if largest else ():
            values = pixels[:, some][bands].astype(float)
            powers = np.einsum("ln,ln->n", values, values)
            found = _search(gram, known.T @ values, next_class, bounds, largest)
            explained, members[..., some], fractions[..., some] = found
            rmse[:, some] = np.sqrt(np.maximum(powers - explained, 0) / len(known))
    return _simplest(members, fractions, rmse, limits)


def _by_bands(pixels: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Each set of bands that some pixels have, and those pixels."""
    present = np.isfinite(pixels)
    complete = present.all(axis=0)
    groups = {np.ones(len(pixels), bool).tobytes(): np.flatnonzero(complete).tolist()}
    for pixel in np.flatnonzero(~complete & present.any(axis=0)):
        groups.setdefault(present[:, pixel].tobytes(), []).append(int(pixel))
    return [(np.frombuffer(key, bool), np.array(alike, int)) for key, alike in groups.items()]


def _simplest(
    members: np.ndarray, fractions: np.ndarray, rmse: np.ndarray, limits: Limits
) -> Models:
    """From the best model of each size, the best of those that gain enough on the size before."""
    rmse = np.where(rmse <= limits.max_rmse, rmse, np.inf)
    worthwhile = rmse.copy()
    worthwhile[1:][rmse[1:] > rmse[:-1] - limits.min_gain] = np.inf
    size, pixel = worthwhile.argmin(axis=0), np.arange(rmse.shape[1])
    fits = np.isfinite(worthwhile[size, pixel])
    return Models(
        np.where(fits, members[size, :, pixel].T, -1),
        np.where(fits, fractions[size, :, pixel].T, 0),
        np.where(fits, rmse[size, pixel], np.nan),
    )


@compiled
def _search(
    gram: np.ndarray, linear: np.ndarray, next_class: np.ndarray, bounds: np.ndarray, largest: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each size, the power that the best model within `bounds` explains, and that model."""
    count, pixels = linear.shape
    explained = np.full((MOST_CLASSES, pixels), -np.inf)
    members = np.full((MOST_CLASSES, MOST_CLASSES, pixels), -1)
    fractions = np.zeros((MOST_CLASSES, MOST_CLASSES, pixels))
    h = np.empty((count, _LANES))
    # The fit by member i alone, and by i and j: the fractions, and the power explained.
    a1, e1 = np.empty(_LANES), np.empty(_LANES)
    a2, b2, e2 = np.empty(_LANES), np.empty(_LANES), np.empty(_LANES)
    best, third = np.empty(_LANES), np.empty(_LANES)
    low, high, least_sum, most_sum = bounds[0], bounds[1], 1 - bounds[3], 1 - bounds[2]

    def admissible(a: float, b: float, c: float, total: float) -> bool:
        within = (min(a, min(b, c)) >= low) & (max(a, max(b, c)) <= high)
        return within & (total >= least_sum) & (total <= most_sum)

    for first in range(0, pixels, _LANES):
        lanes = min(_LANES, pixels - first)
        h[:, :lanes] = linear[:, first : first + lanes]
        for i in range(count):
            if gram[i, i] <= 0:
                continue
            for n in range(lanes):
                a = a1[n] = h[i, n] / gram[i, i]
                e1[n] = a * h[i, n]
                if e1[n] > explained[0, first + n] and admissible(a, a, a, a):
                    explained[0, first + n] = e1[n]
                    members[0, 0, first + n], fractions[0, 0, first + n] = i, a
            for j in range(next_class[i], count if largest > 1 else 0):
                j_on_i = gram[i, j] / gram[i, i]
                new_j = gram[j, j] - j_on_i * gram[i, j]
                if new_j <= _DEPENDENT * gram[j, j]:
                    continue
                for n in range(lanes):
                    left = h[j, n] - j_on_i * h[i, n]
                    b2[n] = left / new_j
                    a2[n] = a1[n] - j_on_i * b2[n]
                    e2[n] = e1[n] + left * b2[n]
                for n in range(lanes):
                    a, b = a2[n], b2[n]
                    if e2[n] > explained[1, first + n] and admissible(a, b, b, a + b):
                        explained[1, first + n] = e2[n]
                        members[1, 0, first + n], fractions[1, 0, first + n] = i, a
                        members[1, 1, first + n], fractions[1, 1, first + n] = j, b
                if largest < MOST_CLASSES or next_class[j] == count:
                    continue

                for n in range(lanes):
                    best[n], third[n] = explained[2, first + n], -1.0
                for k in range(next_class[j], count):
                    on_i, on_j, new = _regress(gram, i, j, k, j_on_i, new_j)
                    if new <= _DEPENDENT * gram[k, k]:
                        continue
                    inverse = 1 / new
                    for n in range(lanes):
                        left = h[k, n] - on_i * h[i, n] - on_j * h[j, n]
                        c = left * inverse
                        a, b, e = a2[n] - on_i * c, b2[n] - on_j * c, e2[n] + left * c
                        is_better = (e > best[n]) & admissible(a, b, c, a + b + c)
                        best[n] = e if is_better else best[n]
                        third[n] = float(k) if is_better else third[n]
                for n in range(lanes):
                    if third[n] >= 0:
                        k, pixel = int(third[n]), first + n
                        on_i, on_j, new = _regress(gram, i, j, k, j_on_i, new_j)
                        c = (h[k, n] - on_i * h[i, n] - on_j * h[j, n]) / new
                        explained[2, pixel] = best[n]
                        members[2, 0, pixel], fractions[2, 0, pixel] = i, a2[n] - on_i * c
                        members[2, 1, pixel], fractions[2, 1, pixel] = j, b2[n] - on_j * c
                        members[2, 2, pixel], fractions[2, 2, pixel] = k, c
    return explained, members, fractions


@compiled
def _regress(
    gram: np.ndarray, i: int, j: int, k: int, j_on_i: float, new_j: float
) -> tuple[float, float, float]:
    """Member k's coefficients on members i and j, and the power that they leave of it."""
    on_j = (gram[j, k] - j_on_i * gram[i, k]) / new_j
    on_i = gram[i, k] / gram[i, i] - j_on_i * on_j
    return on_i, on_j, gram[k, k] - on_i * gram[i, k] - on_j * gram[j, k]
