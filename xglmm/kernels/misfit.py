"""How far each pixel is from its reconstruction, over the bands that it has."""

import numpy as np

from xglmm.kernels._jit import as_rows, compiled, inlined
from xglmm.kernels.lanes import (
    SINGLES,
    WIDTH,
    Lanes,
    interpolant,
    load,
    load_singles,
    polynomial,
    singles,
    store,
    where,
)

_SEGMENT = 1024  # pixels at a time. A judgement: few enough to stay in cache
# arctan(t)/t as a polynomial in t², highest power first. It is good to 1e-8 for t up to 1.
_ARCTANGENT = interpolant(lambda square: np.arctan(square**0.5) / square**0.5, 9, lowest=0)


def error_sums(cube: np.ndarray, reconstruction: np.ndarray) -> np.ndarray:
    """With e = r − r̂: the number of bands, eᵀe, rᵀe and rᵀr, as (4, y, x). Slabs add up."""
    return mixture_sums(cube, np.empty((0, 0)), reconstruction)


def mixture_sums(cube: np.ndarray, endmembers: np.ndarray, amounts: np.ndarray) -> np.ndarray:
    """As `error_sums`, for r̂ = `endmembers` (L, R) × `amounts` (R, y, x)."""
    sums = np.empty((4, *cube.shape[1:]), np.float32)
    cube, amounts, endmembers = (as_rows(a, np.float32) for a in (cube, amounts, endmembers))
    _accumulate(cube, amounts, endmembers, as_rows(sums))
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
    found = np.empty((3, *sums.shape[1:]), np.float32)
    _errors(as_rows(sums), as_rows(found))
    return found


@compiled
def _errors(sums: np.ndarray, found: np.ndarray) -> None:
    for first in range(0, sums.shape[1], WIDTH):
        count, re, rr = load(sums, 0, first), load(sums, 2, first), load(sums, 3, first)
        ee = where(count > 0, load(sums, 1, first), np.nan)
        # Unlike an arccosine, this keeps small angles.
        angle = _angle(np.sqrt(max(ee * rr - re * re, 0)), rr - re)
        for row, value in enumerate((np.sqrt(ee / count), where(count > 0, angle, np.nan), ee)):
            store(found, row, first, value)


@inlined
def _angle(y: Lanes, x: Lanes) -> Lanes:
    """`arctan2` for y ≥ 0, from the tangent of half the angle to the nearer end of the x axis."""
    tangent = where(y > 0, y / (np.sqrt(x * x + y * y) + abs(x)), 0)
    total = polynomial(_ARCTANGENT, tangent * tangent)
    return where(x < 0, np.pi - 2 * tangent * total, 2 * tangent * total)


@compiled
def _accumulate(
    cube: np.ndarray, amounts: np.ndarray, endmembers: np.ndarray, sums: np.ndarray
) -> None:
    """With no `endmembers`, the `amounts` are the reconstruction itself."""
    for first in range(0, cube.shape[1], _SEGMENT):
        for band in range(len(cube)):
            for at in range(first, min(first + _SEGMENT, cube.shape[1]), SINGLES):
                value = error = load_singles(cube, band, at)
                if not len(endmembers):
                    error -= load_singles(amounts, band, at)
                for k in range(endmembers.shape[1]):
                    error -= endmembers[band, k] * load_singles(amounts, k, at)
                present = value == value
                r, e = where(present, value, 0), where(present, error, 0)
                terms = present, e * e, r * e, r * r
                for row in range(4):
                    before = load_singles(sums, row, at) if band else singles(0)
                    store(sums, row, at, before + terms[row])
