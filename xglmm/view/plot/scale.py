"""The colour map and the limits of a plot's values."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from xglmm._messages import suggest
from xglmm.result.derived import is_signed
from xglmm.view.plot.canvas import Axes, matplotlib

if TYPE_CHECKING:
    from matplotlib.colors import Colormap

Cmap: TypeAlias = "str | Colormap | None"

# The top of a map of errors. A judgement: a few wild pixels must not flatten the rest.
_TOP_PERCENTILE = 99


@dataclass(frozen=True)
class Scale:
    """What the caller asked for. None leaves it to the plot."""

    cmap: Cmap = None
    vmin: float | None = None
    vmax: float | None = None

    def __post_init__(self) -> None:
        for name, limit in (("vmin", self.vmin), ("vmax", self.vmax)):
            is_scalar = isinstance(limit, Real) or getattr(limit, "ndim", None) == 0
            if limit is not None and not (is_scalar and math.isfinite(limit)):
                raise ValueError(f"{name} must be a finite number, not {limit!r}.")
        if self.vmin is not None and self.vmax is not None:
            self.limits(0, 1)
        if isinstance(self.cmap, str) and self.cmap not in matplotlib.colormaps:
            choices = suggest(self.cmap, matplotlib.colormaps)
            raise ValueError(f"matplotlib has no colour map {self.cmap!r}. {choices}")

    def limits(self, low: float, high: float) -> tuple[float, float]:
        """The caller's, or else these."""
        low = float(low if self.vmin is None else self.vmin)
        high = float(high if self.vmax is None else self.vmax)
        if low >= high:
            raise ValueError(f"The scale runs from {low:g} to {high:g}. Give a vmax above vmin.")
        return low, high

    def style(self, cmap: "str | Colormap", high: float) -> dict[str, Any]:
        """The keywords of an image whose values, by default, run from 0 to `high`."""
        low, high = self.limits(0, high)
        return {"cmap": matplotlib.colormaps.get_cmap(self.cmap or cmap), "vmin": low, "vmax": high}

    def of_differences(self, values: np.ndarray) -> dict[str, Any]:
        """White at 0, with losses in red and gains in blue."""
        reach = float(abs(values[np.isfinite(values)]).max(initial=0)) or 1
        low, high = self.limits(-reach, reach)
        return Scale(self.cmap, low, high).style("RdBu", high)

    def of_fractions(self, values: np.ndarray) -> dict[str, Any]:
        return self.of_differences(values) if is_signed(values) else self.style("viridis", 1)

    def of_errors(self, errors: np.ndarray) -> dict[str, Any]:
        if is_signed(errors):
            return self.of_differences(errors)
        known = errors[np.isfinite(errors)]
        top = (np.percentile(known, _TOP_PERCENTILE) or known.max()) if known.size else 0
        return self.style("magma", float(top) or 1)

    def of_novelty(self, novelty: np.ndarray) -> dict[str, Any]:
        """Blue up to 1, and from yellow to red where a pixel is not explained."""
        if is_signed(novelty):
            return self.of_differences(novelty)
        low, high = self.limits(0, 2)
        values, maps = np.linspace(low, high, 256), matplotlib.colormaps
        below, above = maps["Blues_r"](0.1 + 0.65 * values), maps["YlOrRd"]
        shades = np.where(
            values[:, None] > 1, above(0.3 + 0.7 * (values - 1) / (high - 1 or 1)), below
        )
        return self.style(matplotlib.colors.ListedColormap(shades), 2)

    def on_vertical(self, axis: Axes) -> None:
        if self.vmin is not None or self.vmax is not None:
            axis.set_ylim(self.limits(*axis.get_ylim()))


def colour_bar(image: Any, axes: Any, label: str, values: np.ndarray) -> None:
    """It ends in a point wherever some `values` lie beyond it."""
    low, high = image.get_clim()
    slack = 1e-4 * (high - low)
    beyond = int((values < low - slack).any()) + 2 * int((values > high + slack).any())
    extend = ("neither", "min", "max", "both")[beyond]
    image.figure.colorbar(image, ax=list(axes), extend=extend, label=label)
