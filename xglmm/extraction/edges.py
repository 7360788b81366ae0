"""Pixels whose bands saw different ground. Sentinel-2's have pixels of 10 m and of 20 m.

On a shore, a fine band then sees water where a coarse one sees trees. No material has such a
spectrum, and it is the most extreme of the scene.
"""

import numpy as np
import scipy.ndimage

from xglmm.spectra.pixels import has_data

# A coarse band that is repeated on a finer grid equals its neighbour half of the time or more.
_REPEATED, _NOT_REPEATED = 0.45, 0.25
# A spectrometer has one size of pixel, and its dead bands would pass for coarse ones.
_MOST_BANDS = 24
# Chosen on a Sentinel-2 scene: a pixel this far from the mean around it, for its size, is an edge.
# If that would leave under this share of the pixels, only the sharpest edges count.
_EDGE, _LEAST_KEPT = 0.12, 0.5
# In pixels: how far the judgement of one looks.
REACH = 2


def has_repeated_bands(image: np.ndarray) -> bool:
    """Whether some bands of (L, y, x), and not all, have coarser pixels."""
    if len(image) > _MOST_BANDS:
        return False
    steps = np.diff(image, axis=-1)
    equal = (steps == 0).sum(axis=(1, 2)) / np.isfinite(steps).sum(axis=(1, 2)).clip(1)
    return bool(((equal >= _REPEATED) & (equal < 1)).any() and equal.min() < _NOT_REPEATED)


def edge_limit(image: np.ndarray) -> float:
    return max(_EDGE, float(np.quantile(_sharpness(image)[has_data(image)], _LEAST_KEPT)))


def without_edges(image: np.ndarray, limit: float) -> np.ndarray:
    """(L, y, x), with NaN at the pixels on an edge or beside one."""
    return np.where(_sharpness(image) > limit, np.float32(np.nan), image)


def _sharpness(image: np.ndarray) -> np.ndarray:
    """The most that a pixel or a neighbour differs from the 3 by 3 around it, for its size."""
    is_known = ~np.isnan(image)
    known = np.where(is_known, image, 0)
    sums, counts = (
        scipy.ndimage.uniform_filter(each, (1, 3, 3), np.float32, mode="constant")
        for each in (known, is_known.astype(np.float32))
    )
    departures = np.linalg.norm(is_known * (known - sums / counts.clip(1e-3)), axis=0)
    return scipy.ndimage.maximum_filter(departures / np.linalg.norm(known, axis=0).clip(1e-9), 3)
