"""Estimated fractions against known ones."""

import numpy as np
import xarray as xr

from xglmm.analysis.evaluation import scores_of
from xglmm.view.plot import canvas, lettering, palette
from xglmm.view.plot.canvas import Panels
from xglmm.view.plot.inputs import names_of
from xglmm.view.plot.palette import Colors
from xglmm.view.plot.scale import Scale

# More would hide each other, and swell a vector file.
_MOST_POINTS = 3000


def evaluation(
    result: xr.Dataset, pairs: xr.Dataset, colors: Colors, scale: Scale, ax: Panels
) -> np.ndarray:
    """A panel for each class of the `pairs`, in the colour that it has in the whole `result`."""
    colours, names = palette.as_hex(result, colors), names_of(pairs)
    axes = canvas.panels(ax, len(names), (2.6, 2.8))
    low, high = scale.limits(0, 1)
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
    lettering.titled(axes, names)
    backing = {"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 2}
    for axis, text in zip(axes, titles, strict=True):
        axis.text(0.04, 0.96, text, transform=axis.transAxes, va="top", size="small", bbox=backing)
    if ax is None:
        canvas.label_outer(axes)
    return axes
