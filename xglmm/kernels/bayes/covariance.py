"""Solves with each pixel's covariance, in the D directions along which any endmember varies.

In units of the noise a pixel's covariance is C = I + QSQᵀ, where Q is (L, D) and orthonormal and
S = Σₖ wₖSₖ. Over the bands that the pixel has, let QᵀQ = BBᵀ. By Woodbury's identity,

    QᵀC⁻¹r = B(I + BᵀSB)⁻¹B⁻¹Qᵀr

so only D × D systems are solved, by Cholesky. B is the identity unless a band is missing.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse

from xglmm.kernels._jit import compiled
from xglmm.kernels.lanes import WIDTH, empty_lanes, everywhere, load, store, where
from xglmm.kernels.quadratic import pack, packed_size

# A pivot below this is float64 rounding: the pixel's bands do not cover that direction.
_UNSEEN = 1e-11


class Projected(NamedTuple):
    values: np.ndarray  # B⁻¹Qᵀr, (D, N)
    root: np.ndarray | None  # B, lower triangular and packed; None if no band is missing


def project(pixels: np.ndarray, basis: np.ndarray, noise: np.ndarray) -> Projected:
    """`pixels` are (L, N), and `noise` is the unit of each band."""
    onto_basis, missing = basis.T / noise, np.isnan(pixels)
    if not missing.any():
        return Projected(onto_basis @ pixels.astype(float, copy=False), None)
    values = onto_basis @ np.where(missing, 0, pixels).astype(float, copy=False)
    by_band = pack(basis.T[:, None] * basis.T).T
    bands, columns = np.divmod(np.flatnonzero(missing), missing.shape[1])
    lacks = scipy.sparse.csr_array((np.ones(len(bands)), (columns, bands)), missing.T.shape)
    root = np.ascontiguousarray((lacks @ by_band).T)
    _take_root(root, values)
    return Projected(values, root)


def normal_equations(
    shapes: np.ndarray, weights: np.ndarray, endmembers: np.ndarray, pixels: Projected
) -> np.ndarray:
    """Packed G = M₀ᵀC⁻¹M₀, and then h = M₀ᵀC⁻¹r: (T + R, N).

    `shapes` are the Sₖ, (R, D, D), `weights` the w, (R, N), and `endmembers` QᵀM₀, (D, R).
    """
    count = endmembers.shape[1]
    sums = np.empty((packed_size(count) + count, weights.shape[1]))
    shapes, weights, endmembers = _contiguous(shapes.T, weights, endmembers)
    _normal_equations(shapes, weights, endmembers, *pixels, sums)
    return sums


def solve(
    shapes: np.ndarray,
    weights: np.ndarray,
    endmembers: np.ndarray,
    amounts: np.ndarray,
    pixels: Projected,
) -> np.ndarray:
    """QᵀC⁻¹ times some mixtures of the endmembers and then times the pixel: (J + 1, D, N).

    `amounts` are those of the mixtures, (J, R, N).
    """
    solved = np.empty((len(amounts) + 1, *pixels.values.shape))
    shapes, weights, endmembers, amounts = _contiguous(shapes.T, weights, endmembers, amounts)
    flat = -1, weights.shape[1]
    _solve(shapes, weights, endmembers, amounts.reshape(flat), *pixels, solved.reshape(flat))
    return solved


def _contiguous(*arrays: np.ndarray) -> list[np.ndarray]:
    return [np.require(array, float, ["C", "W"]) for array in arrays]


@compiled
def _normal_equations(
    shapes: np.ndarray,
    weights: np.ndarray,
    endmembers: np.ndarray,
    values: np.ndarray,
    root: np.ndarray | None,
    sums: np.ndarray,
) -> None:
    size, count = endmembers.shape
    matrix = empty_lanes((size + count + 1, size))
    spare = empty_lanes((2 * size + 1, max(size, len(weights))))
    for first in range(0, values.shape[1], WIDTH):
        for k in range(count):
            for i in range(size):
                matrix[size + k, i] = everywhere(endmembers[i, k])
        _eliminate(shapes, weights, values, root, first, matrix, spare)
        plane = 0
        for i in range(size, size + count + 1):
            for j in range(size, min(i + 1, size + count)):
                total = everywhere(0)
                for k in range(size):
                    total += matrix[i, k] * matrix[j, k]
                store(sums, plane, first, total)
                plane += 1


@compiled
def _solve(
    shapes: np.ndarray,
    weights: np.ndarray,
    endmembers: np.ndarray,
    amounts: np.ndarray,
    values: np.ndarray,
    root: np.ndarray | None,
    solved: np.ndarray,
) -> None:
    size, count = endmembers.shape
    sides = len(solved) // size
    matrix, spare = empty_lanes((size + sides, size)), empty_lanes((2 * size + 1, max(size, count)))
    for first in range(0, values.shape[1], WIDTH):
        for side in range(sides - 1):
            for i in range(size):
                total = everywhere(0)
                for k in range(count):
                    total += endmembers[i, k] * load(amounts, side * count + k, first)
                matrix[size + side, i] = total
        _eliminate(shapes, weights, values, root, first, matrix, spare)
        for row in range(size, size + sides):
            for i in range(size - 1, -1, -1):
                total = matrix[row, i]
                for k in range(i + 1, size):
                    total -= matrix[k, i] * matrix[row, k]
                matrix[row, i] = total * matrix[i, i]
            for i in range(size):
                total = matrix[row, i]
                if root is not None:
                    total = everywhere(0)
                    for k in range(i + 1):
                        total += spare[k, i] * matrix[row, k]
                store(solved, (row - size) * size + i, first, total)


@compiled
def _eliminate(
    shapes: np.ndarray,
    weights: np.ndarray,
    values: np.ndarray,
    root: np.ndarray | None,
    first: int,
    matrix: np.ndarray,
    spare: np.ndarray,
) -> None:
    """Fill the top of `matrix` with the factor F of I + BᵀSB = FFᵀ, its diagonal inverted.

    Below that are mixtures m, which become F⁻¹Bᵀm, and a last row for F⁻¹ times the pixel.
    """
    rows, size = matrix.shape
    for k in range(len(weights)):
        spare[2 * size, k] = load(weights, k, first)
    for i in range(size):
        matrix[rows - 1, i] = load(values, i, first)
        for j in range(i + 1):
            total = everywhere(0)
            for k in range(len(weights)):
                total += shapes[i, j, k] * spare[2 * size, k]
            matrix[i, j] = total
    if root is not None:
        _restrict(root, first, matrix, spare)
    for j in range(size):
        total = matrix[j, j] + 1
        for k in range(j):
            total -= matrix[j, k] * matrix[j, k]
        pivot = matrix[j, j] = 1 / np.sqrt(total)
        for i in range(j + 1, rows, 2):  # two rows share each load of row j
            below = min(i + 1, rows - 1)
            upper, lower = matrix[i, j], matrix[below, j]
            for k in range(j):
                upper -= matrix[i, k] * matrix[j, k]
                lower -= matrix[below, k] * matrix[j, k]
            matrix[i, j], matrix[below, j] = upper * pivot, lower * pivot


@compiled
def _restrict(root: np.ndarray, first: int, matrix: np.ndarray, spare: np.ndarray) -> None:
    """S becomes BᵀSB, and each mixture Bᵀm. The top of `spare` is left holding Bᵀ."""
    rows, size = matrix.shape
    for i in range(size):
        for j in range(i + 1):
            spare[j, i] = load(root, i * (i + 1) // 2 + j, first)
            matrix[j, i] = matrix[i, j]
    for i in range(rows - 1):
        for j in range(min(i + 1, size)):
            total = everywhere(0)
            for k in range(j, size):
                total += matrix[i, k] * spare[j, k]
            if i < size:
                spare[size + j, i] = total
            else:
                matrix[i, j] = total
    for i in range(size):
        for j in range(i + 1):
            total = everywhere(0)
            for k in range(i, size):
                total += spare[i, k] * spare[size + j, k]
            matrix[i, j] = total


@compiled
def _take_root(lost: np.ndarray, values: np.ndarray) -> None:
    """In place: packed I − QᵀQ becomes B, and Qᵀr becomes B⁻¹Qᵀr."""
    size = len(values)
    matrix = empty_lanes((size + 1, size))
    for first in range(0, values.shape[1], WIDTH):
        for j in range(size):
            pivot = everywhere(0)
            for i in range(j, size + 1):
                planes, plane = (lost, i * (i + 1) // 2 + j) if i < size else (values, j)
                total = load(planes, plane, first)
                if i < size:
                    total = (1.0 if i == j else 0.0) - total
                for k in range(j):
                    total -= matrix[i, k] * matrix[j, k]
                if i == j:
                    pivot = where(total > _UNSEEN, 1 / np.sqrt(total), 0)
                matrix[i, j] = total * pivot
                store(planes, plane, first, matrix[i, j])
