"""Maps of absorptions: how deep, where, and whose."""

from typing import Any

import numpy as np
import xarray as xr

from xglmm.view.plot import canvas, palette
from xglmm.view.plot.canvas import Axes, Panels
from xglmm.view.plot.inputs import names_of, one_slice
from xglmm.view.plot.maps import GAP, MapFrame, thinning
from xglmm.view.plot.palette import Colors
from xglmm.view.plot.scale import Scale, colour_bar

# Judgements of what looks clear: the matches that get a colour, and the share that each must have.
_MOST_NAMED, _LEAST_SHARE = 8, 0.001
_OTHERS = "#808080"


def maps(found: xr.Dataset, colors: Colors, ax: Panels) -> np.ndarray:
    if "depth" not in found or not {"y", "x"} <= {*found["depth"].dims}:
        raise ValueError("This plot takes what absorptions returns for an image, with y and x.")
    found = one_slice(found, found["depth"], "")
    frame, shown = MapFrame(found["depth"]), found.isel(thinning(found))
    shown = shown.transpose("y", "x", ...).compute()
    axes = frame.panels(ax, 2 + ("match" in found), 3.4)
    canvas.grow(axes[0], 1.4, 0)

    depth, position = shown["depth"].values, shown["position"].values
    colour_bar(frame.show(axes[0], depth, **Scale().of_errors(depth)), axes[:1], "", depth)
    known = position[np.isfinite(position)]
    low, high = np.percentile(known, [1, 99]) if known.size else (0, 1)
    image = frame.show(axes[1], position, cmap="viridis", vmin=low, vmax=max(high, low + 1))
    colour_bar(image, axes[1:2], "nm", position)
    if "match" in found:
        _matches(frame, axes[2], shown, colors)
    canvas.titled(axes, ["Depth", "Position", "Best match"][: len(axes)])
    if ax is None:
        canvas.label_outer(axes)
    return axes


def _matches(frame: MapFrame, axis: Axes, shown: xr.Dataset, colors: Colors) -> None:
    match = np.nan_to_num(shown["match"].values, nan=-1).astype(int)
    names = np.array(shown["mineral"].values if "mineral" in shown.coords else names_of(shown), str)
    kinds, counts = np.unique_counts(names[match[match >= 0]])
    order = np.argsort(-counts, kind="stable")[:_MOST_NAMED]
    common = kinds[order][counts[order] >= _LEAST_SHARE * match.size].tolist()
    own: Any = (
        palette.colours_of(xr.Dataset(coords={"endmember": common}), colors) if common else []
    )
    colours = np.vstack([*own, *map(palette.rgb, (_OTHERS, "white", GAP))])
    of_match = np.array([common.index(n) if n in common else -3 for n in names] + [-2])
    frame.show(axis, colours[np.where(shown["depth"].isnull(), -1, of_match[match])])
    labels = [*common, "others", "no match", "no data"]
    canvas.legend(axis, canvas.swatches(colours), labels, beside=True)
