"""A result's maps, thinned to fit in a page and turned north up."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xglmm._wording import printable
from xglmm.view.plot import maps, palette, trust_maps
from xglmm.view.plot.canvas import MOST_DISTINCT, matplotlib
from xglmm.view.plot.georeferenced import MapFrame, thinning
from xglmm.view.plot.inputs import names_of
from xglmm.view.plot.palette import Colors
from xglmm.view.plot.scale import Scale
from xglmm.view.slices import evenly, labels_of

# A browser takes so many with ease.
_MOST_VALUES = 2**22
# Slices are left out sooner than the maps get smaller than this.
_SHORTEST_SIDE = 200


class Layer(NamedTuple):
    name: str
    # (slice, y, x), from the least y and x: values, or else RGBA packed in 32 bits.
    images: np.ndarray
    # For values: the cmap, vmin and vmax.
    style: dict[str, Any] | None = None
    # For colours: each one's label and code.
    key: tuple[tuple[str, str], ...] = ()


@dataclass(frozen=True)
class Layers:
    frame: MapFrame
    layers: list[Layer]
    # A label for each slice.
    slices: list[str]
    # What was left out.
    notes: list[str]

    @classmethod
    def of(cls, result: xr.Dataset, colors: Colors, scale: Scale) -> "Layers":
        frame, colours = MapFrame(result["abundances"]), palette.colours_of(result, colors)
        shown, labels, notes = _thinned(result)
        fractions, names = shown["abundances"], [*map(printable, names_of(result))]
        drawn = np.sort(np.argsort(-np.nansum(fractions, axis=(0, 1, 2)))[:MOST_DISTINCT])
        if len(drawn) < len(names):
            notes.append(f"The {len(drawn)} most abundant materials have maps of their own.")
        key = tuple((names[at], matplotlib.colors.to_hex(colours[at])) for at in drawn)
        layers = [Layer("All materials", _packed(maps.blended(fractions, colours)), key=key)]
        layers += [Layer(names[at], fractions[..., at], scale.of_fractions()) for at in drawn]
        if (spread := shown.get("abundance_std")) is not None:
            style = Scale().of_errors(spread)
            layers += [Layer(f"± {names[at]}", spread[..., at], style) for at in drawn]
        if "quality" in shown:
            codes = list(trust_maps.QUALITY_COLOURS.values())
            image = matplotlib.colors.to_rgba_array(codes)[trust_maps.kinds_of(shown["quality"])]
            key = tuple(zip(trust_maps.QUALITY_LABELS, codes, strict=True))[::-1]
            layers.append(Layer("Quality", _packed(image), key=key))
        if "novelty" in shown:
            layers.append(Layer("Novelty", shown["novelty"], Scale().of_novelty()))
        if "rmse" in shown:
            layers.append(Layer("RMSE", shown["rmse"], Scale().of_errors(shown["rmse"])))
        layers = [layer._replace(images=_north_up(layer.images, frame)) for layer in layers]
        return cls(frame, layers, labels, notes)


def _thinned(result: xr.Dataset) -> tuple[dict[str, np.ndarray], list[str], list[str]]:
    """The maps as (slice, y, x, ...), the slices' labels, and notes on what was left out."""
    names = [
        name
        for name in ("abundances", "abundance_std", "quality", "novelty", "rmse")
        if name in result
    ]
    stack = [dim for dim in result["abundances"].dims if dim not in ("y", "x", "endmember")]
    labels, notes = labels_of(result, stack), []
    rows, columns = result.sizes["y"], result.sizes["x"]
    depth = min(result.sizes["endmember"], MOST_DISTINCT) * (1 + ("abundance_std" in names)) + 4
    least = min(rows, _SHORTEST_SIDE) * min(columns, _SHORTEST_SIDE)
    kept = evenly(len(labels), max(1, _MOST_VALUES // (depth * least)))
    if len(kept) < len(labels):
        notes.append(f"{len(kept)} of the {len(labels):,} slices are shown.")
    pixels = _MOST_VALUES // (depth * len(kept))
    side = max(math.isqrt(pixels), pixels // min(rows, columns))
    if max(rows, columns) > side:
        notes.append("The maps are thinned. Crop the result with sel or isel to see every pixel.")
    small = xr.Dataset({name: result[name].variable for name in names}).isel(thinning(result, side))
    if stack:
        places = np.unravel_index(kept, [result.sizes[dim] for dim in stack])
        small = small.isel(
            {dim: xr.Variable("_slice", at) for dim, at in zip(stack, places, strict=True)}
        )
    else:
        small = small.expand_dims("_slice")
    small = small.transpose("_slice", "y", "x", ...).compute()
    shown = {name: small[name].values.astype(np.float32) for name in names}
    return shown, [labels[at] for at in kept], notes


def _packed(rgba: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(np.round(255 * rgba), np.uint8).view(np.uint32)[..., 0]


def _north_up(images: np.ndarray, frame: MapFrame) -> np.ndarray:
    """The nearest pixels to a grid along x and y, as Bokeh cannot turn an image."""
    ground, (rows, columns) = frame.ground, images.shape[1:]
    if ground.placement.b or ground.placement.d:
        rows = columns = math.ceil(math.sqrt(3 * rows * columns))

    def centres(limits: tuple[float, float], count: int) -> np.ndarray:
        return min(limits) + np.ptp(limits) * (np.arange(count) + 0.5) / count

    x, y = np.meshgrid(centres(frame.x_limits, columns), centres(frame.y_limits, rows))
    a, b, c, d, e, f = (~ground.placement)[:6]
    across, down = (a * x + b * y + c) / ground.columns, (d * x + e * y + f) / ground.rows
    is_inside = (across >= 0) & (across < 1) & (down >= 0) & (down < 1)
    row, column = (
        (share * is_inside * size).astype(int)
        for share, size in zip((down, across), images.shape[1:], strict=True)
    )
    return np.where(is_inside, images[:, row, column], 0 if images.dtype.kind == "u" else np.nan)
