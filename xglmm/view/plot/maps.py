"""Images thinned to what a screen shows and drawn on the map, and the maps of abundances."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xglmm.cube.grid import Grid
from xglmm.result.derived import is_signed
from xglmm.view.plot import canvas, palette
from xglmm.view.plot.canvas import AS_TEXT, Axes, Panels, matplotlib, panels, with_units
from xglmm.view.plot.inputs import names_of, one_result, position_of
from xglmm.view.plot.palette import Colors
from xglmm.view.plot.scale import Scale, colour_bar

if TYPE_CHECKING:
    from matplotlib.image import AxesImage

# In pixels. A judgement: about as many as a panel shows on a screen.
_LONGEST_SIDE = 700
# What shows through where there is no data. No colour map used here has a grey.
GAP = "#e0e0e0"
# The least and the most height over width of a panel. A judgement: slimmer ones cramp their labels.
_SHAPES = (0.4, 2)


def thinning(maps: xr.DataArray | xr.Dataset, side: int = _LONGEST_SIDE) -> dict[str, slice]:
    """The selection of every so many pixels that leaves at most so many a `side`."""
    steps = {axis: math.ceil(maps.sizes[axis] / side) for axis in "yx"}
    return {axis: slice((step - 1) // 2, None, step) for axis, step in steps.items()}


def thinned(maps: xr.DataArray, side: int = _LONGEST_SIDE) -> np.ndarray:
    """The values to draw, as (y, x, ...)."""
    return maps.variable.isel(thinning(maps, side)).transpose("y", "x", ...).values


class MapFrame:
    """The axes' limits and labels for one scene."""

    def __init__(self, maps: xr.DataArray) -> None:
        self.ground = ground = Grid.of(maps)
        x, y = ground.corners
        self.x_limits, self.y_limits = (x.min(), x.max()), (y.min(), y.max())
        if ground.crs is None and ground.placement.e > 0 and not ground.placement.b:
            self.y_limits = self.y_limits[::-1]  # an image's first row is at its top
        self.aspect = 1.0
        if ground.crs and ground.crs.is_geographic:
            self.aspect = 1 / max(math.cos(math.radians(y.mean())), 0.05)
        self.labels = self._labels(maps)

    def _labels(self, maps: xr.DataArray) -> list[str]:
        if crs := self.ground.crs:
            names = ("longitude", "latitude") if crs.is_geographic else ("easting", "northing")
            return [f"{name} ({self.ground.unit})" for name in names]
        if self.ground.transform is None:
            return ["column", "row"]
        coords = {axis: maps.coords.get(f"{axis}c", maps[axis]) for axis in "xy"}
        return [with_units(a, c) if c.attrs.get("units") else a for a, c in coords.items()]

    def panels(self, ax: Panels, count: int, side: float, columns: int | None = None) -> np.ndarray:
        """Axes for maps that each cover about as much as a square of this `side`."""
        shape = self.aspect * np.ptp(self.y_limits) / np.ptp(self.x_limits)
        stretch = math.sqrt(np.clip(shape, *_SHAPES))
        # Narrow maps stay apart, or their titles would not.
        layout = "constrained" if shape > _SHAPES[1] else "compressed"
        return panels(ax, count, (side / stretch, side * stretch + 0.3), columns, layout)

    def show(self, axis: Axes, image: np.ndarray, **style: Any) -> "AxesImage":
        """Draw a thinned (y, x) or (y, x, RGBA) image over the whole scene."""
        to_map = matplotlib.transforms.Affine2D(np.reshape(tuple(self.ground.placement), (3, 3)))
        drawn = axis.imshow(
            image,
            extent=(0, self.ground.columns, self.ground.rows, 0),
            origin="upper",
            interpolation="nearest",
            aspect=self.aspect,
            transform=to_map + axis.transData,
            **style,
        )
        axis.set(xlim=self.x_limits, ylim=self.y_limits, facecolor=GAP)
        axis.set_xlabel(self.labels[0], **AS_TEXT)
        axis.set_ylabel(self.labels[1], **AS_TEXT)
        axis.grid(False)
        axis.ticklabel_format(style="plain", useOffset=False)
        in_pixels = self.ground.transform is None
        axis.locator_params(nbins=3, integer=in_pixels, min_n_ticks=1 if in_pixels else 2)
        axis.tick_params(labelsize="small")
        return drawn


def abundances(result: xr.Dataset, colors: Colors, scale: Scale, ax: Panels) -> np.ndarray:
    result = one_result(result)
    layers = thinned(result["abundances"])
    style, signed = scale.of_fractions(layers), bool(is_signed(layers))
    if colors is None:
        return by_endmember(result, layers, "change in " * signed + "abundance", style, ax)
    if scale.cmap is not None:
        raise ValueError("Give colors, for a colour a material, or cmap, for one scale: not both.")
    ramp = canvas.matplotlib.colors.LinearSegmentedColormap.from_list
    below = ["black"] * signed + ["white"]
    ramps = [ramp("ramp", [*below, colour]) for colour in palette.colours_of(result, colors)]
    return by_endmember(result, layers, "", style, ax, ramps)


def by_endmember(
    result: xr.Dataset,
    layers: np.ndarray,
    label: str,
    style: dict[str, Any],
    ax: Panels,
    cmaps: Sequence[Any] = (),
) -> np.ndarray:
    """A map of each of the thinned `layers`. They share a colour bar, unless each has its map."""
    frame, names = MapFrame(result["abundances"]), names_of(result)
    axes = frame.panels(ax, len(names), 2.7)
    for at, axis in enumerate(axes):
        image = frame.show(axis, layers[..., at], **style)
        if cmaps:
            image.set_cmap(cmaps[at])
            colour_bar(image, [axis], label, layers[..., at])
    canvas.titled(axes, names)
    if ax is None:
        canvas.label_outer(axes)
    if cmaps:
        canvas.grow(axes[0], 0.7 * axes[0].get_gridspec().ncols if ax is None else 0, 0)
    else:
        colour_bar(image, axes, label, layers)
    return axes


def composite(
    result: xr.Dataset, endmembers: Sequence[str] | None, colors: Colors, scale: Scale, ax: Panels
) -> Axes:
    result = one_result(result)
    chosen = list(range(result.sizes["endmember"]))
    if endmembers is not None:
        wanted = [endmembers] if isinstance(endmembers, str) else list(endmembers)
        if not wanted or (len(wanted) > 3 and colors is None):
            raise ValueError(
                f"endmembers names those for red, green and blue, and has {len(wanted)}. "
                "Give one to three, or more with their colors, or none to blend them all."
            )
        chosen = [position_of(name, result) for name in wanted]
    if endmembers is not None and colors is None:
        colours = np.eye(3)[: len(chosen)]
    elif isinstance(colors, Mapping):
        colours = palette.colours_of(result, colors)[chosen]
    else:
        colours = palette.colours_of(result.isel(endmember=chosen), colors)
    frame, (low, high) = MapFrame(result["abundances"]), scale.limits(0, 1)
    fractions = thinned(result["abundances"].isel(endmember=chosen))
    if scale.vmin is None and is_signed(fractions):
        raise ValueError(
            "A blend of colours cannot show the negative abundances of a difference. Use "
            "plot_abundances, or give vmin=0 to see only the gains."
        )
    (axis,) = frame.panels(ax, 1, 4.6)
    frame.show(axis, blended(((fractions - low) / (high - low)).clip(0, 1), colours))
    named = np.sort(np.argsort(-np.nansum(fractions, axis=(0, 1)))[: canvas.MOST_DISTINCT])
    names = [names_of(result)[chosen[at]] for at in named]
    canvas.legend(axis, canvas.swatches(colours[named]), names, beside=True)
    return axis


def composites(results: Mapping[str, xr.Dataset], colours: np.ndarray) -> np.ndarray:
    """A small composite of each slice of one stack, by its title."""
    slices = [one_result(result)["abundances"] for result in results.values()]
    frame = MapFrame(slices[0])
    axes = frame.panels(None, len(slices), 2.4)
    for axis, fractions in zip(axes, slices, strict=True):
        frame.show(axis, blended(thinned(fractions), colours))
    canvas.titled(axes, list(results))
    canvas.label_outer(axes)
    return axes


def blended(fractions: np.ndarray, colours: np.ndarray) -> np.ndarray:
    """RGBA, clear where there is no data."""
    blend = (np.nan_to_num(fractions) @ colours).clip(0, 1)
    return np.concatenate([blend, ~np.isnan(fractions).any(axis=-1, keepdims=True)], axis=-1)


def side_by_side(
    results: Mapping[str, xr.Dataset | xr.DataArray], scale: Scale, ax: Panels
) -> np.ndarray:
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
    stacks = [thinned(result["abundances"]) for result in rows.values()]
    extremes = np.array([end.reduce(each, None) for each in stacks for end in (np.fmin, np.fmax)])
    style = scale.of_fractions(extremes)
    axes = frames[0].panels(ax, len(rows) * len(names), 2.1, len(names))
    grid = axes.reshape(len(rows), len(names))
    for result, layers, frame, row in zip(rows.values(), stacks, frames, grid, strict=True):
        own = names_of(result)
        for axis, name in zip(row, names, strict=True):
            layer = layers[..., own.index(name)] if name in own else np.full((1, 1), np.nan)
            image = frame.show(axis, layer, **style)
    if ax is None and len({(frame.x_limits, frame.y_limits) for frame in frames}) == 1:
        canvas.label_outer(axes)
    canvas.titled(grid[0], names)
    titles = [canvas.wrapped(title, 0.75 * canvas.size_of(axes[0])[1]) for title in rows]
    for axis, title in zip(grid[:, 0], titles, strict=True):
        beside = {"xycoords": axis.yaxis.label, "textcoords": "offset points", "xytext": (-6, 0)}
        upright = {"rotation": 90, "ha": "right", "va": "center", "fontweight": "bold"}
        axis.annotate(title, (0, 0.5), **beside, **upright, **AS_TEXT)
    canvas.grow(axes[0], 0.18 * (1 + max(title.count("\n") for title in titles)), 0)
    colour_bar(image, axes, "abundance", extremes)
    return grid
