"""The A step by ADMM.

    minimise Σₙ (½αₙᵀGₙαₙ − hₙᵀαₙ) + λ·(‖H_h A‖ + ‖H_v A‖)   with each αₙ on the simplex

The splitting is Y = KZ with K = (I, H_h, H_v). One iteration, in Douglas–Rachford form, is

    Y = prox(W)                      by pixel: the exact solve on the simplex, and the shrinkage
    Z = argmin ‖KZ − (2Y − W)‖²      by endmember plane: the screened solve
    W = W + θ·(KZ − Y)

W, the `split`, is the whole state. It is (3, R, y, x), and carries over from one A step to the
next. The abundances are Y's first part, so they are on the simplex at every iteration.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from xglmm.kernels._jit import as_rows, compiled
from xglmm.kernels.lanes import (
    SINGLES,
    WIDTH,
    across,
    empty_lanes,
    everywhere,
    load,
    load_singles,
    singles,
    store,
    where,
)
from xglmm.kernels.lattice import Lattice
from xglmm.kernels.quadratic import minimise
from xglmm.kernels.team import ALONE, Team

_RELAXATION = 1.7  # θ, within the usual range of over-relaxation, 1.5 to 1.8


@dataclass(frozen=True)
class Splitting:
    """The spatial term, and ADMM's penalties on the abundances (ρ) and their differences (κρ)."""

    weight: float
    norm: str  # "l21", "l1", or "squared" for ½‖·‖²
    rho: float
    kappa: float

    @classmethod
    def tuned(cls, weight: float, norm: str, grams: np.ndarray) -> "Splitting":
        """Penalties for pixels with a G like `grams`, (..., R, R). They set only the speed."""
        if not weight or grams.shape[-1] == 1:
            return cls(0.0, norm, 0.0, 0.0)
        # The ratios are the best found by search.
        curvature = max(least_curvature(grams), weight)
        on_differences = max(6 * np.sqrt(weight * curvature), 10 * weight)
        if norm == "squared":
            on_differences = weight
        rho = 2 * np.sqrt(curvature * on_differences)
        return cls(weight, norm, float(rho), float(on_differences / rho))


def least_curvature(grams: np.ndarray) -> float:
    """Along the simplex, as the median over the pixels' G, (..., R, R)."""
    if grams.shape[-1] == 1:
        return 1.0
    along = scipy.linalg.null_space(np.ones((1, grams.shape[-1])))
    return float(np.median(np.linalg.eigvalsh(along.T @ grams @ along)[..., 0]))


def linear_term(
    sums: np.ndarray, abundances: np.ndarray, out: np.ndarray | None = None, team: Team = ALONE
) -> np.ndarray:
    """h = g + Gα in float64, from the packed G and the descent direction g found at α."""
    total = np.empty(abundances.shape) if out is None else out
    team.over(total[0].size, _add_products, as_rows(sums), as_rows(abundances), as_rows(total))
    return total


def gain(sums: np.ndarray, before: np.ndarray, after: np.ndarray, team: Team = ALONE) -> float:
    """By how much the data term falls when the abundances move by δ: δᵀ(g − ½Gδ)."""
    return sum(team.over(before[0].size, _gain, *map(as_rows, (sums, before, after))))


def exact(sums: np.ndarray, abundances: np.ndarray) -> np.ndarray:
    """The whole A step when there is no spatial term."""
    gram = sums[: -len(abundances)]
    # A pixel with too few bands to determine an abundance keeps it where it was.
    ridge = 1e-12 * float(gram.max()) or 1.0
    return minimise(gram, linear_term(sums, abundances), abundances, ridge=ridge, centre=abundances)


def split_of(
    abundances: np.ndarray, grid: Lattice, out: np.ndarray | None = None, team: Team = ALONE
) -> np.ndarray:
    """KA, which is also the W to start from."""
    split = np.empty((3, *abundances.shape), np.float32) if out is None else out

    def of_plane(k: int) -> None:
        split[0, k] = abundances[k]
        grid.differences(abundances[k], split[1:, k])

    team.each(of_plane, range(len(abundances)))
    return split


def spatial_norm(split: np.ndarray, norm: str, team: Team = ALONE) -> float:
    """The spatial term of KA, without its weight."""

    def of_direction(steps: np.ndarray) -> float:
        if norm == "l1":
            return float(np.abs(steps).sum(dtype=float))
        squares = np.einsum("kyx,kyx->yx", steps, steps)
        if norm == "squared":
            return float(squares.sum(dtype=float)) / 2
        return float(np.sqrt(squares, out=squares).sum(dtype=float))

    return sum(team.each(of_direction, split[1:]))


def pixel_update(
    split: np.ndarray,
    gram: np.ndarray,
    linear: np.ndarray,
    start: np.ndarray,
    how: Splitting,
    out: np.ndarray | None = None,
    team: Team = ALONE,
) -> np.ndarray:
    """Y = prox(W) on a tile. `start` is the last abundances, and may be the first part of `out`."""
    proximal = np.empty(split.shape, np.float32) if out is None else out
    minimise(gram, linear, start, ridge=how.rho, centre=split[0], out=proximal[0], team=team)
    threshold = np.float32(how.weight / (how.rho * how.kappa))
    if how.norm == "squared":
        np.divide(split[1:], 1 + threshold, out=proximal[1:])
        return proximal
    # L1 is the L2,1 norm of groups of one.
    size, flat = split.shape[1] if how.norm == "l21" else 1, (-1, split[0, 0].size)
    differences = np.require(split[1:], requirements=["C", "W"])
    planes, shrunk = differences.reshape(flat), proximal[1:].reshape(flat)
    team.over(flat[1], _shrink, planes, size, float(threshold), shrunk)
    return proximal


def plane_update(
    split: np.ndarray,
    proximal: np.ndarray,
    grid: Lattice,
    how: Splitting,
    out: np.ndarray,
    team: Team = ALONE,
) -> float:
    """The next W of some endmembers' planes, in `out`, which may be `split`. Returns ‖KZ − Y‖²."""
    split, proximal = (np.require(a, requirements=["C", "W"]) for a in (split, proximal))

    def of_plane(k: int) -> float:
        target, smooth = grid.spare("target"), grid.spare("solution")
        _reflect(split, proximal, k, np.float32(how.kappa), target)
        grid.solve(target, how.kappa, smooth)
        return _advance(split, proximal, k, smooth, grid.links, out)

    return sum(team.each(of_plane, range(split.shape[1])))


@compiled
def _add_products(
    sums: np.ndarray, vectors: np.ndarray, out: np.ndarray, begin: int, end: int
) -> None:
    count = len(vectors)
    for first in range(begin, end, WIDTH):
        for i in range(count):
            total = load(sums, len(sums) - count + i, first)
            for j in range(count):
                entry = max(i, j) * (max(i, j) + 1) // 2 + min(i, j)
                total += load(sums, entry, first) * load(vectors, j, first)
            store(out, i, first, total)


@compiled
def _gain(sums: np.ndarray, before: np.ndarray, after: np.ndarray, begin: int, end: int) -> float:
    count, step, total = len(before), empty_lanes(len(before)), everywhere(0)
    for first in range(begin, end, WIDTH):
        for i in range(count):
            step[i] = load(after, i, first) - load(before, i, first)
            slope = load(sums, len(sums) - count + i, first)
            for j in range(i + 1):
                slope -= (0.5 if i == j else 1) * load(sums, i * (i + 1) // 2 + j, first) * step[j]
            total += slope * step[i]
    return across(total)


@compiled
def _shrink(
    planes: np.ndarray, size: int, threshold: float, out: np.ndarray, begin: int, end: int
) -> None:
    """Shorten by `threshold` each vector that `size` planes in a row make."""
    for group in range(0, len(planes), size):
        for first in range(begin, end, SINGLES):
            squares = singles(0)
            for k in range(group, group + size):
                value = load_singles(planes, k, first)
                squares += value * value
            length = np.sqrt(squares)
            factor = where(length > threshold, 1 - threshold / length, 0)
            for k in range(group, group + size):
                store(out, k, first, factor * load_singles(planes, k, first))


@compiled
def _reflect(
    split: np.ndarray, proximal: np.ndarray, k: int, kappa: np.float32, out: np.ndarray
) -> None:
    """Q₀ + κHᵀ(Q_h, Q_v) for Q = 2Y − W. Differences with no link are zero in both."""
    rows, columns = out.shape
    two = np.float32(2)
    steps = np.empty(columns + 1, np.float32)
    for y in range(rows):
        up = y - 1 if y > 0 else rows - 1
        for x in range(columns):
            steps[x + 1] = two * proximal[1, k, y, x] - split[1, k, y, x]
        steps[0] = steps[columns]
        for x in range(columns):
            above = two * proximal[2, k, up, x] - split[2, k, up, x]
            below = two * proximal[2, k, y, x] - split[2, k, y, x]
            spread = steps[x] - steps[x + 1] + above - below
            out[y, x] = two * proximal[0, k, y, x] - split[0, k, y, x] + kappa * spread


@compiled
def _advance(
    split: np.ndarray,
    proximal: np.ndarray,
    k: int,
    smooth: np.ndarray,
    links: np.ndarray,
    out: np.ndarray,
) -> float:
    rows, columns = smooth.shape
    gap = np.empty((3, columns), np.float32)
    total = 0.0
    for y in range(rows):
        down = y + 1 if y < rows - 1 else 0
        for x in range(columns - 1):
            gap[1, x] = np.float32(links[0, y, x]) * (smooth[y, x + 1] - smooth[y, x])
        gap[1, -1] = np.float32(links[0, y, -1]) * (smooth[y, 0] - smooth[y, -1])
        for x in range(columns):
            gap[0, x] = smooth[y, x]
            gap[2, x] = np.float32(links[1, y, x]) * (smooth[down, x] - smooth[y, x])
        for part in range(3):
            squares = np.float32(0)
            for x in range(columns):
                miss = gap[part, x] - proximal[part, k, y, x]
                squares += miss * miss
                gap[part, x] = split[part, k, y, x] + np.float32(_RELAXATION) * miss
            for x in range(columns):  # apart from the loop above, so that `out` may be `split`
                out[part, k, y, x] = gap[part, x]
            total += np.float64(squares)
    return total
