"""A bounded sample of a scene, which its chunks do not affect, and the bands that hold data."""

import math
import uuid
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import dask.array as da
import numpy as np

from xglmm._messages import warn
from xglmm.cube.scene import Scene
from xglmm.cube.usable_bands import report_left_out
from xglmm.engine.windows import cut_out
from xglmm.scheduler import Scheduler
from xglmm.spectra.pixels import Sample

# The sizes are judgements, of how well the sample stands for the scene against what is read.
# A stack gets a patch for each slice, up to the larger number.
_PATCHES, _MOST_PATCHES = 64, 256
_SIDE, _SIDE_WITH_FEW_BANDS, _FEW_BANDS = 32, 64, 32
# The patches tried, as multiples of those wanted, before the whole cube is searched for data.
_ROUNDS = (1, 2, 8)
_LARGEST_HELD = 256 * 2**20

# A judgement: so many pixels with one value, and that not positive, are a fill, as EMIT's −0.01 is.
_FEWEST_FOR_FILL = 16


def held_if_small(scene: Scene, scheduler: Scheduler, iterates: bool) -> Scene:
    """In memory if it is small, since its sample would read most of its chunks anyway.

    That is worth the memory only for a method that takes one pass.
    """
    room = min(_LARGEST_HELD, scheduler.threads * scheduler.memory_per_thread // 8)
    if iterates or scheduler.client is not None or scene.cube.nbytes > room:
        return scene
    (values,) = scheduler.persist(scene.cube.data, optimise=True)
    return replace(scene, cube=scene.cube.copy(deep=False, data=values))


def draw_sample(scene: Scene, scheduler: Scheduler, seed: int) -> Sample:
    """Patches from all over the scene and its slices, on all its bands."""
    values = scene.cube.data
    side = _SIDE if values.shape[-1] > _FEW_BANDS else _SIDE_WITH_FEW_BANDS
    if scene.samples:
        return _by_content(values, _PATCHES * side**2, scheduler, seed)
    whole = math.prod(values.shape[:-1]) <= _PATCHES * side**2
    cells = _Cells(values.shape[:-1], values.shape[-3:-1] if whole else (side, side))
    if whole:
        (values,) = scheduler.compute(values, optimise=True)
        found = {cell: values[cells.window(cell)] for cell in range(cells.count)}
        share = 1.0
    else:
        found, share = _patches(values, cells, scheduler, np.random.default_rng(seed))
    return _side_by_side(found, cells, values.shape[-1], share, seed)


@dataclass(frozen=True)
class _Cells:
    """A scene of shape (..., y, x), cut into patches that are numbered in reading order."""

    shape: tuple[int, ...]
    patch: tuple[int, ...]

    @property
    def grid(self) -> tuple[int, ...]:
        plane = zip(self.shape[-2:], self.patch, strict=True)
        return *self.shape[:-2], *(math.ceil(size / side) for size, side in plane)

    @property
    def count(self) -> int:
        return math.prod(self.grid)

    def window(self, cell: int) -> tuple:
        *index, row, column = map(int, np.unravel_index(cell, self.grid))
        plane = zip((row, column), self.patch, self.shape[-2:], strict=True)
        return *index, *(slice(at * side, min((at + 1) * side, size)) for at, side, size in plane)

    def places(self, cell: int) -> np.ndarray:
        *index, rows, columns = self.window(cell)
        y, x = np.ogrid[rows, columns]
        return np.ravel_multi_index((*index, y, x), self.shape)


def _patches(
    values: da.Array, cells: _Cells, scheduler: Scheduler, random: np.random.Generator
) -> tuple[dict[int, np.ndarray], float]:
    """Patches with data, and the share of the scene's such patches that they are."""
    wanted = min(max(_PATCHES, math.prod(cells.shape[:-2])), _MOST_PATCHES)

    def read(chosen: np.ndarray) -> dict[int, np.ndarray]:
        patches = cut_out(values, [cells.window(cell) for cell in chosen], scheduler)
        pairs = zip(chosen.tolist(), patches, strict=True)
        return {cell: patch for cell, patch in pairs if not np.isnan(patch).all()}

    for multiple in _ROUNDS:
        chosen = _spread(cells.count, multiple * wanted, random)
        found = read(chosen)
        if 2 * len(found) >= wanted or len(chosen) == cells.count:
            kept = np.array(list(found), int)[_spread(len(found), wanted, random)]
            share = len(chosen) / cells.count * len(kept) / max(len(found), 1)
            return {cell: found[cell] for cell in kept.tolist()}, share
    search = partial(_cells_with_data, cells)
    with_data = np.unique(scheduler.reduce("find-data", [values], search, np.concatenate))
    found = read(with_data[_spread(len(with_data), wanted, random)])
    return found, len(found) / max(len(with_data), 1)


def _spread(count: int, wanted: int, random: np.random.Generator) -> np.ndarray:
    """One number from each of `wanted` equal parts of range(count), or else all of them."""
    if count <= wanted:
        return np.arange(count)
    edges = np.arange(wanted + 1) * count // wanted
    return random.integers(edges[:-1], edges[1:])


def _cells_with_data(cells: _Cells, block: np.ndarray, corner: tuple[int, ...]) -> np.ndarray:
    *index, y, x = (np.argwhere(~np.isnan(block).all(axis=-1)) + corner[1:-1]).T
    return np.unique(
        np.ravel_multi_index((*index, y // cells.patch[0], x // cells.patch[1]), cells.grid)
    )


def _side_by_side(
    found: dict[int, np.ndarray], cells: _Cells, bands: int, share: float, seed: int
) -> Sample:
    rows = max((len(patch) for patch in found.values()), default=1)
    columns = max(1, sum(patch.shape[1] + 1 for patch in found.values()) - 1)
    image = np.full((bands, rows, columns), np.nan, np.float32)
    places, first = np.full((rows, columns), -1), 0
    for cell, patch in found.items():
        height, width, _ = patch.shape
        image[:, :height, first : first + width] = patch.transpose(2, 0, 1)
        places[:height, first : first + width] = cells.places(cell)
        first += width + 1
    return Sample.of(image, places, cells.shape, share or 1, seed)


def _by_content(values: da.Array, most: int, scheduler: Scheduler, seed: int) -> Sample:
    """Of separate samples, (1, N, L). Their values decide, so that their order does not."""
    spectra = values[0].rechunk({1: -1}, method="tasks")
    weights = np.random.default_rng(seed).integers(2**63, size=spectra.shape[1], dtype=np.uint64)
    lowest = partial(_lowest_hashes, 2 * weights + 1, most)

    def of_block(block: np.ndarray, corner: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
        return lowest([(block, corner[1] + np.arange(len(block)))])

    chosen, places = scheduler.reduce("sample", [spectra], of_block, lowest)
    image = np.full((spectra.shape[1], 1, max(1, 2 * len(chosen) - 1)), np.nan, np.float32)
    spaced = np.full(image.shape[1:], -1)
    image[:, 0, : 2 * len(chosen) : 2], spaced[0, : 2 * len(chosen) : 2] = chosen.T, places
    share = 1 if len(chosen) < most else most / len(spectra)
    return Sample.of(image, spaced, values.shape[:-1], share, seed)


def _lowest_hashes(
    weights: np.ndarray, most: int, parts: Sequence[tuple[np.ndarray, np.ndarray]]
) -> tuple[np.ndarray, np.ndarray]:
    """Each part is (N, L) spectra with their places."""
    spectra, places = map(np.concatenate, zip(*parts, strict=True))
    with_data = np.flatnonzero(~np.isnan(spectra).all(axis=1))
    hashes = np.nan_to_num(spectra[with_data]).view(np.uint32) @ weights
    chosen = with_data[np.argsort(hashes, kind="stable")[:most]]
    return spectra[chosen], places[chosen]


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
