"""Images thinned to what a screen shows, and drawn where they lie on the map."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xglmm.cube.grid import Grid
from xglmm.view.plot.canvas import AS_TEXT, Panels, matplotlib, panels, with_units

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.image import AxesImage

_LONGEST_SIDE = 700
# What shows through where there is no data. No colour map used here has a grey.
GAP = "#e0e0e0"
# A map that is more oblong than this, as its height over its width, does not fill its panel.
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

    def show(self, axis: "Axes", image: np.ndarray, **style: Any) -> "AxesImage":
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
