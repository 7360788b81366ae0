"""Pixels whose bands saw different ground. Sentinel-2's have pixels of 10 m and of 20 m.

On a shore, a fine band then sees water where a coarse one sees trees. No material has such a
spectrum, and it is the most extreme of the scene. Within a forest, the same happens with a sunlit
crown. So edges are left out, and other pixels are averaged with their neighbours.
"""

import numpy as np
import scipy  # which loads `ndimage` only when that is used

from xglmm.spectra.pixels import has_data

# A coarse band that is repeated on a finer grid equals its neighbour half of the time or more.
_REPEATED, _NOT_REPEATED = 0.45, 0.25
# A spectrometer has one size of pixel, and its dead bands would pass for coarse ones.
_MOST_BANDS = 24
# Chosen on a Sentinel-2 scene: a pixel this far from the mean around it, for its size, is an edge.
# If that would leave under this share of the pixels, they are hardly neighbours on the ground.
_EDGE, _LEAST_KEPT = 0.12, 0.15
# In pixels: how far the judgement of one looks.
REACH = 2


def saw_different_ground(image: np.ndarray, sensor: str | None) -> bool:
    """Whether the bands of (L, y, x) did, and it has flat ground on which to mend that."""
    if sensor != "sentinel-2" and not _has_repeated_bands(image):
        return False
    sharpness = _around(image)[1][has_data(image)]
    return image.shape[1] > 2 * REACH and bool(
        np.sum(sharpness <= _EDGE) > _LEAST_KEPT * len(sharpness)
    )


def _has_repeated_bands(image: np.ndarray) -> bool:
    """Whether some bands of (L, y, x), and not all, have coarser pixels."""
    if len(image) > _MOST_BANDS:
        return False
    steps = np.diff(image, axis=-1)
    equal = (steps == 0).sum(axis=(1, 2)) / np.isfinite(steps).sum(axis=(1, 2)).clip(1)
    return bool(((equal >= _REPEATED) & (equal < 1)).any() and equal.min() < _NOT_REPEATED)


def without_edges(image: np.ndarray) -> np.ndarray:
    """(L, y, x) as means of 3 by 3, with NaN at the pixels on an edge or beside one."""
    means, sharpness = _around(image)
    return np.where((sharpness > _EDGE) | np.isnan(image), np.float32(np.nan), means)


def _around(image: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The means of 3 by 3, and the most that a pixel there differs from its mean, for its size."""
    is_known = ~np.isnan(image)
    known = np.where(is_known, image, 0)
    sums, counts = (
        scipy.ndimage.uniform_filter(each, (1, 3, 3), np.float32, mode="constant")
        for each in (known, is_known.astype(np.float32))
    )
    means = sums / counts.clip(1e-3)
    departures, sizes = (np.linalg.norm(a, axis=0) for a in (is_known * (known - means), known))
    return means, scipy.ndimage.maximum_filter(departures / sizes.clip(1e-9), 3)
