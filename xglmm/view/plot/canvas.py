"""Figures, colours and labels. The other modules reach matplotlib through this one."""

import math
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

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
# Okabe and Ito's colours, which the colour-blind can tell apart.
_FEW_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#d55e00", "#56b4e9", "#cc79a7", "#f0e442")
# Past this many, colours and the rows of a legend no longer tell endmembers apart.
MOST_DISTINCT = 20


def panels(ax: Panels, count: int, size: Size, columns: int | None = None) -> np.ndarray:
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
    figure = pyplot.figure(figsize=inches, layout="compressed")
    return np.array([figure.add_subplot(rows, columns, at + 1) for at in range(count)], object)


def label_outer(axes: np.ndarray) -> None:
    """In a grid of like panels, keep the labels only where no neighbour has the same."""
    places = {_place(axis) for axis in axes} - {None}
    for axis in axes:
        if (place := _place(axis)) is None:
            continue
        row, column = place
        if (row + 1, column) in places:
            axis.set_xlabel("")
            axis.tick_params(labelbottom=False)
        if (row, column - 1) in places:
            axis.set_ylabel("")
            axis.tick_params(labelleft=False)


def _place(axis: "Axes") -> tuple[int, int] | None:
    spec = axis.get_subplotspec()
    return (spec.rowspan.start, spec.colspan.start) if spec else None


def colours(count: int) -> np.ndarray:
    """The (count, 3) colours that stand for the endmembers in every plot."""
    if count <= len(_FEW_COLOURS):
        return matplotlib.colors.to_rgba_array(_FEW_COLOURS[:count])[:, :3]
    if count <= MOST_DISTINCT:
        # Its dark shades first, then its light ones.
        return matplotlib.colormaps["tab20"](np.r_[0:20:2, 1:20:2][:count])[:, :3]
    return matplotlib.colormaps["turbo"](np.linspace(0, 1, count))[:, :3]


def fitted(name: object, width: int = 30, lines: int = 3) -> str:
    """A user's name, on lines short enough for a panel."""
    return textwrap.fill(printable(name), width, max_lines=lines, placeholder="…") or " "


def titled(axis: "Axes", name: object, width: int = 30) -> None:
    axis.set_title(fitted(name, width), fontsize="medium", **AS_TEXT)


def legend(axis: "Axes", handles: Sequence[Any], names: Sequence[object], beside: bool) -> None:
    """The names are passed outright, as matplotlib hides an artist's label that starts with _."""
    where: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1.01, 1), "frameon": False}
    lines = min(3, max(1, MOST_DISTINCT // len(names)))
    labels = [fitted(name, 30 if lines > 1 else 40, lines) for name in names]
    box = axis.legend(handles, labels, fontsize="small", **(where if beside else {}))
    for text in box.get_texts():
        text.update(AS_TEXT)


def with_units(quantity: str, variable: xr.DataArray, otherwise: str = "cube's units") -> str:
    units = printable(variable.attrs.get("units", ""))
    return quantity if units == "1" else f"{quantity} ({units or otherwise})"
