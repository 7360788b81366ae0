"""How alike spectra are: in their whole shape, and in their absorption features."""

import numpy as np
from scipy.spatial import ConvexHull

# A judgement: absorptions with a smaller root mean square are taken for noise, and fit alike.
_FAINT = 0.005


def angles(spectrum: np.ndarray, others: np.ndarray) -> np.ndarray:
    """In radians, between a (band,) spectrum and each of the (band, endmember) `others`."""
    lengths = np.linalg.norm(spectrum) * np.linalg.norm(others, axis=0)
    return np.arccos(np.clip(spectrum @ others / np.maximum(lengths, np.finfo(float).tiny), -1, 1))


def absorptions(spectra: np.ndarray, wavelengths: np.ndarray) -> np.ndarray:
    """1 − r / continuum for (band, endmember) spectra (Clark and Roush, 1984).

    The continuum is the upper convex hull.
    """
    depths = np.zeros(spectra.shape)
    along = (wavelengths - wavelengths.min()) / (np.ptp(wavelengths) or 1)
    for column, spectrum in enumerate(spectra.T.clip(min=0)):
        if spectrum.any() and along.any():
            spectrum = spectrum / spectrum.max()
            continuum = _upper_hull(along, spectrum)
            depths[:, column] = (continuum - spectrum).clip(min=0) / np.maximum(continuum, 0.01)
    return depths


def feature_fits(depths: np.ndarray, others: np.ndarray) -> np.ndarray:
    """The correlation of (band,) `absorptions` with each of the `others`: 1 if they are alike.

    It ignores how deep they are, which changes with abundance and grain size.
    """
    own, rest = depths - depths.mean(), others - others.mean(axis=0)
    faint = _FAINT**2 * len(depths)
    return (own @ rest + faint) / np.sqrt((own @ own + faint) * ((rest**2).sum(axis=0) + faint))


def _upper_hull(along: np.ndarray, spectrum: np.ndarray) -> np.ndarray:
    # Two extra points below the ends leave only the upper side of the hull on the spectrum.
    points = np.vstack([np.column_stack([along, spectrum]), [(0, -1), (1, -1)]])
    vertices = ConvexHull(points).vertices
    top = vertices[vertices < len(along)]
    top = top[np.argsort(along[top])]
    return np.interp(along, along[top], spectrum[top])
