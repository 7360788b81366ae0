"""The slices of a stack in one list, each with its shares and with how much of it is sound."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from xglmm._wording import printable
from xglmm.analysis.totals import Totals

# The share of doubtful pixels from which the whole is not to be trusted,
MUCH_DOUBT = 0.25
# and that of the fullest slice's pixels below which a slice is of other ground.
_LITTLE_DATA = 0.5


@dataclass(frozen=True)
class Slices:
    indices: list[dict[Hashable, int]]
    labels: list[str]
    # (slice, endmember), of the area that has data.
    shares: np.ndarray
    # Those with data, and those of them that are doubtful.
    pixels: np.ndarray
    doubtful: np.ndarray

    @classmethod
    def of(cls, totals: Totals) -> "Slices":
        sums, stack = totals.sums.transpose(*totals.stack, ...), totals.stack
        indices = [dict(zip(stack, at, strict=True)) for at in np.ndindex(*stack.values())]
        areas = sums["area"].values.reshape(len(indices), -1)
        whole = areas.sum(axis=1, keepdims=True)
        pixels = sums["pixels"].values.ravel()
        doubtful = sums["doubtful"].values.ravel() if "doubtful" in sums else 0 * pixels
        shares = areas / np.where(whole > 0, whole, np.nan)
        return cls(indices, labels_of(sums, list(stack)), shares, pixels, doubtful)

    @property
    def is_doubtful(self) -> np.ndarray:
        return self.doubtful >= MUCH_DOUBT * self.pixels.clip(min=1)

    @property
    def is_weak(self) -> np.ndarray:
        """Whether a change in its shares may come from clouds or gaps, and not from the ground."""
        return self.is_doubtful | (self.pixels < _LITTLE_DATA * self.pixels.max())


def labels_of(stack: xr.Dataset, dims: list[Hashable]) -> list[str]:
    """Those of the slices along `dims`, with the last one changing fastest."""
    along = [_texts(stack.get_index(dim)) for dim in dims]
    return [
        printable(
            ", ".join(
                f"{dim} {texts[at]}" for dim, texts, at in zip(dims, along, index, strict=True)
            )
        )
        for index in np.ndindex(*map(len, along))
    ]


def _texts(labels: pd.Index) -> pd.Index:
    if isinstance(labels, pd.DatetimeIndex) and labels.normalize().is_unique:
        labels = labels.normalize()  # the time of day tells nothing more
    return labels.astype(str)


def evenly(count: int, most: int) -> np.ndarray:
    """At `most` so many of `count` positions, from the first to the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)
