"""The two passes over the cubes. Each maps over strips and merges results of a bounded size."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Any, Self, TypeVar
from uuid import uuid4

import dask.array as da
import numpy as np
from dask.delayed import delayed

from xglmm.extraction.faults import ColumnRanges, Screen
from xglmm.extraction.simplex import Simplex
from xglmm.extraction.vca import reach
from xglmm.spectra.pixels import Flags, Floats, Pixels, Place, batches, concatenate, union
from xglmm.spectra.subspace import ROUNDING

SAMPLE_SIZE = 10_000

_RANDOM_DIRECTIONS = 32  # within the sample's simplex, and as many again outside it
_KEPT_PER_DIRECTION = 4
_FAN_IN = 2  # a sample waits in memory for each unfinished merge

_Part = TypeVar("_Part")


@dataclass(frozen=True, eq=False)
class Survey:
    """A uniform sample of the usable pixels, how many there are, and each slice's columns."""

    sample: Pixels
    usable: int
    ranges: dict[int, ColumnRanges]


def survey(cubes: Sequence[da.Array], seed: int) -> Survey:
    """The first pass."""
    return map_and_merge("sample", cubes, _survey_strip, _merge_surveys, seed)


def _survey_strip(strip: Floats, place: Place, seed: int) -> Survey:
    drawn: list[Pixels] = []
    ranges, usable, last_lot = None, 0, np.inf
    for pixels in batches(strip, place, seed):
        usable += len(pixels)
        more = ColumnRanges.of(pixels, strip.shape[2])
        ranges = more if ranges is None else ranges | more
        drawn.append(pixels[pixels.lots <= last_lot])
        if sum(map(len, drawn)) > 1.5 * SAMPLE_SIZE:
            drawn = [union(drawn, SAMPLE_SIZE)]
            last_lot = drawn[0].lots[-1]
    assert ranges is not None
    return Survey(union(drawn, SAMPLE_SIZE), usable, {place.slice: ranges})


def _merge_surveys(parts: Sequence[Survey]) -> Survey:
    ranges: dict[int, ColumnRanges] = {}
    for part in parts:
        for index, more in part.ranges.items():
            ranges[index] = ranges[index] | more if index in ranges else more
    sample = union([part.sample for part in parts], SAMPLE_SIZE)
    return Survey(sample, sum(part.usable for part in parts), ranges)


def without_stuck(pixels: Pixels, stuck: dict[int, Flags]) -> Pixels:
    """Turn what stuck detector elements gave into gaps."""
    values = pixels.values.copy()
    slices, _, columns = pixels.positions.T
    for index in np.unique(slices):
        here = slices == index
        values[here] = np.where(stuck[index][columns[here]], np.nan, values[here])
    return pixels.with_values(values)[np.any(values > 0, axis=1)]


@dataclass(frozen=True, eq=False)
class Search:
    """How to find, outside the sample, the pixels that could be better vertices."""

    stuck: dict[int, Flags]
    screen: Screen | None
    simplex: Simplex
    directions: Floats
    seed: int

    @classmethod
    def around(
        cls, simplex: Simplex, stuck: dict[int, Flags], screen: Screen | None, seed: int
    ) -> Self:
        """Look past each vertex, between them, and away from their span for unseen materials."""
        count, bands = simplex.independent, simplex.spectra.shape[1]
        random = np.random.default_rng(seed)
        basis = simplex.subspace.axes[:, :count]
        past = basis @ np.linalg.pinv(simplex.spectra[:count] * simplex.weights @ basis)
        past /= np.linalg.norm(past, axis=0)
        directions = [past, past @ random.standard_normal((count, _RANDOM_DIRECTIONS))]
        if count < bands:
            # Random walks are smooth, like the spectra they are to meet.
            away = random.standard_normal((bands, _RANDOM_DIRECTIONS)).cumsum(axis=0)
            directions.append(away - basis @ (basis.T @ away))
        unit = np.hstack(directions)
        unit /= np.linalg.norm(unit, axis=0)
        return cls(stuck, screen, simplex, unit, seed)

    def run(self, cubes: Sequence[da.Array]) -> Pixels:
        """The second pass."""
        return map_and_merge("search", cubes, _search_strip, _merge_leaders, self).pixels


@dataclass(frozen=True, eq=False)
class _Leaders:
    """Pixels, and their (pixel, direction) scores."""

    pixels: Pixels
    scores: Floats


def _search_strip(strip: Floats, place: Place, search: Search) -> _Leaders:
    subspace = search.simplex.subspace
    noise = subspace.spread_beyond(search.simplex.independent)

    def scored(pixels: Pixels) -> _Leaders:
        pixels = without_stuck(pixels, search.stuck)
        if search.screen:
            pixels = search.screen.clean(pixels)
        spectra = subspace.fill(pixels.values * search.simplex.weights)
        level = spectra @ subspace.axes[:, :1]
        lit = level[:, 0] > 0
        scores = reach((spectra @ search.directions)[lit], level[lit], noise)
        # The lots, not rounding, order equal pixels.
        return _Leaders(pixels[lit], scores - ROUNDING * pixels.lots[lit, None])

    best: list[_Leaders] = []
    for pixels in batches(strip, place, search.seed):
        best = [_merge_leaders([*best, scored(pixels)])]
    return best[0]


def _merge_leaders(parts: Sequence[_Leaders]) -> _Leaders:
    scores = np.concatenate([part.scores for part in parts])
    pixels = concatenate([part.pixels for part in parts])
    if len(pixels) <= _KEPT_PER_DIRECTION:
        return _Leaders(pixels, scores)
    best = np.unique(np.argpartition(scores, -_KEPT_PER_DIRECTION, axis=0)[-_KEPT_PER_DIRECTION:])
    return _Leaders(pixels[best], scores[best])


def map_and_merge(
    name: str,
    cubes: Sequence[da.Array],
    on_strip: Callable[[Floats, Place, Any], _Part],
    merge: Callable[[Sequence[_Part]], _Part],
    setting: object,
) -> _Part:
    """Call `on_strip` with `setting` on each strip of the (band, y, x) cubes, and merge by twos."""
    token = uuid4().hex
    shared = delayed(setting, name=f"endmembers-{name}-setting-{token}", traverse=False)
    parts: list[Any] = []
    for index, cube in enumerate(cubes):
        heights = cube.chunks[1]
        strips = zip(cube.to_delayed().ravel(), heights, accumulate(heights), strict=True)
        for strip, height, end in strips:
            if height:
                key = (f"endmembers-{name}-{token}", len(parts))
                place = Place(index, end - height)
                parts.append(delayed(on_strip)(strip, place, shared, dask_key_name=key))
    while len(parts) > 1:
        label = f"endmembers-{name}-merge-{token}"
        parts = [
            delayed(merge)(parts[start : start + _FAN_IN], dask_key_name=(label, len(parts), start))
            for start in range(0, len(parts), _FAN_IN)
        ]
    return parts[0].compute()
