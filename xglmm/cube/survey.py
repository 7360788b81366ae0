"""Which bands of a cube hold data, from a pass over it or from its sample."""

import uuid
from dataclasses import dataclass

import numpy as np

from xglmm._messages import warn
from xglmm.cube.scene import Scene
from xglmm.cube.usable_bands import report_left_out
from xglmm.scheduler import Scheduler
from xglmm.spectra.sample import Sample

# So many pixels with one value, and that not positive, are a fill such as EMIT's −0.01.
_FEWEST_FOR_FILL = 16


@dataclass(frozen=True)
class Survey:
    """Each array is (..., band), along the scene's extra dimensions."""

    count: np.ndarray
    lowest: np.ndarray
    highest: np.ndarray

    @classmethod
    def of(cls, scene: Scene, scheduler: Scheduler) -> "Survey":
        values = scene.cube.data
        parts = values.map_blocks(
            _measure,
            name=f"survey-{uuid.uuid4().hex}",
            chunks=(*values.chunks[:-3], 3, 1, values.chunks[-1]),
            meta=np.empty((0,) * values.ndim),
        )
        (parts,) = scheduler.compute(parts, optimise=True)
        count, lowest, highest = (parts[..., i::3, :, :] for i in range(3))
        blocks = (-3, -2)
        extremes = np.fmin.reduce(lowest, blocks), np.fmax.reduce(highest, blocks)
        return cls(count.sum(blocks), *extremes)

    @classmethod
    def of_sample(cls, sample: Sample, scene: Scene) -> "Survey":
        """Taking every slice to be like the sample."""
        pixels = sample.image.reshape(len(sample.image), -1)
        count = np.count_nonzero(~np.isnan(pixels), axis=1)
        parts = count, np.fmin.reduce(pixels, 1), np.fmax.reduce(pixels, 1)
        return cls(*(np.broadcast_to(a, (*scene.cube.shape[:-3], len(pixels))) for a in parts))

    def empty(self, expected: np.ndarray | bool = True) -> np.ndarray:
        """The bands with no data. Zeros are data where no signal is `expected`."""
        constant = (self.lowest == self.highest) & (self.count >= _FEWEST_FOR_FILL)
        return (self.count == 0) | (constant & (self.highest <= 0) & expected)


def drop_empty_bands(scene: Scene, survey: Survey, expected: np.ndarray | bool = True) -> Scene:
    """The scene without the bands that no slice has. All that are left out are reported now."""
    empty = np.logical_and.reduce(survey.empty(expected).reshape(-1, len(scene.usable)))
    if empty[scene.usable].all():
        raise ValueError(
            "The cube has no valid pixel: every value is NaN, nodata, masked or one constant fill. "
            "Check the window, the nodata value and the mask, which is True where to leave out."
        )
    scene = scene.without(empty, "empty")
    report_left_out(scene.cube, scene.left_out)
    _warn_of_fill(np.fmin.reduce(survey.lowest.reshape(-1, len(scene.usable)))[scene.usable])
    return scene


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
    pixels = (-3, -2)
    count = np.zeros((*block.shape[:-3], block.shape[-1]))
    # A few rows at a time, so that the temporary arrays stay in cache.
    for rows in np.array_split(block, min(block.shape[-3], 1 + block.size // 2**18), axis=-3):
        count += np.isfinite(rows).sum(axis=-2, dtype=np.int32).sum(axis=-2)
    extremes = np.fmin.reduce(block, pixels), np.fmax.reduce(block, pixels)
    return np.stack([count, *extremes], axis=-2, dtype=float)[..., None, :]
