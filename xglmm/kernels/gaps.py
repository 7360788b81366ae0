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
    lacked, whole = missing.sum(axis=0, dtype=np.int32), np.where(missing, np.float32(0), pixels)
    partial = np.flatnonzero((lacked > 0) & (lacked < len(pixels)))
    if partial.size:
        spectra, gaps = (np.ascontiguousarray(a[:, partial].T) for a in (whole, missing))
        _fill(spectra, gaps, precision)
        whole[:, partial] = spectra.T
    return whole, lacked


@compiled
def _fill(spectra: np.ndarray, gaps: np.ndarray, precision: np.ndarray) -> None:
    bands = len(precision)
    factor, values = np.empty((bands, bands)), np.empty(bands)
    absent, size = np.empty(bands, np.int64), 0
    for n in range(len(spectra)):
        same = n > 0
        for band in range(bands):
            same &= gaps[n, band] == gaps[n - 1, band]
        if not same:  # a stripe or a cloud's edge has one pattern, so its factor is kept
            size = 0
            for band in range(bands):
                if gaps[n, band]:
                    absent[size] = band
                    size += 1
            for i in range(size):
                for j in range(i + 1):
                    entry = precision[absent[i], absent[j]]
                    for k in range(j):
                        entry -= factor[i, k] * factor[j, k]
                    factor[i, j] = entry / factor[j, j] if j < i else np.sqrt(entry)
        for i in range(size):
            entry = 0.0
            for band in range(bands):
                entry -= precision[absent[i], band] * spectra[n, band]
            for k in range(i):
                entry -= factor[i, k] * values[k]
            values[i] = entry / factor[i, i]
        for i in range(size - 1, -1, -1):
            values[i] /= factor[i, i]
            for k in range(i):
                values[k] -= factor[i, k] * values[i]
            spectra[n, absent[i]] = values[i]
