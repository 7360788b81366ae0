"""Pixels taken out of a cube, with where they came from."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from xglmm._random_fields import white_noise

Floats = NDArray[np.floating]
Flags = NDArray[np.bool_]
Indices = NDArray[np.intp]

NO_USABLE_PIXEL = (
    "The cube has no usable pixel: each is masked, lacks more than half of the bands, or has no "
    "value above zero. Check the mask and the no-data value."
)

_BATCH_VALUES = 2**18  # so that a task's scratch arrays do not grow with its strip


@dataclass(frozen=True, eq=False)
class Pixels:
    """Spectra (pixel, band) with NaN for gaps, and their (slice, row, column).

    `lots` are random numbers that depend only on the seed and the position. They draw the sample
    and break ties, which is why chunks decide neither.
    """

    values: Floats
    positions: Indices
    lots: Floats

    def __len__(self) -> int:
        return len(self.lots)

    def __getitem__(self, which: Flags | Indices | slice) -> Self:
        return type(self)(self.values[which], self.positions[which], self.lots[which])

    def with_values(self, values: Floats) -> Self:
        return replace(self, values=values)


def concatenate(parts: Sequence[Pixels]) -> Pixels:
    return Pixels(
        np.concatenate([part.values for part in parts]),
        np.concatenate([part.positions for part in parts]),
        np.concatenate([part.lots for part in parts]),
    )


def union(parts: Sequence[Pixels], most: int | None = None) -> Pixels:
    """Each pixel once, in the order of the lots, and at `most` so many."""
    lots = np.concatenate([part.lots for part in parts])
    if most is not None and len(lots) > most:
        # Only what will be kept is copied.
        last = np.unique(lots)[:most][-1]
        parts = [part[part.lots <= last] for part in parts]
    pixels = concatenate(parts)
    order = np.lexsort((*pixels.positions.T, pixels.lots))
    new = np.diff(pixels.positions[order], axis=0, prepend=-1).any(axis=1)
    return pixels[order[new][:most]]


@dataclass(frozen=True)
class Place:
    """Where a strip of rows lies."""

    slice: int
    first_row: int


def batches(strip: Floats, place: Place, seed: int) -> Iterator[Pixels]:
    """The usable pixels of a (band, y, x) strip, copied a few rows at a time."""
    bands, rows, columns = strip.shape
    step = max(1, _BATCH_VALUES // (bands * columns))
    for start in range(0, rows, step):
        block = np.moveaxis(strip[:, start : start + step], 0, -1)
        y, x = place.first_row + start + np.arange(len(block)), np.arange(columns)
        values = np.array(block, np.float32, order="C").reshape(-1, bands)
        values[np.isinf(values)] = np.nan
        pixels = Pixels(
            values,
            np.stack(np.broadcast_arrays(place.slice, y[:, None], x), axis=-1).reshape(-1, 3),
            white_noise((seed, place.slice), (y, x)).ravel(),
        )
        yield pixels[usable(values)]


def usable(values: Floats) -> Flags:
    """The (pixel, band) spectra that have half of their bands, and some value above zero."""
    return (2 * np.isnan(values).sum(axis=1) <= values.shape[1]) & (values > 0).any(axis=1)


def brightness(values: Floats) -> Floats:
    """The root mean square of the bands that each pixel has."""
    present = ~np.isnan(values)
    known = np.where(present, values, 0)
    power = np.einsum("nl,nl->n", known, known, dtype=float)
    return np.sqrt(power / np.maximum(present.sum(axis=1), 1))
