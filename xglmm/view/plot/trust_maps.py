"""The maps that say how far to trust the abundances."""

from typing import Any

import numpy as np
import xarray as xr

from xglmm._messages import Message
from xglmm.kernels.screen import Flag
from xglmm.result.derived import check_flags, is_signed
from xglmm.result.trust import REASONS
from xglmm.view.plot import canvas, maps, palette
from xglmm.view.plot.canvas import Axes, Panels
from xglmm.view.plot.inputs import not_stored, one_result, refuse_difference
from xglmm.view.plot.maps import GAP, MapFrame, thinned
from xglmm.view.plot.palette import Colors
from xglmm.view.plot.scale import Scale, colour_bar

# A pixel with several flags takes the colour of the first.
_FLAG_COLOURS = {
    Flag.NO_DATA: GAP,
    Flag.CLOUD: "#ffffff",
    Flag.SHADOW: "#8073ac",
    Flag.TOO_DARK: "#2b2150",
    Flag.TOO_BRIGHT: "#f0e442",
    Flag.NOT_EXPLAINED: "#d55e00",
    Flag.MISSING_BANDS: "#0072b2",
}
# By the names in `flag_meanings`.
QUALITY_COLOURS = {
    **{str(flag.name).lower(): colour for flag, colour in _FLAG_COLOURS.items()},
    "good": "#7fcdbb",
}
QUALITY_LABELS = [*(REASONS.get(flag, "no data") for flag in _FLAG_COLOURS), "not flagged"]


def uncertainty(result: xr.Dataset, scale: Scale, ax: Panels) -> np.ndarray:
    result = one_result(result)
    if "abundance_std" not in result:
        if result.attrs.get("method") in ("bayes", "cover"):
            raise not_stored("abundance_std")
        said = "The result has no abundance_std. $method and 'cover' give one."
        raise ValueError(Message(said, method="bayes"))
    spread = thinned(result["abundance_std"])
    refuse_difference(thinned(result["abundances"]), "standard deviation")
    return maps.by_endmember(result, spread, "standard deviation", scale.of_errors(spread), ax)


def fit(result: xr.Dataset, cmap: Any, vmin: Any, vmax: Any, ax: Panels) -> np.ndarray:
    """Either limit may be a pair, for the RMSE and for the angle."""
    result = one_result(result)
    ends = [end if np.shape(end) == (2,) else (end, end) for end in (vmin, vmax)]
    of_rmse, of_sam = (Scale(cmap, low, high) for low, high in zip(*ends, strict=True))
    errors = {}
    if "rmse" in result:
        errors[canvas.with_units("RMSE", result["rmse"])] = thinned(result["rmse"]), of_rmse
    if "sam" in result:
        errors["Spectral angle (°)"] = np.degrees(thinned(result["sam"])), of_sam
    if not errors:
        raise not_stored("rmse", "sam")
    frame = MapFrame(result["abundances"])
    axes = frame.panels(ax, len(errors), 3.4)
    canvas.grow(axes[0], 0.7 * len(axes), 0)
    for axis, (error, scale) in zip(axes, errors.values(), strict=True):
        colour_bar(frame.show(axis, error, **scale.of_errors(error)), [axis], "", error)
    canvas.titled(axes, list(errors))
    if ax is None:
        canvas.label_outer(axes)
    return axes


def novelty(result: xr.Dataset, scale: Scale, ax: Panels) -> Axes:
    result = one_result(result)
    values = thinned(_screened(result, "novelty"))
    label = "change" if is_signed(values) else "above 1 is not explained"
    frame = MapFrame(result["abundances"])
    (axis,) = frame.panels(ax, 1, 4.2)
    colour_bar(frame.show(axis, values, **scale.of_novelty(values)), [axis], label, values)
    canvas.titled([axis], ["Novelty"])
    return axis


def quality(result: xr.Dataset, colors: Colors, ax: Panels) -> Axes:
    result = one_result(result)
    check_flags(result)
    kinds = kinds_of(thinned(_screened(result, "quality")))
    colours = np.array([*map(palette.rgb, QUALITY_COLOURS.values())])
    for at, colour in palette.chosen(colors, list(QUALITY_COLOURS)).items():
        colours[at] = colour
    frame = MapFrame(result["abundances"])
    (axis,) = frame.panels(ax, 1, 4.2)
    frame.show(axis, colours[kinds])
    canvas.titled([axis], ["Quality"])
    canvas.legend(axis, canvas.swatches(colours[::-1]), QUALITY_LABELS[::-1], beside=True)
    return axis


def kinds_of(flags: np.ndarray) -> np.ndarray:
    """Each pixel's position in `QUALITY_COLOURS`. `where` leaves NaN in a masked result."""
    flags = np.nan_to_num(flags, nan=int(Flag.NO_DATA)).astype(int)
    found = [flags & flag > 0 for flag in _FLAG_COLOURS]
    return np.select(found, list(range(len(found))), len(found))


def _screened(result: xr.Dataset, name: str) -> xr.DataArray:
    if name not in result:
        raise ValueError(
            f"The result has no {name}: it was left out, or an earlier release made the result. "
            "Keep that variable, or unmix again to get it."
        )
    return result[name]
