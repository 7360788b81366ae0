"""What changed: as a map, and in one pixel's series."""

from typing import Any

import numpy as np
import xarray as xr

from xglmm.analysis.series import Series, changes
from xglmm.cube.grid import Grid
from xglmm.kernels.breaks import FEWEST_DATES
from xglmm.kernels.screen import DOUBTFUL
from xglmm.view.plot import canvas, palette
from xglmm.view.plot.canvas import Axes, Panels, matplotlib
from xglmm.view.plot.inputs import mapped_result, names_of
from xglmm.view.plot.maps import GAP, MapFrame, thinning
from xglmm.view.plot.palette import Colors
from xglmm.view.plot.pixel import chosen_pixel


def change_maps(events: xr.Dataset, colors: Colors, ax: Panels) -> np.ndarray:
    if "changed" not in events or {*events["changed"].dims} != {"y", "x"}:
        raise ValueError("This plot takes the changes of an image, from result.glmm.changes().")
    frame, colours = MapFrame(events["changed"]), palette.colours_of(events, colors)
    shown = events[["date", "change", "p_value"]].isel(thinning(events))
    shown = shown.transpose("y", "x", ...).compute()
    when, what = frame.panels(ax, 2, 3.8)
    canvas.grow(when, 2, 0)

    unchanged = np.where(shown["p_value"].notnull().values[..., None], np.ones(3), palette.rgb(GAP))
    is_changed = shown["date"].notnull().values
    frame.show(when, unchanged)
    dates = frame.show(when, matplotlib.dates.date2num(shown["date"].values), cmap="viridis")
    if is_changed.any():
        ticks = matplotlib.dates.AutoDateLocator(minticks=3)
        form = matplotlib.dates.DateFormatter("%Y-%m-%d")
        when.figure.colorbar(dates, ax=when, ticks=ticks, format=form)

    lost = np.nan_to_num(shown["change"].values).argmin(axis=-1)
    frame.show(what, np.where(is_changed[..., None], colours[lost], unchanged))
    swatches = canvas.swatches(np.vstack([colours, palette.rgb("white"), palette.rgb(GAP)]))
    canvas.legend(what, swatches, [*names_of(events), "no change", "too few dates"], beside=True)
    canvas.titled([when, what], ["First date after the change", "The class that lost most"])
    axes = np.array([when, what])
    if ax is None:
        canvas.label_outer(axes)
    return axes


def pixel_series(result: xr.Dataset, where: dict[str, Any], colors: Colors, ax: Panels) -> Axes:
    series = Series.of(mapped_result(result))
    row, column = chosen_pixel(Grid.of(series.result["abundances"]), **where)
    kept = [name for name in ("abundances", "quality") if name in series.result]
    pixel = series.result[kept].isel(y=[row], x=[column]).compute()
    shares = 100 * pixel["abundances"].transpose("time", ...).values.reshape(len(series.dates), -1)
    flags = (
        np.nan_to_num(pixel["quality"].values.ravel()) if "quality" in pixel else 0 * shares[:, 0]
    )
    is_doubtful = np.nan_to_num(flags).astype(int) & DOUBTFUL > 0
    is_trusted = ~is_doubtful & ~np.isnan(shares[:, 0])

    (axis,) = canvas.panels(ax, 1, (6.6, 3.2))
    lines, names = [], names_of(pixel)
    for values, colour in zip(shares.T, palette.colours_of(result, colors), strict=True):
        lines += axis.plot(series.dates[is_trusted], values[is_trusted], ".-", color=colour)
        axis.plot(series.dates[is_doubtful], values[is_doubtful], "o", color=colour, mfc="none")
    if is_doubtful.any():
        lines += axis.plot([], [], "o", color="0.3", mfc="none")
        names.append("doubtful, and not used")
    verdict = "too few dates"
    if is_trusted.sum() >= FEWEST_DATES:
        event = changes(pixel).squeeze().compute()
        verdict = f"no lasting change (p = {float(event['p_value']):.2g})"
        if event["changed"]:
            lines.append(axis.axvline(event["date"].values, color="0.2", linestyle="--"))
            names.append("first date after")
            verdict = f"changed by {event['date'].values.astype('M8[D]')}"
    canvas.date_ticks(axis)
    axis.set_ylabel("share of the pixel (%)")
    canvas.legend(axis, lines, names, beside=True)
    canvas.titled([axis], [f"Row {row}, column {column}: {verdict}"])
    return axis
