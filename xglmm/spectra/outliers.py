"""Pixels that are unlike the rest: those among a sample, and those that a whole scene holds."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import dask.array as da
import numpy as np

from xglmm.scheduler import Scheduler
from xglmm.spectra.pixels import Flags, Floats, Pixels, usable
from xglmm.spectra.subspace import ROUNDING, Subspace

# Takes pixels. Returns those that compete, and how far each goes in each of some directions.
Score = Callable[[Pixels], tuple[Pixels, Floats]]

# A judgement: enough that a fault or two in one direction do not hide a material.
_KEPT_PER_DIRECTION = 4
# A judgement: few enough for a task's arrays to stay in cache, whatever its strip.
_BATCH_VALUES = 2**18


def central(spectra: Floats, subspace: Subspace, share: float) -> Flags:
    """This `share` of (pixel, band) spectra, nearest the rest both in the subspace and off it."""
    weights = spectra @ subspace.basis
    floor = ROUNDING**2 * subspace.powers.sum()
    leverage = (weights**2 / (subspace.powers[: subspace.rank] + floor)).sum(axis=1)
    misfit = ((spectra - weights @ subspace.basis.T) ** 2).sum(axis=1)
    distance = leverage + misfit / (misfit.mean() + floor)
    # The margin keeps equal pixels together, however they were rounded.
    return distance <= 1.001 * np.quantile(distance, share, method="higher")


class Strips(NamedTuple):
    """The slices of a scene, each (band, y, x) in strips of whole rows, for a pass over it."""

    cubes: Sequence[da.Array]
    scheduler: Scheduler
    seed: int

    def furthest(self, score: Score) -> Pixels:
        """The few pixels that go furthest in each direction, so that no cloud hides an outcrop."""
        on_strip = partial(_best_of_strip, score, self.seed)
        return self.scheduler.reduce("search", self.cubes, on_strip, _best).pixels.by_rank()


def batches(strip: Floats, corner: Sequence[int], seed: int) -> Iterator[Pixels]:
    """The usable pixels of a strip that starts at (slice, band, row), a few rows at a time."""
    (bands, rows, columns), (index, _, top, _) = strip.shape, corner
    step = max(1, _BATCH_VALUES // (bands * columns))
    for start in range(0, rows, step):
        values = strip[:, start : start + step].reshape(bands, -1).T
        kept = np.flatnonzero(usable(values))
        y, x = np.divmod(kept, columns)
        positions = np.column_stack([np.full(len(kept), index), top + start + y, x])
        yield Pixels.at(values if len(kept) == len(values) else values[kept], positions, seed)


class _Scored(NamedTuple):
    pixels: Pixels
    scores: Floats


def _best_of_strip(score: Score, seed: int, strip: Floats, corner: Sequence[int]) -> _Scored:
    found: list[_Scored] = []
    for batch in batches(strip, corner, seed):
        pixels, scores = score(batch)
        scores = scores - ROUNDING * pixels.ranks[:, None]  # ties go by rank, and not by rounding
        if found and len(found[0].scores) >= _KEPT_PER_DIRECTION:
            to_beat = np.sort(found[0].scores, axis=0)[-_KEPT_PER_DIRECTION]
            is_better = (scores > to_beat).any(axis=1)
            pixels, scores = pixels[is_better], scores[is_better]
        found = [_best([*found, _Scored(pixels, scores)])]
    return found[0]


def _best(parts: Sequence[_Scored]) -> _Scored:
    scores = np.concatenate([part.scores for part in parts])
    ahead = np.argsort(scores, axis=0)[-_KEPT_PER_DIRECTION:]
    best = np.unique(ahead[np.take_along_axis(scores, ahead, axis=0) > -np.inf])
    return _Scored(Pixels.joined([part.pixels for part in parts])[best], scores[best])
