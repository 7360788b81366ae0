"""Whether a result as a whole can be trusted, from sums that add up over its parts."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from xglmm._messages import warn
from xglmm.kernels.screen import DOUBTFUL, Flag

# Judgements, of needless warnings against missed ones: the share flagged, of at least so many.
_MUCH, _FEWEST_PIXELS = 0.25, 20
# Maps are flat if they vary less than this, and less than this share of what a rigid fit's do.
_FLAT, _FLAT_TO_RIGID = 0.02, 0.1
# The number of values that `quality` can have.
QUALITIES = 2 * int(max(Flag))
REASONS = {
    Flag.CLOUD: "cloud or snow",
    Flag.SHADOW: "in shadow",
    Flag.NOT_EXPLAINED: "not explained by the library",
    Flag.TOO_DARK: "too dark",
    Flag.TOO_BRIGHT: "too bright or saturated",
    Flag.MISSING_BANDS: "missing bands",
}
_ADVICE = {
    Flag.CLOUD: "Use a clearer date. If it is snow or white ground, add that to the library.",
    Flag.SHADOW: "Use a clearer date.",
    Flag.NOT_EXPLAINED: "The library may lack a material of this scene, or be from another place.",
    Flag.TOO_DARK: "Mask shadows and fill values, or add water to the library; check its units.",
    Flag.TOO_BRIGHT: "Mask clouds and snow, or add them to the library; check its units.",
}


def reasons_in(quality: Any) -> dict[Flag, Any]:
    """Where each reason holds. Cloud is not called too bright as well, nor shadow too dark."""
    better = {Flag.TOO_BRIGHT: Flag.CLOUD, Flag.TOO_DARK: Flag.SHADOW}
    return {flag: quality & int(flag | better.get(flag, 0)) == int(flag) for flag in REASONS}


def count_flags(quality: np.ndarray) -> np.ndarray:
    """The number of pixels with each value of `quality`."""
    return np.bincount(quality.ravel(), minlength=QUALITIES).astype(float)


def sum_abundances(abundances: np.ndarray) -> np.ndarray:
    """For each plane of (R, y, x), the sum; and then for each the sum of squares."""
    if np.isnan(abundances[0]).any():
        abundances = np.nan_to_num(abundances)
    squares = np.einsum("kyx,kyx->ky", abundances, abundances)
    return np.concatenate([rows.sum(axis=1, dtype=float) for rows in (abundances.sum(2), squares)])


@dataclass(frozen=True)
class Tally:
    flags: np.ndarray  # from `count_flags`
    sums: np.ndarray  # from `sum_abundances`

    @classmethod
    def of(cls, abundances: np.ndarray, quality: np.ndarray) -> "Tally":
        return cls(count_flags(quality), sum_abundances(abundances))

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(self.flags + other.flags, self.sums + other.sums)

    @property
    def pixels(self) -> int:
        """Those with data."""
        return int(self.flags.sum() - self.flags[Flag.NO_DATA])

    def share(self, qualities: np.ndarray) -> float:
        """Of the pixels with data, that have one of the values of `quality` that are marked."""
        return float(self.flags[qualities].sum() / (self.pixels or 1))

    @property
    def spread(self) -> float:
        """How far a pixel's abundances typically are from the scene's mean."""
        means, mean_squares = np.split(self.sums / (self.pixels or 1), 2)
        return float(np.sqrt(np.maximum(mean_squares - means**2, 0).sum()))


def in_words(shares: Mapping[Flag, float]) -> str:
    """Such as "12% too dark, 3% missing bands"."""
    parts = (f"{percent(shares[flag])} {REASONS[flag]}" for flag in REASONS if shares.get(flag))
    return ", ".join(parts)


def percent(share: float) -> str:
    return f"{share:.0%}" if share >= 0.095 else f"{share:.1%}" if share >= 0.001 else "under 0.1%"


def warn_if_doubtful(tally: Tally, rigid_spread: float, what: str = "the pixels") -> None:
    """`rigid_spread` is the `spread` of a plain least-squares fit."""
    if tally.pixels < _FEWEST_PIXELS:
        return
    qualities = np.arange(QUALITIES)
    if (doubtful := tally.share(qualities & DOUBTFUL > 0)) >= _MUCH:
        shares = {flag: tally.share(reasons_in(qualities)[flag]) for flag in _ADVICE}
        warn(
            f"{percent(doubtful)} of {what} are flagged in `quality` ({in_words(shares)}), so "
            f"their abundances cannot be trusted. {_ADVICE[max(shares, key=shares.__getitem__)]}",
            kind="quality",
        )
    is_one_cover = np.split(tally.sums, 2)[0].max() > (1 - _FLAT) * tally.pixels
    if tally.spread < min(_FLAT, _FLAT_TO_RIGID * rigid_spread) and not is_one_cover:
        warn(
            "The maps come out flat, although the pixels differ. The endmembers may be too alike "
            "to tell apart: group them into classes with $by=, or lower the spatial weight.",
            kind="flat_maps",
            by=...,
        )
