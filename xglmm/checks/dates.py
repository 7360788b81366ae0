"""The pixels on which each date's values are checked, at once or as its windows are computed.

A patch or a window may be all roof, sand or water. So what it gives away is only a suspicion, and
is tried on an overview of the whole date.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import dask.array as da
import numpy as np
import xarray as xr

from xglmm._messages import Message, recording_warnings
from xglmm.checks.offsets import FEWEST_PIXELS
from xglmm.checks.units import Expected, check_values
from xglmm.engine.tiling import Window, overview_spans
from xglmm.engine.windows import cut_out
from xglmm.scheduler import Scheduler, warn_the_client
from xglmm.spectra.pixels import Pixels, Sample, evenly, has_data

# A judgement: enough to tell a date's darkest values, and few enough for thousands of dates.
_PIXELS_OF_A_DATE = 512
_DATES_AT_ONCE = 128  # bounds the memory that their overviews take


def check_dates(
    cube: xr.DataArray,
    bands: np.ndarray,
    sample: Sample,
    scheduler: Scheduler,
    reference: np.ndarray | None,
    expected: Expected | None = None,
) -> None:
    """`sample` and `reference` are on these `bands`. Dates that the sample lacks are read."""
    check = partial(check_values, cube.isel(band=bands), reference=reference, expected=expected)
    if sample.shape[0] == 1:
        return check(sample.pixels)
    planes, of_pixel = (
        sample.image.reshape(len(bands), -1),
        sample.places.ravel() // math.prod(sample.shape[1:]),
    )
    dates = [_of_date(planes[:, of_pixel == date], date) for date in range(sample.shape[0])]
    if sample.share < 1:
        is_suspect = _finds_fault(check, Pixels.joined(dates))
        spans = list(itertools.product(*map(overview_spans, sample.shape[1:])))
        indices = list(np.ndindex(cube.shape[:-3]))
        wanted = [d for d, own in enumerate(dates) if is_suspect or len(own) < FEWEST_PIXELS]
        for some in (
            wanted[at : at + _DATES_AT_ONCE] for at in range(0, len(wanted), _DATES_AT_ONCE)
        ):
            parts = [(*indices[date], *span) for date in some for span in spans]
            patches = iter(cut_out(cube.data, parts, scheduler))
            for date in some:
                overview = np.vstack([next(patches).reshape(-1, cube.shape[-1]) for _ in spans])
                dates[date] = _or_else(_of_date(overview.T[bands], date), dates[date])
    return check(Pixels.joined(dates))


@dataclass(frozen=True)
class WindowCheck:
    """For a lazy result, which has seen no pixel before."""

    # On the model's bands, with labels and no values.
    cube: xr.DataArray
    reference: np.ndarray
    expected: Expected
    # What need not be said again, and the dates that this process has judged by their overviews.
    said: tuple[Message, ...]
    judged: set[int] = field(default_factory=set)

    @staticmethod
    def labels_of(cube: xr.DataArray) -> xr.DataArray:
        large = [name for name, c in cube.coords.items() if c.chunks or {"y", "x"} & {*c.dims}]
        return cube.drop_vars(large).copy(data=da.empty(cube.shape, chunks=-1))

    def __call__(self, window: Window, planes: np.ndarray) -> None:
        date = int(np.ravel_multi_index((0, *window.index), (1, *self.cube.shape[:-3])))
        pixels = _of_date(planes, date)
        check = partial(check_values, self.cube, reference=self.reference, expected=self.expected)
        if window.overview and not self.expected.is_exceeded(pixels.values):
            if date in self.judged or not _finds_fault(check, pixels):
                return
            pixels = _or_else(_of_date(window.overview(), date), pixels)
        with recording_warnings(self.said, withheld=True) as said:
            check(pixels)
        if date not in self.judged:
            self.judged.add(date)
            warn_the_client(said[len(self.said) :])


def _of_date(planes: np.ndarray, date: int) -> Pixels:
    """Some of (L, ...) that have data."""
    planes = planes.reshape(len(planes), -1)
    kept = np.flatnonzero(has_data(planes))
    kept = kept[evenly(len(kept), _PIXELS_OF_A_DATE)]
    return Pixels(
        planes[:, kept].T.astype(float), np.full((len(kept), 1), date), kept.astype(float)
    )


def _or_else(overview: Pixels, part: Pixels) -> Pixels:
    """An overview may fall wholly on a mask."""
    return overview if len(overview) >= min(len(part), FEWEST_PIXELS) else part


def _finds_fault(check: Callable[[Pixels], None], pixels: Pixels) -> bool:
    with recording_warnings(withheld=True) as said:
        try:
            check(pixels)
        except ValueError:
            return True
    return bool(said)
