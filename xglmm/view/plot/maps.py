"""The maps of a result."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xglmm.view.plot import canvas
from xglmm.view.plot.canvas import AS_TEXT, Panels
from xglmm.view.plot.georeferenced import MapFrame, thinned
from xglmm.view.plot.inputs import names_of, not_stored, one_result, position_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FRACTIONS: dict[str, Any] = {"cmap": "viridis", "vmin": 0, "vmax": 1}
# A few wild pixels must not flatten the rest of a map of errors.
_TOP_PERCENTILE = 99


def abundances(result: xr.Dataset, ax: Panels) -> np.ndarray:
    result = one_result(result)
    return _by_endmember(result, thinned(result["abundances"]), "abundance", _FRACTIONS, ax)


def uncertainty(result: xr.Dataset, ax: Panels) -> np.ndarray:
    result = one_result(result)
    if "abundance_std" not in result:
        if result.attrs.get("method") == "bayes":
            raise not_stored("abundance_std")
        raise ValueError('The result has no abundance_std. Only method="bayes" gives one.')
    spread = thinned(result["abundance_std"])
    label = "standard deviation"
    return _by_endmember(result, spread, label, _error_style(spread), ax)


def _by_endmember(
    result: xr.Dataset, layers: np.ndarray, label: str, style: dict[str, Any], ax: Panels
) -> np.ndarray:
    frame, names = MapFrame(result["abundances"]), names_of(result)
    axes = canvas.panels(ax, len(names), frame.size(2.7))
    for position, (axis, name) in enumerate(zip(axes, names, strict=True)):
        image = frame.show(axis, layers[..., position], **style)
        canvas.titled(axis, name)
    if ax is None:
        canvas.label_outer(axes)
    _colour_bar(image, axes, label)
    return axes


def fit(result: xr.Dataset, ax: Panels) -> np.ndarray:
    result = one_result(result)
    errors = {}
    if "rmse" in result:
        errors[canvas.with_units("RMSE", result["rmse"])] = thinned(result["rmse"])
    if "sam" in result:
        errors["Spectral angle (°)"] = np.degrees(thinned(result["sam"]))
    if not errors:
        raise not_stored("rmse", "sam")
    frame = MapFrame(result["abundances"])
    width, height = frame.size(3.4)
    axes = canvas.panels(ax, len(errors), (width + 0.6, height))
    for axis, (label, error) in zip(axes, errors.items(), strict=True):
        _colour_bar(frame.show(axis, error, **_error_style(error)), [axis], "")
        canvas.titled(axis, label)
    if ax is None:
        canvas.label_outer(axes)
    return axes


def composite(result: xr.Dataset, endmembers: Sequence[str] | None, ax: Panels) -> "Axes":
    result = one_result(result)
    if endmembers is None:
        chosen = list(range(result.sizes["endmember"]))
        colours = canvas.colours(len(chosen))
    else:
        wanted = [endmembers] if isinstance(endmembers, str) else list(endmembers)
        if not 1 <= len(wanted) <= 3:
            raise ValueError(
                f"endmembers names those for red, green and blue, and has {len(wanted)}. "
                "Give one to three, or none to blend them all."
            )
        chosen = [position_of(name, result) for name in wanted]
        colours = np.eye(3)[: len(chosen)]
    frame = MapFrame(result["abundances"])
    fractions = thinned(result["abundances"].isel(endmember=chosen))
    width, height = frame.size(4.6)
    (axis,) = canvas.panels(ax, 1, (width + 1.4, height))
    blend = (np.nan_to_num(fractions) @ colours).clip(0, 1)
    frame.show(axis, np.dstack([blend, ~np.isnan(fractions).any(axis=-1)]))
    named = np.sort(np.argsort(-np.nansum(fractions, axis=(0, 1)))[: canvas.MOST_DISTINCT])
    swatches = [canvas.matplotlib.patches.Patch(color=colour) for colour in colours[named]]
    canvas.legend(axis, swatches, [names_of(result)[chosen[at]] for at in named], beside=True)
    return axis


def side_by_side(results: Mapping[str, xr.Dataset | xr.DataArray], ax: Panels) -> np.ndarray:
    if not isinstance(results, Mapping) or isinstance(results, xr.Dataset):
        raise TypeError('compare takes results by name, such as {"FCLS": first, "GLMM": second}.')
    if not results:
        raise ValueError("There is nothing to compare. Give at least one result.")
    rows = {
        title: one_result(
            one.to_dataset(name="abundances") if isinstance(one, xr.DataArray) else one
        )
        for title, one in results.items()
    }
    names = list(dict.fromkeys(name for result in rows.values() for name in names_of(result)))
    frames = [MapFrame(result["abundances"]) for result in rows.values()]
    axes = canvas.panels(ax, len(rows) * len(names), frames[0].size(2.1), len(names))
    grid = axes.reshape(len(rows), len(names))
    for result, frame, row in zip(rows.values(), frames, grid, strict=True):
        layers, own = thinned(result["abundances"]), names_of(result)
        for axis, name in zip(row, names, strict=True):
            layer = layers[..., own.index(name)] if name in own else np.full((1, 1), np.nan)
            image = frame.show(axis, layer, **_FRACTIONS)
    if ax is None and len({(frame.x_limits, frame.y_limits) for frame in frames}) == 1:
        canvas.label_outer(axes)
    for axis, name in zip(grid[0], names, strict=True):
        canvas.titled(axis, name, 22)
    for axis, title in zip(grid[:, 0], rows, strict=True):
        beside = {"xycoords": axis.yaxis.label, "textcoords": "offset points", "xytext": (-6, 0)}
        style = {"rotation": 90, "ha": "right", "va": "center", "fontweight": "bold"}
        axis.annotate(canvas.fitted(title, 20), (0, 0.5), **beside, **style, **AS_TEXT)
    _colour_bar(image, axes, "abundance")
    return grid


def _error_style(errors: np.ndarray) -> dict[str, Any]:
    known = errors[np.isfinite(errors)]
    top = (np.percentile(known, _TOP_PERCENTILE) or known.max()) if known.size else 0
    return {"cmap": "magma", "vmin": 0, "vmax": top or 1}


def _colour_bar(image: Any, axes: Any, label: str) -> None:
    extend = "neither" if image.get_cmap().name == _FRACTIONS["cmap"] else "max"
    image.figure.colorbar(image, ax=list(axes), extend=extend, label=label)
