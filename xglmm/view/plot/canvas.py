"""Figures and their panels. The other modules reach matplotlib through this one."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeAlias
from weakref import WeakKeyDictionary

import numpy as np
import xarray as xr

from xglmm._messages import require
from xglmm._wording import counted, printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

matplotlib = require("matplotlib", "plot")
pyplot = require("matplotlib.pyplot", "plot")

Panels: TypeAlias = "Axes | Sequence[Axes] | np.ndarray | None"
# In inches.
Size = tuple[float, float]

# Keeps a "$" or a "_" in a user's name from being typeset.
AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}
# Past this many, colours and the rows of a legend no longer tell endmembers apart.
MOST_DISTINCT = 20
# The size that each panel of our own figures was given. The caller's figures are never resized.
_sizes: "WeakKeyDictionary[Any, Size]" = WeakKeyDictionary()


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


def size_of(axis: "Axes") -> Size:
    """About what it will be, once the figure is laid out."""
    cell = axis.get_position(original=True).transformed(axis.figure.transSubfigure)
    return _sizes.get(axis.figure, (cell.width / axis.figure.dpi, cell.height / axis.figure.dpi))


def grow(axis: "Axes", wider: float, taller: float) -> None:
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


def place_of(axis: "Axes") -> tuple[int, int] | None:
    spec = axis.get_subplotspec()
    return (spec.rowspan.start, spec.colspan.start) if spec else None


def swatches(colours: np.ndarray) -> list[Any]:
    return [matplotlib.patches.Patch(color=colour) for colour in colours]


def with_units(quantity: str, variable: xr.DataArray, otherwise: str = "cube's units") -> str:
    units = printable(variable.attrs.get("units", ""))
    return quantity if units == "1" else f"{quantity} ({units or otherwise})"
