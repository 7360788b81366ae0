"""Pixels taken out of a scene: its sample, and tables of spectra that know where they came from."""

import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from xglmm._random_fields import white_noise_at

Floats = NDArray[np.floating]
Flags = NDArray[np.bool_]
Indices = NDArray[np.intp]

NO_USABLE_PIXEL = (
    "The cube has no usable pixel: each is masked, lacks more than half of the bands, or has no "
    "value above zero. Check the mask and the no-data value."
)
# What a method learns from. A judgement: bayes learns from so many in about a second.
_TRAINING_PIXELS = 4000


@dataclass(frozen=True, eq=False)
class Pixels:
    """Spectra (pixel, band) with NaN for gaps, and their (slice, row, column).

    `ranks` put them in a random order, and break ties, in a way that no chunking changes.
    """

    values: Floats
    positions: Indices
    ranks: Floats

    @classmethod
    def at(cls, values: Floats, positions: Indices, seed: int) -> Self:
        """With ranks that depend only on the seed and the position."""
        ranks, slices = np.empty(len(values), np.float32), positions[:, 0]
        for index in np.unique(slices).tolist():
            _, rows, columns = positions[slices == index].T
            ranks[slices == index] = white_noise_at((seed, index), (rows, columns))
        return cls(values, positions, ranks)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        columns = zip(*((part.values, part.positions, part.ranks) for part in parts), strict=True)
        return cls(*map(np.concatenate, columns))

    def __len__(self) -> int:
        return len(self.ranks)

    def __getitem__(self, which: Flags | Indices | slice) -> Self:
        return type(self)(self.values[which], self.positions[which], self.ranks[which])

    def with_values(self, values: Floats) -> Self:
        return replace(self, values=values)

    def by_rank(self, most: int | None = None) -> Self:
        """Each pixel once, in the order of the ranks, and at `most` so many."""
        order = np.lexsort((*self.positions.T, self.ranks))
        is_new = np.diff(self.positions[order], axis=0, prepend=-1).any(axis=1)
        return self[order[is_new][:most]]


@dataclass(frozen=True, eq=False)
class Sample:
    """All that is learnt of a scene is learnt from this: a small one whole, or patches of it."""

    # float32 (L, y, x): the patches side by side, with a column of NaN between any two.
    image: np.ndarray
    # (y, x): each pixel's flat position in the scene, or -1; and the scene's (slice, row, column).
    places: np.ndarray
    shape: tuple[int, ...]
    # The share of the scene's pixels with data that it holds, as far as is known.
    share: float
    seed: int
    # What methods train on, in random order: the (2, N) rows and columns of `image`, and the (P, 2)
    # pairs among those N that are neighbours in the scene.
    training: Indices
    neighbours: Indices
    # Those of the N that the library does not account for, once that is known.
    outliers: Flags | None = None

    @classmethod
    def of(
        cls, image: np.ndarray, places: np.ndarray, shape: Sequence[int], share: float, seed: int
    ) -> Self:
        """`shape` is the scene's (..., y, x)."""
        flat = math.prod(shape[:-2]), *shape[-2:]
        return cls(image, places, flat, share, seed, *_with_neighbours(has_data(image), seed))

    @property
    def pixels(self) -> Pixels:
        """Those to train on, in float64."""
        values = self.image[:, *self.training].T.astype(float)
        positions = self._positions(self.places[*self.training])
        return Pixels(values, positions, np.arange(len(values), dtype=float))

    def usable_pixels(self) -> Pixels:
        values = self.image.reshape(len(self.image), -1).T
        kept = usable(values)
        return Pixels.at(values[kept], self._positions(self.places.ravel()[kept]), self.seed)

    def digest(self) -> str:
        return f"{zlib.crc32(np.ascontiguousarray(self.image).data):08x}"

    def on_bands(self, bands: np.ndarray) -> Self:
        if np.array_equal(bands, np.arange(len(self.image))):
            return self
        return self.of(self.image[bands], self.places, self.shape, self.share, self.seed)

    def without_outliers(self) -> Self:
        """With the rest of its `pixels`, in the same order."""
        if (outliers := self.outliers) is None:
            return self
        pairs = self.neighbours[~outliers[self.neighbours].any(axis=1)]
        renumbered = (np.cumsum(~outliers) - 1)[pairs]
        return replace(
            self, training=self.training[:, ~outliers], neighbours=renumbered, outliers=None
        )

    def _positions(self, places: np.ndarray) -> Indices:
        return np.transpose(np.unravel_index(places, self.shape))


def _with_neighbours(valid: Flags, seed: int) -> tuple[Indices, Indices]:
    """All of a few pixels; or else random ones, and their right and lower neighbours."""
    rows, columns = np.nonzero(valid)
    count = len(rows) if len(rows) <= _TRAINING_PIXELS else _TRAINING_PIXELS // 3
    drawn = np.random.default_rng(seed).choice(len(rows), count, replace=False)
    firsts = list(zip(rows[drawn].tolist(), columns[drawn].tolist(), strict=True))
    numbers, pairs = {place: number for number, place in enumerate(firsts)}, []
    for y, x in firsts:
        for near in ((y, x + 1), (y + 1, x)):
            if near[0] < valid.shape[0] and near[1] < valid.shape[1] and valid[near]:
                pairs.append((numbers[y, x], numbers.setdefault(near, len(numbers))))
    return np.array(list(numbers), int).reshape(-1, 2).T, np.array(pairs, int).reshape(-1, 2)


def has_data(cube: np.ndarray) -> Flags:
    """The pixels of (L, ...) that have any band."""
    return ~np.isnan(np.fmax.reduce(cube))


def usable(values: Floats) -> Flags:
    """The (pixel, band) spectra that have half of their bands, and some value above zero."""
    return (2 * np.isnan(values).sum(axis=1) <= values.shape[1]) & (values > 0).any(axis=1)


def brightness(values: Floats) -> Floats:
    """The root mean square of the bands that each of (pixel, band) spectra has."""
    present = ~np.isnan(values)
    known = np.where(present, values, 0)
    power = np.einsum("nl,nl->n", known, known, dtype=float)
    return np.sqrt(power / np.maximum(present.sum(axis=1), 1))


def sizes_of(spectra: Floats) -> Floats:
    """The `brightness` of spectra without gaps, as a column to divide them by. It is never zero."""
    squares = np.einsum("nl,nl->n", spectra, spectra)[:, None] / spectra.shape[1]
    return np.sqrt(squares + 1e-12 * squares.mean() + 1e-30)


def dimmed(values: Floats) -> Floats:
    """With no pixel brighter than the ninth decile, so that glints and clouds weigh no more."""
    level = brightness(values)
    cap = np.quantile(level, 0.9)
    return values * (cap / np.maximum(level, cap)).astype(values.dtype)[:, None]


def evenly(count: int, most: int) -> Indices:
    """Up to `most` positions, spread over `count`."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


class Plots(NamedTuple):
    """The pixels of ground whose fractions are known."""

    pixels: np.ndarray  # (N, L), with NaN for a missing band
    plot: np.ndarray  # (N,): the row of `fractions` that each pixel is part of
    fractions: np.ndarray  # (P, R)

    def means(self, values: np.ndarray) -> np.ndarray:
        """(P, K), of the pixels' (N, K) values."""
        sums = np.zeros((len(self.fractions), values.shape[1]))
        np.add.at(sums, self.plot, values)
        return sums / np.bincount(self.plot)[:, None]
