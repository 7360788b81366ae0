"""How a run went, iteration by iteration."""

import numpy as np
import xarray as xr

from xglmm.view.plot import canvas
from xglmm.view.plot.canvas import Panels
from xglmm.view.plot.inputs import any_result, is_mapped, one_result
from xglmm.view.plot.palette import NEUTRAL


def changes(result: xr.Dataset) -> list[str]:
    """The names of the relative changes, which only a method that iterates records."""
    return sorted(str(name) for name in result.data_vars if str(name).endswith("_change"))


def convergence(result: xr.Dataset, ax: Panels) -> np.ndarray:
    result = one_result(result) if is_mapped(any_result(result)) else result
    series = {str(name): a for name, a in result.data_vars.items() if a.dims == ("iteration",)}
    if not changes(result) or "objective" not in series:
        raise ValueError(
            f"The result has no iterations to show: method {result.attrs.get('method')!r} "
            "recorded none. It is solved in one step."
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
