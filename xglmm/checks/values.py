"""What a sample's values say of a cube's units. A few spoilt pixels change none of it."""

import math

import numpy as np

from xglmm.checks import units
from xglmm.cube.scene import Scene
from xglmm.spectra.sample import Pixels

# How far a cube's brightness may be from that of the cube that its model was fitted on. Percent
# and 0–1 are a hundred times apart; snow and open water, some thirty.
_MOST_TIMES = 45
# A window may be all water or all cloud, so it has more room.
_MOST_TIMES_IN_A_WINDOW = 70
_PIXELS_OF_A_WINDOW, _FEWEST_VALUES = 1024, 16


def check_values(
    scene: Scene, bands: np.ndarray, pixels: Pixels, reference: np.ndarray | None
) -> None:
    dates = pixels.places // math.prod(scene.cube.shape[-3:-1])
    units.check_values(scene.cube.isel(band=bands), pixels.values, dates, reference)


def typical_spectrum(pixels: np.ndarray) -> np.ndarray:
    """The mean of (N, L) pixels, with each value held between 0 and twice the ninth decile."""
    positive = np.fmax(pixels, 0)
    count = np.count_nonzero(~np.isnan(pixels), axis=0)
    rank = len(pixels) - 1 - count // 10  # the gaps are zeros, at the low end
    decile = np.take_along_axis(np.sort(positive, axis=0), rank[None], axis=0)
    held = np.where(decile > 0, np.minimum(positive, 2 * decile), positive)
    return held.sum(axis=0) / np.maximum(count, 1)


def typical_peak(pixels: np.ndarray) -> float:
    """The highest value of a rather bright one among (N, L) pixels; NaN if none is above 0."""
    peaks = np.fmax.reduce(pixels, axis=1, initial=0)
    return float(np.quantile(peaks[peaks > 0], 0.75)) if peaks.any() else math.nan


def check_peak(peak: float, expected: float, what: str, most_times: float = _MOST_TIMES) -> None:
    if peak > most_times * expected or peak < expected / most_times:
        raise ValueError(
            f"The model does not fit the units of {what}: its values reach about {peak:.3g}, and "
            f"the model expects about {expected:.3g}. Put the cube in the model's units, as with "
            "scale= when it is opened, or fit a model on it."
        )


def check_window(cube: np.ndarray, expected: float, scene_pixels: int) -> None:
    """For a lazy result, which has seen no pixel before. `cube` is (L, y, x)."""
    pixels = cube.reshape(len(cube), -1)
    pixels = pixels[:, :: 1 + pixels.shape[1] // _PIXELS_OF_A_WINDOW].T
    peaks = np.fmax.reduce(pixels, axis=1, initial=0)
    # A few values all over are fills, or saturation, which the flags are for.
    if len(np.unique(peaks)) >= _FEWEST_VALUES or scene_pixels < _FEWEST_VALUES:
        check_peak(typical_peak(pixels), expected, "the cube", _MOST_TIMES_IN_A_WINDOW)
