"""Known fractions, and the checks that all forms of them share."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from xglmm._messages import Message, listed, warn
from xglmm.io.titles import KEPT_BYTES, cut, is_cut_from, plain, positions

# The class that each code of a map stands for. Several may share one.
Classes = Mapping[Any, str] | None

# A judgement: a pixel counts if a finer map covers this much. Less keeps more, with rougher truth.
MAPPED = 0.98
WEIGHTS = tuple(
    kind + noun for kind in ("", "sample", "sampling", "design") for noun in ("weight", "weights")
)


@dataclass(frozen=True)
class Truth:
    """A plot is one pixel, or the pixels of a polygon."""

    fractions: np.ndarray  # (P, R); NaN for a class that is not known
    pixels: np.ndarray  # (N,): flat positions in the grid
    plot: np.ndarray  # (N,): the plot that each is part of
    # (P,): the inverse of each plot's chance of being drawn; by default ones
    weight: np.ndarray = field(default_factory=lambda: np.empty(0))

    def __post_init__(self) -> None:
        if not self.weight.size:
            object.__setattr__(self, "weight", np.ones(len(self.fractions)))

    @classmethod
    def of_pixels(cls, fractions: np.ndarray, pixels: np.ndarray | None = None) -> "Truth":
        """A plot for each pixel, by default of the whole grid."""
        each = np.arange(len(fractions))
        return cls(fractions, each if pixels is None else pixels, each).checked()

    def checked(self, name: Callable[[int], str] = "Plot {}".format) -> "Truth":
        """Without the plots of which nothing is known. An error calls a plot by its `name`."""
        has_pixels = np.bincount(self.plot, minlength=len(self.fractions)) > 0
        kept = has_pixels & ~np.isnan(self.fractions).all(axis=1)
        if not kept.any():
            raise ValueError("The reference gives fractions at no pixel of the scene. Check both.")
        require_weights(self.weight, kept, name)
        return self.of_plots(kept)

    def of_plots(self, kept: np.ndarray) -> "Truth":
        pixels = kept[self.plot]
        plot = (np.cumsum(kept) - 1)[self.plot[pixels]]
        return Truth(self.fractions[kept], self.pixels[pixels], plot, self.weight[kept])

    def at_most(self, pixels: int, seed: int) -> "Truth":
        if len(self.pixels) <= pixels:
            return self
        # Every plot gets a pixel before any gets a second.
        order = np.random.default_rng(seed).permutation(len(self.pixels))
        is_first = np.zeros(len(order), bool)
        is_first[np.unique(self.plot[order], return_index=True)[1]] = True
        kept = np.sort(order[np.argsort(~is_first, kind="stable")[:pixels]])
        return replace(self, pixels=self.pixels[kept], plot=self.plot[kept])


def require_weights(weight: np.ndarray, used: np.ndarray, name: Callable[[int], str]) -> None:
    if (is_wrong := used & ~(np.isfinite(weight) & (weight > 0))).any():
        at = int(is_wrong.argmax())
        raise ValueError(
            f"{name(at)} has the weight {weight[at]:g}. A weight is the inverse of the plot's "
            "chance of being drawn, so give each one that is positive and finite."
        )


def classes_titled(titles: Sequence[str], names: Sequence[str]) -> np.ndarray:
    """The position of the class whose fractions are under each title, or -1."""
    titles = ["" if plain(title) in WEIGHTS else title for title in titles]
    found = positions(titles, names, titles=True)
    for start in dict.fromkeys(plain(cut(name)) for name in names):
        alike = [at for at, name in enumerate(names) if plain(cut(name)) == start]
        # A name in full is settled, unless it is also what is left of a longer one.
        in_full = [at for title, at in zip(titles, found, strict=True) if len(title) > KEPT_BYTES]
        if set(alike) <= set(found) or set(alike) & set(in_full):
            continue
        free = [n for n, at in enumerate(found) if at < 0 or at in alike]
        columns = [n for n in free if is_cut_from(titles[n], names[alike[0]])]
        columns += [
            n for n in free if n not in columns and _is_clash(titles[n], names[alike[0]], titles)
        ]
        if all(found[columns] >= 0):
            continue
        cut_titles, whole = [titles[n] for n in columns], [names[at] for at in alike]
        if len(columns) < len(alike):
            raise ValueError(
                f"The reference has {listed(cut_titles)}, which could be any of {listed(whole)}, "
                "cut short as in a shapefile. Give the names in full, as in a GeoPackage."
            )
        found[columns] = alike + [-1] * (len(columns) - len(alike))
        doubt = " Only their order says so: check it, or give the names in full."
        warn(
            f"The reference's {listed(cut_titles[: len(alike)])} is taken for {listed(whole)}, cut "
            f"short as in a shapefile.{doubt * (len(columns) > 1)}"
        )
    for at in found[found >= 0]:
        if len(twins := [title for title, own in zip(titles, found, strict=True) if own == at]) > 1:
            raise ValueError(f"The reference has {listed(twins)} for {names[at]!r}. Keep one.")
    return found


def _is_clash(title: str, name: str, titles: Sequence[str]) -> bool:
    """Names that are cut alike end in _1 to _9, and then in 10, after the first."""
    is_numbered = re.search(r"[_\d]\d$", title) and is_cut_from(title[:-2], name, KEPT_BYTES - 2)
    return bool(is_numbered) and any(is_cut_from(first, name) for first in titles)


def warn_of_unused(titles: Sequence[str], found: np.ndarray, names: Sequence[str]) -> None:
    """A class that was not `found` may be under one of these titles, misspelt."""
    if titles and (lacking := [name for at, name in enumerate(names) if at not in found]):
        warn(
            f"The reference has nothing for {listed(lacking)}, and its {listed(titles)} goes "
            "unused. If these are the same, give them the same name."
        )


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
    lookup = {as_text(code): name for code, name in (classes or {}).items()}
    found = positions([lookup.get(text, text) for text in map(as_text, codes)], names)
    strangers = [as_text(code) for code, at in zip(codes, found, strict=True) if at < 0]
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


def as_text(code: Any) -> str:
    return f"{code:.15g}" if isinstance(code, float | np.floating) else str(code)
