"""Which bands of a cube hold data, from its sample or from a pass over it."""

import uuid

import numpy as np

from xglmm._messages import warn
from xglmm.cube.scene import Scene
from xglmm.cube.usable_bands import report_left_out
from xglmm.scheduler import Scheduler
from xglmm.spectra.pixels import Sample

# So many pixels with one value, and that not positive, are a fill such as EMIT's −0.01.
_FEWEST_FOR_FILL = 16


def drop_empty_bands(scene: Scene, sample: Sample, expected: np.ndarray | bool = True) -> Scene:
    """The scene without the bands that its sample lacks. All that are left out are reported now.

    Zeros are data in the bands where no signal is `expected`.
    """
    count, lowest, highest = _measure(np.moveaxis(sample.image, 0, -1))[:, 0]
    empty = _is_empty(count, lowest, highest, expected)
    if empty[scene.usable].all():
        raise ValueError(
            "The cube has no valid pixel: every value is NaN, nodata, masked or one constant fill. "
            "Check the window, the nodata value and the mask, which is True where to leave out."
        )
    scene = scene.without(empty, "empty")
    report_left_out(scene.cube, scene.left_out)
    _warn_of_fill(lowest[scene.usable])
    return scene


def bands_of_slices(scene: Scene, scheduler: Scheduler, expected: np.ndarray | bool) -> np.ndarray:
    """(..., band): the usable bands that each slice has. It reads all of a stack."""
    values = scene.cube.data
    if len(scene.indices) == 1:
        return np.broadcast_to(scene.usable, (*values.shape[:-3], len(scene.usable)))
    parts = values.map_blocks(
        _measure,
        name=f"survey-{uuid.uuid4().hex}",
        chunks=(*values.chunks[:-3], 3, 1, values.chunks[-1]),
        meta=np.empty((0,) * values.ndim),
    )
    (parts,) = scheduler.compute(parts, optimise=True)
    count, lowest, highest = (
        function.reduce(parts[..., i::3, :, :], (-3, -2))
        for i, function in enumerate((np.add, np.fmin, np.fmax))
    )
    return scene.usable & ~_is_empty(count, lowest, highest, expected)


def _is_empty(
    count: np.ndarray, lowest: np.ndarray, highest: np.ndarray, expected: np.ndarray | bool
) -> np.ndarray:
    constant = (lowest == highest) & (count >= _FEWEST_FOR_FILL)
    return (count == 0) | (constant & (highest <= 0) & expected)


def _warn_of_fill(lowest: np.ndarray) -> None:
    """Measurements do not have the same minimum in nearly all bands."""
    values, counts = np.unique_counts(lowest)
    if (fill := values[counts.argmax()]) <= 0 and counts.max() >= max(3, 0.9 * len(lowest)):
        warn(
            f"The lowest value is {fill:g} in {counts.max()} bands, as if it marked missing "
            "pixels. It is not declared as nodata, so they are unmixed. To leave them out, set "
            "them to NaN or give a mask."
        )


def _measure(block: np.ndarray) -> np.ndarray:
    """The count, the lowest and the highest value of each band, as (..., 3, 1, band)."""
    pixels = (-3, -2)
    count = np.zeros((*block.shape[:-3], block.shape[-1]))
    # A few rows at a time, so that the temporary arrays stay in cache.
    for rows in np.array_split(block, min(block.shape[-3], 1 + block.size // 2**18), axis=-3):
        count += np.isfinite(rows).sum(axis=-2, dtype=np.int32).sum(axis=-2)
    extremes = np.fmin.reduce(block, pixels), np.fmax.reduce(block, pixels)
    return np.stack([count, *extremes], axis=-2, dtype=float)[..., None, :]
