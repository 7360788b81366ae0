"""Constrained least squares of each pixel on fixed endmembers: the kernels of FCLS and SCLS."""

import numpy as np

from xglmm.kernels._jit import as_rows, compiled
from xglmm.kernels.quadratic import minimise, pack, packed_size

_SEGMENT = 2048  # pixels at a time. A judgement: few enough to stay in cache
# Makes G definite for a pixel with fewer bands than endmembers, and is lost in rounding elsewhere.
_RIDGE = 1e-14


def normal_equations(cube: np.ndarray, endmembers: np.ndarray) -> np.ndarray:
    """Packed MᵀM and then Mᵀr over each pixel's valid bands: (T + R, ...) in float64.

    `cube` is (L, ...) and `endmembers` is M, (L, R). The results of slabs of bands add up.
    """
    count = endmembers.shape[1]
    products = np.ascontiguousarray(pack(np.einsum("li,lj->ijl", endmembers, endmembers)).T)
    sums = np.zeros((packed_size(count) + count, *cube.shape[1:]))
    pixels = np.ascontiguousarray(cube).reshape(len(cube), -1)
    _accumulate(pixels, as_rows(endmembers, float), products, as_rows(sums))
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
def _accumulate(
    cube: np.ndarray, endmembers: np.ndarray, products: np.ndarray, sums: np.ndarray
) -> None:
    bands, pixels = cube.shape
    packed = products.shape[1]
    values = np.empty(_SEGMENT)
    shared = np.empty(packed)
    for first in range(0, pixels, _SEGMENT):
        size = min(_SEGMENT, pixels - first)
        at = np.uint64(first)
        shared[:] = 0.0
        for band in range(bands):
            missing = 0
            for n in range(size):
                value = cube[band, at + np.uint64(n)]
                missing += np.isnan(value)
                values[n] = 0.0 if np.isnan(value) else value
            for k in range(endmembers.shape[1]):
                weight, row = endmembers[band, k], packed + k
                for n in range(size):
                    sums[row, at + np.uint64(n)] += weight * values[n]
            for t in range(packed):
                product = products[band, t]
                if not missing:
                    shared[t] += product
                    continue
                for n in range(size):
                    pixel = at + np.uint64(n)
                    sums[t, pixel] += 0.0 if np.isnan(cube[band, pixel]) else product
        for t in range(packed):
            for n in range(size):
                sums[t, at + np.uint64(n)] += shared[t]
