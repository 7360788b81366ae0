"""Figures, their panels, and users' names in their titles and legends.

The other modules reach matplotlib through this one.
"""

import math
import textwrap
import unicodedata
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeAlias
from weakref import WeakKeyDictionary

import numpy as np
import xarray as xr

from xglmm._messages import require
from xglmm._wording import counted, printable

matplotlib = require("matplotlib", "plot")
pyplot = require("matplotlib.pyplot", "plot")
if TYPE_CHECKING:
    from matplotlib.axes import Axes
else:
    Axes = pyplot.Axes

Panels: TypeAlias = "Axes | Sequence[Axes] | np.ndarray | None"
# In inches.
Size = tuple[float, float]

# Keeps a "$" or a "_" in a user's name from being typeset.
AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}
# A judgement: past this many, colours and the rows of a legend no longer tell endmembers apart.
MOST_DISTINCT = 20
# The size that each panel of our own figures was given. The caller's figures are never resized.
_sizes: "WeakKeyDictionary[Any, Size]" = WeakKeyDictionary()

# Judgements of what looks clear: a title's share of its panel's width, and a legend's in inches.
_TITLE_SHARE = 0.9
_LEGEND_WIDTH = 2.6
# In ems: the height of a line, the gap between a legend's rows, and the room for their marks.
_LINE, _ROW_GAP, _MARK = 1.25, 0.5, 4.5


def panels(
    ax: Panels, count: int, size: Size, columns: int | None = None, layout: str = "compressed"
) -> np.ndarray:
    """`count` axes in a flat array: the caller's, or a new figure's, each of about this `size`."""
    if ax is not None:
        axes = np.ravel(np.asarray(ax, object))
        if len(axes) != count:
            raise ValueError(
                f"This plot has {counted(count, 'panel')}, and ax holds {len(axes)}. "
                "Pass an axes for each, or leave ax out."
            )
        return axes
    if columns is None:
        most = max(4, math.ceil(math.sqrt(count)))
        columns = math.ceil(count / math.ceil(count / most))
    rows = math.ceil(count / columns)
    inches = (columns * size[0] + 1.4, rows * size[1] + 0.7)
    figure = pyplot.figure(figsize=inches, layout=layout)
    _sizes[figure] = size
    return np.array([figure.add_subplot(rows, columns, at + 1) for at in range(count)], object)


def size_of(axis: Axes) -> Size:
    """About what it will be, once the figure is laid out."""
    cell = axis.get_position(original=True).transformed(axis.figure.transSubfigure)
    return _sizes.get(axis.figure, (cell.width / axis.figure.dpi, cell.height / axis.figure.dpi))


def grow(axis: Axes, wider: float, taller: float) -> None:
    """Make room for labels, if the figure is one of ours."""
    figure: Any = axis.figure
    if figure in _sizes:
        figure.set_size_inches(np.add(figure.get_size_inches(), (wider, taller)))


def label_outer(axes: np.ndarray) -> None:
    """In a grid of like panels, keep the labels only where no neighbour has the same."""
    places = {place_of(axis) for axis in axes} - {None}
    for axis in axes:
        if (place := place_of(axis)) is None:
            continue
        row, column = place
        if (row + 1, column) in places:
            axis.set_xlabel("")
            axis.tick_params(labelbottom=False)
        if (row, column - 1) in places:
            axis.set_ylabel("")
            axis.tick_params(labelleft=False)


def place_of(axis: Axes) -> tuple[int, int] | None:
    spec = axis.get_subplotspec()
    return (spec.rowspan.start, spec.colspan.start) if spec else None


def date_ticks(axis: Axes) -> None:
    ticks = matplotlib.dates.AutoDateLocator(minticks=3)
    axis.xaxis.set_major_locator(ticks)
    axis.xaxis.set_major_formatter(matplotlib.dates.ConciseDateFormatter(ticks))


def swatches(colours: np.ndarray) -> list[Any]:
    return [matplotlib.patches.Patch(color=colour) for colour in colours]


def with_units(quantity: str, variable: xr.DataArray, otherwise: str = "cube's units") -> str:
    units = printable(variable.attrs.get("units", ""))
    return quantity if units == "1" else f"{quantity} ({units or otherwise})"


def wrapped(name: object, inches: float, size: str = "medium") -> str:
    """On as many lines of this width as it needs."""
    text, room = printable(name), inches / _em(size)
    for width in range(min(len(text), math.ceil(3 * room)), 0, -1):
        lines = textwrap.wrap(text, width)
        if width == 1 or max(map(_ems, lines), default=0) <= room:
            return "\n".join(lines) or " "
    return " "


def titled(axes: Sequence[Axes] | Any, names: Sequence[object]) -> None:
    """Give each axes its title. A figure of our own grows to hold them."""
    added: dict[int, int] = {}
    for axis, name in zip(axes, names, strict=True):
        title = wrapped(name, _TITLE_SHARE * size_of(axis)[0])
        axis.set_title(title, fontsize="medium", **AS_TEXT)
        row, _ = place_of(axis) or (0, 0)
        added[row] = max(added.get(row, 0), title.count("\n"))
    grow(axes[0], 0, sum(added.values()) * _LINE * _em("medium"))


def legend(axis: Axes, handles: Sequence[Any], names: Sequence[object], beside: bool) -> None:
    """The names are passed outright, as matplotlib hides an artist's label that starts with _."""
    labels, em = [wrapped(name, _LEGEND_WIDTH, "small") for name in names], _em("small")
    where: dict[str, Any] = {}
    if beside:
        height = em * sum(_LINE * (label.count("\n") + 1) + _ROW_GAP for label in labels)
        width = em * (_MARK + max(_ems(line) for label in labels for line in label.split("\n")))
        columns = min(math.ceil(height / size_of(axis)[1]), len(labels))
        where = {"loc": "upper left", "bbox_to_anchor": (1.01, 1), "frameon": False}
        where["ncols"] = columns
        grow(axis, columns * width, 0)
    for text in axis.legend(handles, labels, fontsize="small", **where).get_texts():
        text.update(AS_TEXT)


def _em(size: str) -> float:
    """In inches."""
    return matplotlib.font_manager.FontProperties(size=size).get_size_in_points() / 72


def _ems(line: str) -> float:
    """About its width. It is not measured, as a browser may set it in another font."""

    def of(letter: str) -> float:
        if letter in "MWmw%@" or unicodedata.east_asian_width(letter) in "WF":
            return 1.0
        return 0.36 if letter in " .,:;'()-fijlrtI" else 0.74 if letter.isupper() else 0.63

    return sum(map(of, line))
