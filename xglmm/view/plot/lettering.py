"""Users' names in titles and legends: whole, as plain text, and clear of each other."""

import math
import textwrap
import unicodedata
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from xglmm._wording import printable
from xglmm.view.plot import canvas
from xglmm.view.plot.canvas import AS_TEXT, matplotlib

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The share of a panel's width that its title may take.
_TITLE_SHARE = 0.9
# In inches.
_LEGEND_WIDTH = 2.6
# In ems: the height of a line, the gap between a legend's rows, and the room for their marks.
_LINE, _ROW_GAP, _MARK = 1.25, 0.5, 4.5


def wrapped(name: object, inches: float, size: str = "medium") -> str:
    """On as many lines of this width as it needs."""
    text, room = printable(name), inches / _em(size)
    for width in range(min(len(text), math.ceil(3 * room)), 0, -1):
        lines = textwrap.wrap(text, width)
        if width == 1 or max(map(_ems, lines), default=0) <= room:
            return "\n".join(lines) or " "
    return " "


def titled(axes: Sequence["Axes"] | Any, names: Sequence[object]) -> None:
    """Give each axes its title. A figure of our own grows to hold them."""
    added: dict[int, int] = {}
    for axis, name in zip(axes, names, strict=True):
        title = wrapped(name, _TITLE_SHARE * canvas.size_of(axis)[0])
        axis.set_title(title, fontsize="medium", **AS_TEXT)
        row, _ = canvas.place_of(axis) or (0, 0)
        added[row] = max(added.get(row, 0), title.count("\n"))
    canvas.grow(axes[0], 0, sum(added.values()) * _LINE * _em("medium"))


def legend(axis: "Axes", handles: Sequence[Any], names: Sequence[object], beside: bool) -> None:
    """The names are passed outright, as matplotlib hides an artist's label that starts with _."""
    labels, em = [wrapped(name, _LEGEND_WIDTH, "small") for name in names], _em("small")
    where: dict[str, Any] = {}
    if beside:
        height = em * sum(_LINE * (label.count("\n") + 1) + _ROW_GAP for label in labels)
        width = em * (_MARK + max(_ems(line) for label in labels for line in label.split("\n")))
        columns = min(math.ceil(height / canvas.size_of(axis)[1]), len(labels))
        where = {"loc": "upper left", "bbox_to_anchor": (1.01, 1), "frameon": False}
        where["ncols"] = columns
        canvas.grow(axis, columns * width, 0)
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
