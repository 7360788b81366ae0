"""How well a library can mix a few pixels, whatever its scale: evidence on what the pixels are."""

import numpy as np
from scipy.optimize import nnls

# Few enough for a fit to take microseconds.
_MOST_MEMBERS = 200


def evenly(count: int, most: int) -> np.ndarray:
    """Up to `most` positions, spread over `count`."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def fitted(reference: np.ndarray, pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each of the (N, band) pixels, the weight of the last spectrum, and the RMS residual."""
    spectra = reference[:, evenly(reference.shape[1], _MOST_MEMBERS)]
    norms = np.maximum(np.linalg.norm(spectra, axis=0), np.finfo(float).tiny)
    spectra = spectra / norms
    fits = [nnls(spectra, pixel, maxiter=50 * spectra.shape[1]) for pixel in pixels]
    weights, residuals = np.array([(weights[-1], residual) for weights, residual in fits]).T
    return weights / norms[-1], residuals / np.sqrt(len(spectra))


def misfit(reference: np.ndarray, pixels: np.ndarray) -> float:
    """The typical RMS residual, in the pixels' units."""
    return float(np.median(fitted(reference, pixels)[1]))
