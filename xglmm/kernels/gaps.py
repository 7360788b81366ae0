"""The bands that a pixel lacks, as a Gaussian model of spectra expects them from the others.

With a precision P and no mean, the missing values are −P_mm⁻¹ P_mo x_o, at any brightness.
"""

import numpy as np

from xglmm.kernels._jit import compiled


def filled(pixels: np.ndarray, precision: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`pixels` (L, N) with no gap, and how many bands each lacked. An empty one is zeros."""
    missing = np.isnan(pixels)
    if not missing.any():
        return pixels, np.zeros(pixels.shape[1], np.int32)
    lacked, whole = missing.sum(axis=0, dtype=np.int32), pixels.copy()
    whole[missing] = 0
    missing &= lacked < len(pixels)
    bands, columns = np.divmod(np.flatnonzero(missing), pixels.shape[1])
    if bands.size:
        by_pixel = np.argsort(columns, kind="stable")
        columns = np.flatnonzero(missing.any(axis=0))
        sizes = lacked[columns]
        _fill(whole, np.array(precision), columns, sizes, bands[by_pixel])
    return whole, lacked


@compiled
def _fill(
    pixels: np.ndarray,
    precision: np.ndarray,
    columns: np.ndarray,
    sizes: np.ndarray,
    bands: np.ndarray,
) -> None:
    """Each of the `columns` lacks the next so many `bands`, and holds zeros there."""
    factor, at = np.empty(precision.shape), 0
    spectrum, values = np.empty(len(pixels)), np.empty(len(pixels))
    for n in range(len(sizes)):
        size = sizes[n]
        for band in range(len(pixels)):
            spectrum[band] = pixels[band, columns[n]]
        same = n > 0 and size == sizes[n - 1]
        for i in range(size):
            same = same and bands[at + i] == bands[at - size + i]
        for i in range(size):
            if not same:  # a stripe or a cloud's edge has one pattern, so its factor is kept
                for j in range(i + 1):
                    entry = precision[bands[at + i], bands[at + j]]
                    for k in range(j):
                        entry -= factor[i, k] * factor[j, k]
                    factor[i, j] = entry / factor[j, j] if j < i else np.sqrt(entry)
            entry = 0.0
            for band in range(len(pixels)):
                entry -= precision[bands[at + i], band] * spectrum[band]
            for k in range(i):
                entry -= factor[i, k] * values[k]
            values[i] = entry / factor[i, i]
        for i in range(size - 1, -1, -1):
            values[i] /= factor[i, i]
            for k in range(i):
                values[k] -= factor[i, k] * values[i]
            pixels[bands[at + i], columns[n]] = values[i]
        at += size
