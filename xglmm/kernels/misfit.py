"""How far each pixel is from its reconstruction, over the bands that it has."""

import numpy as np

from xglmm.kernels._jit import compiled


def error_sums(cube: np.ndarray, reconstruction: np.ndarray) -> np.ndarray:
    """With e = r − r̂: the number of bands, eᵀe, rᵀe and rᵀr, as (4, y, x). Slabs add up."""
    sums = np.zeros((4, *cube.shape[1:]))
    cube, reconstruction = (np.require(a, np.float32, ["C", "W"]) for a in (cube, reconstruction))
    _accumulate(cube, reconstruction, sums)
    return sums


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
