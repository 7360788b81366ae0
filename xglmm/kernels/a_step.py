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
from xglmm.kernels.lanes import WIDTH, everywhere, load, store, where
from xglmm.kernels.lattice import Lattice
from xglmm.kernels.quadratic import minimise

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


def linear_term(sums: np.ndarray, abundances: np.ndarray) -> np.ndarray:
    """h = g + Gα in float64, from the packed G and the descent direction g found at α."""
    return _plus_gram_times(sums, abundances)


def gain(sums: np.ndarray, step: np.ndarray) -> float:
    """By how much the data term falls when the abundances move by `step`: δᵀ(g − ½Gδ)."""
    slope = _plus_gram_times(sums, step / -2)
    return float(np.multiply(slope, step, out=slope).sum())


def exact(sums: np.ndarray, abundances: np.ndarray) -> np.ndarray:
    """The whole A step when there is no spatial term."""
    gram = sums[: -len(abundances)]
    # A pixel with too few bands to determine an abundance keeps it where it was.
    ridge = 1e-12 * float(gram.max()) or 1.0
    return minimise(gram, linear_term(sums, abundances), abundances, ridge=ridge, centre=abundances)


def _plus_gram_times(sums: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    total = np.empty(vectors.shape)
    _add_products(as_rows(sums), as_rows(vectors), as_rows(total))
    return total


def split_of(abundances: np.ndarray, grid: Lattice, out: np.ndarray | None = None) -> np.ndarray:
    """KA, which is also the W to start from."""
    split = np.empty((3, *abundances.shape), np.float32) if out is None else out
    split[0] = abundances
    for k, plane in enumerate(abundances):
        grid.differences(plane, split[1:, k])
    return split


def spatial_norm(split: np.ndarray, norm: str) -> float:
    """The spatial term of KA, without its weight."""
    if norm == "l1":
        return float(np.abs(split[1:]).sum(dtype=float))
    squares = np.einsum("dkyx,dkyx->dyx", split[1:], split[1:])
    if norm == "squared":
        return float(squares.sum(dtype=float)) / 2
    return float(np.sqrt(squares, out=squares).sum(dtype=float))


def pixel_update(
    split: np.ndarray,
    gram: np.ndarray,
    linear: np.ndarray,
    start: np.ndarray,
    how: Splitting,
    out: np.ndarray | None = None,
) -> np.ndarray:
    """Y = prox(W) on a tile. `start` is the last abundances, and may be the first part of `out`."""
    proximal = np.empty(split.shape, np.float32) if out is None else out
    minimise(gram, linear, start, ridge=how.rho, centre=split[0], out=proximal[0])
    threshold = np.float32(how.weight / (how.rho * how.kappa))
    if how.norm == "squared":
        np.divide(split[1:], 1 + threshold, out=proximal[1:])
        return proximal
    # L1 is the L2,1 norm of groups of one.
    size, flat = split.shape[1] if how.norm == "l21" else 1, (-1, split[0, 0].size)
    differences = np.require(split[1:], requirements=["C", "W"])
    _shrink(differences.reshape(flat), size, float(threshold), proximal[1:].reshape(flat))
    return proximal


def plane_update(
    split: np.ndarray, proximal: np.ndarray, grid: Lattice, how: Splitting, out: np.ndarray
) -> float:
    """The next W of some endmembers' planes, in `out`, which may be `split`. Returns ‖KZ − Y‖²."""
    split, proximal = (np.require(a, requirements=["C", "W"]) for a in (split, proximal))
    target, smooth = np.empty((2, *grid.valid.shape), np.float32)
    residual = 0.0
    for k in range(split.shape[1]):
        _reflect(split, proximal, k, np.float32(how.kappa), target)
        grid.solve(target, how.kappa, smooth)
        residual += _advance(split, proximal, k, smooth, grid.links, out)
    return residual


@compiled
def _add_products(sums: np.ndarray, vectors: np.ndarray, out: np.ndarray) -> None:
    count = len(vectors)
    for first in range(0, out.shape[1], WIDTH):
        for i in range(count):
            total = load(sums, len(sums) - count + i, first)
            for j in range(count):
                entry = max(i, j) * (max(i, j) + 1) // 2 + min(i, j)
                total += load(sums, entry, first) * load(vectors, j, first)
            store(out, i, first, total)


@compiled
def _shrink(planes: np.ndarray, size: int, threshold: float, out: np.ndarray) -> None:
    """Shorten by `threshold` each vector that `size` planes in a row make."""
    for group in range(0, len(planes), size):
        for first in range(0, planes.shape[1], WIDTH):
            squares = everywhere(0)
            for k in range(group, group + size):
                value = load(planes, k, first)
                squares += value * value
            length = np.sqrt(squares)
            factor = where(length > threshold, 1 - threshold / length, 0)
            for k in range(group, group + size):
                store(out, k, first, factor * load(planes, k, first))


@compiled
def _reflect(
    split: np.ndarray, proximal: np.ndarray, k: int, kappa: np.float32, out: np.ndarray
) -> None:
    """Q₀ + κHᵀ(Q_h, Q_v) for Q = 2Y − W. Differences with no link are zero in both."""
    rows, columns = out.shape
    two = np.float32(2)
    across = np.empty(columns + 1, np.float32)
    for y in range(rows):
        up = y - 1 if y > 0 else rows - 1
        for x in range(columns):
            across[x + 1] = two * proximal[1, k, y, x] - split[1, k, y, x]
        across[0] = across[columns]
        for x in range(columns):
            above = two * proximal[2, k, up, x] - split[2, k, up, x]
            below = two * proximal[2, k, y, x] - split[2, k, y, x]
            spread = across[x] - across[x + 1] + above - below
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
