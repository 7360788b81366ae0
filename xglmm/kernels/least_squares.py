"""Constrained least squares of each pixel on fixed endmembers: the kernels of FCLS and SCLS."""

import numpy as np

from xglmm.kernels._jit import as_rows, compiled
from xglmm.kernels.lanes import WIDTH, anywhere, empty_lanes, everywhere, load, store, where
from xglmm.kernels.quadratic import minimise, pack, packed_size

_SEGMENT = 1024  # pixels at a time. A judgement: few enough to stay in cache
# Makes G definite for a pixel with fewer bands than endmembers, and is lost in rounding elsewhere.
_RIDGE = 1e-14


def normal_equations(cube: np.ndarray, endmembers: np.ndarray) -> np.ndarray:
    """Packed MᵀM and then Mᵀr over each pixel's valid bands: (T + R, ...) in float64.

    `cube` is (L, ...) and `endmembers` is M, (L, R). The results of slabs of bands add up.
    """
    count = endmembers.shape[1]
    sums = np.zeros((packed_size(count) + count, *cube.shape[1:]))
    by_band = np.hstack([pack(np.einsum("li,lj->ijl", endmembers, endmembers)).T, endmembers])
    _accumulate(as_rows(cube), as_rows(by_band, float), count, as_rows(sums))
    return sums


def fully_constrained(sums: np.ndarray, endmembers: np.ndarray) -> np.ndarray:
    """The best fit on the simplex, (R, ...), from the `normal_equations`."""
    count = endmembers.shape[1]
    energy = float(np.sum(endmembers**2)) / count
    # (Σα − 1)² is zero on the simplex. Adding it keeps G definite beside a shade endmember.
    lifted = sums + energy
    return minimise(lifted[:-count], lifted[-count:], None, ridge=_RIDGE * energy)


def scaled(sums: np.ndarray, endmembers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Abundances (R, ...) and each pixel's scale, from the best non-negative fit."""
    count = endmembers.shape[1]
    ridge = _RIDGE * np.sum(endmembers**2) / count
    weights = minimise(sums[:-count], sums[-count:], None, ridge=ridge, sum_to_one=False)
    scale = weights.sum(axis=0)
    dark = scale <= 0
    weights /= np.where(dark, 1, scale)
    if dark.any():  # any abundances fit at a scale of zero; take the nearest unscaled mixture
        weights[:, dark] = fully_constrained(sums[:, dark], endmembers)
    return weights, scale


@compiled
def _accumulate(cube: np.ndarray, by_band: np.ndarray, count: int, sums: np.ndarray) -> None:
    """`by_band` has each band's share of packed MᵀM, and then its `count` endmembers."""
    packed, pixels = len(sums) - count, cube.shape[1]
    whole = empty_lanes(packed)
    for t in range(packed):
        whole[t] = everywhere(0)
    for first in range(0, pixels, _SEGMENT):
        runs = range(first, min(first + _SEGMENT, pixels), WIDTH)
        for band in range(len(cube)):
            has_gap = False
            for at in runs:
                value = load(cube, band, at)
                has_gap |= anywhere(1 - (value == value))
                value = where(value == value, value, 0)
                for row in range(packed, packed + count):
                    store(sums, row, at, load(sums, row, at) + by_band[band, row] * value)
            for t in range(packed):
                if not has_gap:
                    whole[t] += by_band[band, t]
                    continue
                for at in runs:
                    value = load(cube, band, at)
                    store(sums, t, at, load(sums, t, at) + by_band[band, t] * (value == value))
        for t in range(packed):
            for at in runs:
                store(sums, t, at, load(sums, t, at) + whole[t])
            whole[t] = everywhere(0)
