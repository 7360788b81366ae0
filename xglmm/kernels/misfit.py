"""How far each pixel is from its reconstruction, over the bands that it has."""

import numpy as np

from xglmm.kernels._jit import compiled

_SEGMENT = 1024


def error_sums(cube: np.ndarray, reconstruction: np.ndarray) -> np.ndarray:
    """With e = r − r̂: the number of bands, eᵀe, rᵀe and rᵀr, as (4, y, x). Slabs add up."""
    sums = np.zeros((4, *cube.shape[1:]))
    cube, reconstruction = (np.require(a, np.float32, ["C", "W"]) for a in (cube, reconstruction))
    _accumulate(cube, reconstruction, sums)
    return sums


def mixture_sums(cube: np.ndarray, endmembers: np.ndarray, amounts: np.ndarray) -> np.ndarray:
    """As `error_sums` in float32, for r̂ = `endmembers` (L, R) × `amounts` (R, y, x)."""
    sums = np.empty((4, *cube.shape[1:]), np.float32)
    pixels, flat = (
        np.require(a, np.float32, ["C", "W"]).reshape(len(a), -1) for a in (cube, amounts)
    )
    _accumulate_mixture(
        pixels, flat, np.array(endmembers, np.float32, order="C"), sums.reshape(4, -1)
    )
    return sums


def rescaled(sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The s ≥ 0 for which s·r̂ fits best, and the sums with that in place of r̂."""
    count, ee, re, rr = sums
    along, length = rr - re, rr - 2 * re + ee
    scale = np.maximum(along, 0) / np.where(length > 0, length, 1)
    # The error is now at right angles to the fit, so rᵀe = eᵀe.
    left = np.where(scale > 0, np.maximum(ee * rr - re**2, 0) / np.where(length > 0, length, 1), rr)
    return scale, np.array([count, left, left, rr])


def errors(sums: np.ndarray) -> np.ndarray:
    """The RMSE, the spectral angle and eᵀe: (3, y, x). NaN where a pixel has no band."""
    count, ee, re, rr = np.where(sums[0] > 0, sums, np.nan)
    # Unlike an arccosine, this keeps small angles.
    angle = np.arctan2(np.sqrt(np.maximum(ee * rr - re**2, 0)), rr - re)
    return np.array([np.sqrt(ee / count), angle, ee], np.float32)


@compiled
def _accumulate(cube: np.ndarray, reconstruction: np.ndarray, sums: np.ndarray) -> None:
    bands, rows, columns = cube.shape
    for y in range(rows):
        for band in range(bands):
            for x in range(columns):
                present = not np.isnan(cube[band, y, x])
                value = np.float64(cube[band, y, x]) if present else 0.0
                error = value - reconstruction[band, y, x] if present else 0.0
                sums[0, y, x] += present
                sums[1, y, x] += error * error
                sums[2, y, x] += value * error
                sums[3, y, x] += value * value


@compiled
def _accumulate_mixture(
    cube: np.ndarray, amounts: np.ndarray, endmembers: np.ndarray, sums: np.ndarray
) -> None:
    zero, one = np.float32(0), np.float32(1)
    error, partial = np.empty(_SEGMENT, np.float32), np.empty((4, _SEGMENT + 16), np.float32)
    for first in range(0, cube.shape[1], _SEGMENT):
        size, at = min(_SEGMENT, cube.shape[1] - first), np.uint64(first)
        partial.fill(0)
        for band in range(len(cube)):
            for n in range(size):
                error[n] = cube[band, at + np.uint64(n)]
            for k in range(len(amounts)):
                weight = endmembers[band, k]
                for n in range(size):
                    error[n] -= weight * amounts[k, at + np.uint64(n)]
            for n in range(size):
                value = cube[band, at + np.uint64(n)]
                missing = np.isnan(value)
                r, e = (zero, zero) if missing else (value, error[n])
                partial[0, n] += zero if missing else one
                partial[1, n] += e * e
                partial[2, n] += r * e
                partial[3, n] += r * r
        for row in range(4):
            for n in range(size):
                sums[row, at + np.uint64(n)] = partial[row, n]
