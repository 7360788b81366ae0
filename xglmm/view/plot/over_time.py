"""Each material's share of the ground, from slice to slice of a stack."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from xglmm._wording import printable
from xglmm.analysis.totals import Totals
from xglmm.view.plot import canvas, lettering, palette
from xglmm.view.plot.canvas import AS_TEXT, Panels, matplotlib
from xglmm.view.plot.inputs import mapped_result
from xglmm.view.plot.palette import Colors
from xglmm.view.plot.scale import Scale
from xglmm.view.slices import Slices

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_TICKS = 12


def cover(result: xr.Dataset, colors: Colors, scale: Scale, ax: Panels) -> "Axes":
    result = mapped_result(result)
    if set(result["abundances"].dims) == {"y", "x", "endmember"}:
        raise ValueError(
            "Cover over time needs the result of a stack, and this has one image. For its shares, "
            "use result.glmm.areas()."
        )
    return of_totals(Totals.of(result), palette.colours_of(result, colors), scale, ax)


def of_totals(totals: Totals, colours: np.ndarray, scale: Scale, ax: Panels) -> "Axes":
    slices = Slices.of(totals)
    (axis,) = canvas.panels(ax, 1, (6.6, 3.4))
    places = _places(axis, totals, slices)
    order = np.argsort(places, kind="stable")
    order = order[slices.pixels[order] > 0]
    places, is_weak = places[order], slices.is_weak[order]
    drawn = totals.largest(canvas.MOST_DISTINCT)
    dots: dict[str, Any] = {"marker": "o", "markersize": 5 if len(order) < 60 else 3}
    handles, names = [], [*totals.sums["endmember"].values[drawn]]
    for at in drawn:
        shares, colour = 100 * slices.shares[order, at], colours[at]
        handles += axis.plot(places[~is_weak], shares[~is_weak], color=colour, **dots)
        if is_weak.any():
            axis.plot(places[is_weak], shares[is_weak], ls="", color=colour, mfc="none", **dots)
    if is_weak.any():
        handles.append(matplotlib.lines.Line2D([], [], ls="", color="0.3", mfc="none", **dots))
        names.append("much is missing or doubtful")
    axis.set_ylabel("share of the ground with data (%)")
    axis.set_ylim(0, 105 * np.nanmax(slices.shares[:, drawn], initial=0.01))
    scale.on_vertical(axis)
    axis.grid(True, axis="y", color="0.9")
    lettering.legend(axis, handles, names, beside=True)
    return axis


def _places(axis: "Axes", totals: Totals, slices: Slices) -> np.ndarray:
    """Where each slice lies along the axis, which is labelled to suit."""
    dims = [dim for dim, size in totals.stack.items() if size > 1] or [*totals.stack][:1]
    axis.set_xlabel(printable(", ".join(map(str, dims))), **AS_TEXT)
    labels = totals.sums.get_index(dims[0])
    if len(dims) == 1 and isinstance(labels, pd.DatetimeIndex):
        ticks = matplotlib.dates.AutoDateLocator(minticks=3)
        axis.xaxis.set_major_locator(ticks)
        axis.xaxis.set_major_formatter(matplotlib.dates.ConciseDateFormatter(ticks))
        return labels.tz_localize(None).to_numpy()
    if len(dims) == 1 and labels.dtype.kind in "iuf":
        axis.locator_params(axis="x", integer=labels.dtype.kind != "f")
        return labels.to_numpy()
    places = np.arange(len(slices.labels))
    step = -(-len(places) // _MOST_TICKS)
    names = [lettering.wrapped(label, 1.6) for label in slices.labels[::step]]
    axis.set_xticks(places[::step], names, rotation=45, ha="right", **AS_TEXT)
    return places
