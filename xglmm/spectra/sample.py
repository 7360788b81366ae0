"""The pixels that a method learns from: a small scene whole, or patches of a large one."""

import zlib
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

_MOST_PIXELS = 4000


class Pixels(NamedTuple):
    values: np.ndarray  # (N, L) in float64, in random order, with NaN for a missing band
    places: np.ndarray  # (N,): as in `Sample`
    pairs: np.ndarray  # (P, 2): the rows of `values` that are neighbours in the scene


@dataclass(frozen=True)
class Sample:
    # float32 (L, y, x): the patches side by side, with a column of NaN between any two.
    image: np.ndarray
    # (y, x): each pixel's flat position in the scene's (slice, row, column), or -1.
    places: np.ndarray
    # An estimate of the pixels with data in one slice of the scene.
    scene_pixels: float
    seed: int
    left_out: np.ndarray | None = None

    @property
    def valid(self) -> np.ndarray:
        return ~np.isnan(np.fmax.reduce(self.image))

    def digest(self) -> str:
        return f"{zlib.crc32(np.ascontiguousarray(self.image).data):08x}"

    def on_bands(self, bands: np.ndarray) -> "Sample":
        unchanged = np.array_equal(bands, np.arange(len(self.image)))
        return self if unchanged else replace(self, image=self.image[bands])

    def without(self, places: np.ndarray) -> "Sample":
        """Its `pixels` are those of this one, in the same order, but for these."""
        return replace(self, left_out=places)

    def pixels(self) -> Pixels:
        """All of a small sample; or else random pixels, and their right and lower neighbours."""
        valid = self.valid
        rows, columns = np.nonzero(valid)
        count = len(rows) if len(rows) <= _MOST_PIXELS else _MOST_PIXELS // 3
        ranks = np.random.default_rng(self.seed).choice(len(rows), count, replace=False)
        firsts = list(zip(rows[ranks].tolist(), columns[ranks].tolist(), strict=True))
        numbers, pairs = {place: number for number, place in enumerate(firsts)}, []
        for y, x in firsts:
            for near in ((y, x + 1), (y + 1, x)):
                if near[0] < valid.shape[0] and near[1] < valid.shape[1] and valid[near]:
                    pairs.append((numbers[y, x], numbers.setdefault(near, len(numbers))))
        y, x = np.array(list(numbers), int).reshape(-1, 2).T
        kept = ~np.isin(self.places[y, x], [] if self.left_out is None else self.left_out)
        y, x, neighbours = y[kept], x[kept], np.array(pairs, int).reshape(-1, 2)
        neighbours = (np.cumsum(kept) - 1)[neighbours[kept[neighbours].all(axis=1)]]
        return Pixels(self.image[:, y, x].T.astype(float), self.places[y, x], neighbours)
