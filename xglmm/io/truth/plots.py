"""Known fractions, and the checks that all forms of them share."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xglmm._messages import Message, listed, warn

# The class that each code of a map stands for. Several may share one.
Classes = Mapping[Any, str] | None

# A judgement: a pixel counts if a finer map covers this much. Less keeps more, with rougher truth.
MAPPED = 0.98
# A judgement: fractions from another solver, or rounded ones, may overshoot by this much.
_SLACK = 0.1


@dataclass(frozen=True)
class Truth:
    """A plot is one pixel, or the pixels of a polygon."""

    fractions: np.ndarray  # (P, R); NaN for a class that is not known
    pixels: np.ndarray  # (N,): flat positions in the grid
    plot: np.ndarray  # (N,): the plot that each is part of

    @classmethod
    def of_pixels(cls, fractions: np.ndarray, pixels: np.ndarray | None = None) -> "Truth":
        """A plot for each pixel, by default of the whole grid."""
        each = np.arange(len(fractions))
        return cls(fractions, each if pixels is None else pixels, each).checked()

    def checked(self) -> "Truth":
        """Without the plots of which nothing is known, and from percent if it is in that."""
        has_pixels = np.bincount(self.plot, minlength=len(self.fractions)) > 0
        truth = self.of_plots(has_pixels & ~np.isnan(self.fractions).all(axis=1))
        if not truth.fractions.size:
            raise ValueError("The reference gives fractions at no pixel of the scene. Check both.")
        totals = np.nansum(truth.fractions, axis=1)
        if abs(np.median(totals) / 100 - 1) <= _SLACK:
            said = "The reference's fractions sum to about 100, so they are taken as percent."
            warn(said, kind="units")
            truth, totals = replace(truth, fractions=truth.fractions / 100), totals / 100
        lowest = np.nanmin(truth.fractions)
        if lowest < -_SLACK or totals.max() > 1 + _SLACK:
            raise ValueError(
                f"The reference has fractions from {lowest:g}, that sum to as much as "
                f"{totals.max():g}. Give them from 0 to 1, with NaN where they are unknown."
            )
        return truth

    def of_plots(self, kept: np.ndarray) -> "Truth":
        pixels = kept[self.plot]
        numbers = np.cumsum(kept) - 1
        return Truth(self.fractions[kept], self.pixels[pixels], numbers[self.plot[pixels]])

    def at_most(self, pixels: int, seed: int) -> "Truth":
        if len(self.pixels) <= pixels:
            return self
        # Every plot gets a pixel before any gets a second.
        order = np.random.default_rng(seed).permutation(len(self.pixels))
        is_first = np.zeros(len(order), bool)
        is_first[np.unique(self.plot[order], return_index=True)[1]] = True
        kept = np.sort(order[np.argsort(~is_first, kind="stable")[:pixels]])
        return replace(self, pixels=self.pixels[kept], plot=self.plot[kept])


def positions(labels: Iterable[object], names: Sequence[str]) -> np.ndarray:
    """Of each label among the `names`, or -1. Case and spacing count only if they must."""

    def plain(text: object) -> str:
        return str(text).strip().casefold().replace("_", " ")

    exact = {name: position for position, name in enumerate(names)}
    loose = {plain(name): position for position, name in enumerate(names)}
    loose = loose if len(loose) == len(names) else {}
    return np.array([exact.get(str(one), loose.get(plain(one), -1)) for one in labels], int)


def classes_of(codes: Sequence[Any], classes: Classes, names: Sequence[str]) -> np.ndarray:
    """The position of each code's class. One that has none is -1, and counts as not mapped."""
    if classes is not None:
        given = list(classes.values())
        if strangers := [
            one for one, at in zip(given, positions(given, names), strict=True) if at < 0
        ]:
            raise ValueError(
                f"The result has no class {listed(strangers)}; it has {listed(names)}."
            )
    lookup = {_text(code): name for code, name in (classes or {}).items()}
    found = positions([lookup.get(text, text) for text in map(_text, codes)], names)
    strangers = [_text(code) for code, at in zip(codes, found, strict=True) if at < 0]
    if len(strangers) == len(codes):
        said = f"The reference has the classes {listed(strangers)}, and the result {listed(names)}."
        fix = Message(
            "Say which is which, as with $classes, or by a map's attributes flag_values and "
            "flag_meanings.",
            classes={codes[0] if codes else 1: names[0]},
        )
        raise ValueError(Message(said, fix))
    if strangers and classes is None:
        warn(f"The result has no class {listed(strangers)}, so the reference is left out there.")
    return found


def only_slice(grid_shape: tuple[int, ...]) -> None:
    if np.prod(grid_shape[:-2], dtype=int) > 1:
        raise ValueError(
            "The reference does not say which of the stack's slices it is for. Select that one, "
            "as with .sel(time=...), or give the reference that dimension or a column of dates."
        )


def _text(code: Any) -> str:
    return f"{code:.15g}" if isinstance(code, float | np.floating) else str(code)
