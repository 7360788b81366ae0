"""The plots that are neither maps nor spectra: the evaluation, cover over time, convergence."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xglmm._wording import printable
from xglmm.analysis.evaluation import scores_of
from xglmm.analysis.totals import Totals
from xglmm.view.plot import canvas, palette
from xglmm.view.plot.canvas import AS_TEXT, Axes, Panels, matplotlib
from xglmm.view.plot.inputs import any_result, is_mapped, mapped_result, names_of, one_result
from xglmm.view.plot.palette import NEUTRAL, Colors
from xglmm.view.plot.scale import Scale
from xglmm.view.summary import Slices

# Judgements: more points or labels would hide each other, and points swell a vector file.
_MOST_POINTS = 3000

_MOST_TICKS = 12


def evaluation(
    result: xr.Dataset, pairs: xr.Dataset, colors: Colors, scale: Scale, ax: Panels
) -> np.ndarray:
    """A panel for each class of the `pairs`, in the colour that it has in the whole `result`."""
    colours, names = palette.as_hex(result, colors), names_of(pairs)
    axes = canvas.panels(ax, len(names), (2.6, 2.8))
    low, high = scale.limits(min(0, float(pairs["estimate"].min())), 1)
    ends = low - 0.03 * (high - low), high + 0.03 * (high - low)
    titles = []
    for at, (axis, score) in enumerate(zip(axes, scores_of(pairs).itertuples(), strict=True)):
        truth, estimate = (pairs[name].values[:, at] for name in ("truth", "estimate"))
        shown = np.flatnonzero(~np.isnan(truth))
        if len(shown) > _MOST_POINTS:
            shown = np.random.default_rng(0).choice(shown, _MOST_POINTS, replace=False)
        crowding = np.log10(len(shown))
        dots = {"s": 34 - 8 * crowding, "alpha": min(1, 1.3 - 0.27 * crowding), "linewidths": 0}
        axis.scatter(truth[shown], estimate[shown], color=colours[names[at]], **dots)
        axis.plot(ends, ends, color="0.2", linewidth=0.8, linestyle="--")
        axis.set(xlim=ends, ylim=ends, aspect="equal", xlabel="reference", ylabel="estimate")
        fit = f", R² {score.r2:.2f}" if np.isfinite(score.r2) else ""
        titles.append(f"RMSE {score.rmse:.3f}{fit}\nbias {score.bias:+.3f}, n = {score.pixels:,}")
    canvas.titled(axes, names)
    backing = {"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 2}
    for axis, text in zip(axes, titles, strict=True):
        axis.text(0.04, 0.96, text, transform=axis.transAxes, va="top", size="small", bbox=backing)
    if ax is None:
        canvas.label_outer(axes)
    return axes


def cover(result: xr.Dataset, colors: Colors, scale: Scale, ax: Panels) -> Axes:
    result = mapped_result(result)
    if set(result["abundances"].dims) == {"y", "x", "endmember"}:
        raise ValueError(
            "Cover over time needs the result of a stack, and this has one image. For its shares, "
            "use result.glmm.areas()."
        )
    return of_totals(Totals.of(result), palette.colours_of(result, colors), scale, ax)


def of_totals(totals: Totals, colours: np.ndarray, scale: Scale, ax: Panels) -> Axes:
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
    axis.set_ylabel("share of the ground seen (%)")
    ends = 105 * slices.shares[:, drawn]
    axis.set_ylim(np.nanmin(ends, initial=0), np.nanmax(ends, initial=1.05))
    scale.on_vertical(axis)
    axis.grid(True, axis="y", color="0.9")
    canvas.legend(axis, handles, names, beside=True)
    return axis


def _places(axis: Axes, totals: Totals, slices: Slices) -> np.ndarray:
    """Where each slice lies along the axis, which is labelled to suit."""
    dims = [dim for dim, size in totals.stack.items() if size > 1] or [*totals.stack][:1]
    axis.set_xlabel(printable(", ".join(map(str, dims))), **AS_TEXT)
    labels = totals.sums.get_index(dims[0])
    if len(dims) == 1 and isinstance(labels, pd.DatetimeIndex):
        canvas.date_ticks(axis)
        return labels.tz_localize(None).to_numpy()
    if len(dims) == 1 and labels.dtype.kind in "iuf":
        axis.locator_params(axis="x", integer=labels.dtype.kind != "f")
        return labels.to_numpy()
    places = np.arange(len(slices.labels))
    step = -(-len(places) // _MOST_TICKS)
    names = [canvas.wrapped(label, 1.6) for label in slices.labels[::step]]
    axis.set_xticks(places[::step], names, rotation=45, ha="right", **AS_TEXT)
    return places


def changes(result: xr.Dataset) -> list[str]:
    """The names of the relative changes, which only a method that iterates records."""
    return sorted(str(name) for name in result.data_vars if str(name).endswith("_change"))


def convergence(result: xr.Dataset, ax: Panels) -> np.ndarray:
    result = one_result(result) if is_mapped(any_result(result)) else any_result(result)
    series = {str(name): a for name, a in result.data_vars.items() if a.dims == ("iteration",)}
    if not changes(result) or "objective" not in series:
        raise ValueError(
            f"The result has no iterations to show: method {result.attrs.get('method')!r} "
            "recorded none if it is solved in one step. Or else they were lost in a selection or a "
            "mask: plot the result before that step."
        )
    history = result[list(series)].compute()
    terms = ["objective", *sorted(name for name in series if name.endswith("_term"))]
    axes = canvas.panels(ax, 2, (4.2, 3.0))
    groups = {"cost": terms, "relative change": changes(result)}
    for axis, (label, names) in zip(axes, groups.items(), strict=True):
        # A term that is turned off has no place on a logarithmic axis.
        names = [name for name in names if history[name].fillna(0).any()] or names[:1]
        for name, colour in zip(names, NEUTRAL, strict=False):
            style = {
                "color": "k" if name == "objective" else colour,
                "marker": ".",
                "markersize": 4,
            }
            axis.plot(history["iteration"], history[name], label=name.replace("_", " "), **style)
        if (history[names[0]] > 0).any() and not (history[names].to_dataarray() < 0).any():
            axis.set_yscale("log", nonpositive="mask")
        axis.set(xlabel="iteration", ylabel=label)
        axis.locator_params(axis="x", integer=True, min_n_ticks=1)
    if tolerance := result.attrs.get("tol"):
        axes[1].axhline(tolerance, color="0.4", linestyle="--", linewidth=1, label="tol")
    for axis in axes:
        axis.legend(fontsize="small")
    return axes
