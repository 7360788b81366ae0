"""A library's spectra."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from xglmm._messages import suggest
from xglmm.library.canonical import as_library
from xglmm.library.classes import members
from xglmm.library.matching import absorptions
from xglmm.view.plot import canvas, lettering, palette
from xglmm.view.plot.palette import Colors
from xglmm.view.plot.scale import Scale
from xglmm.view.plot.spectral_axis import SpectralAxis

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def spectra(
    library: Any,
    names: str | Sequence[str] | None,
    continuum_removed: bool,
    colors: Colors,
    scale: Scale,
    ax: "Axes | None",
) -> "Axes":
    library = whole = as_library(library)
    if names is not None:
        known = library["endmember"].values.tolist()
        wanted = [names] if isinstance(names, str) else list(dict.fromkeys(names))
        for name in wanted:
            if name not in known:
                raise ValueError(f"The library has no endmember {name!r}. {suggest(name, known)}")
        library = as_library(library.sel(endmember=wanted))
    # Each spectrum is broken at its own gaps, and not at those of the others.
    along = SpectralAxis(library.drop_vars("good_band", errors="ignore"))
    places = library.coords.get("wavelength", np.arange(library.sizes["band"]))
    everyone, labels = members(library), library["endmember"].values

    def shown(values: np.ndarray) -> np.ndarray:
        return _without_continuum(values, np.asarray(places)) if continuum_removed else values

    colours = palette.as_hex(whole if isinstance(colors, Mapping | None) else library, colors)
    (axis,) = canvas.panels(ax, 1, (6.6, 3.4))
    lines = []
    for name, mean in zip(labels, library.T, strict=True):
        colour = colours[str(name)]
        own = everyone.values[:, everyone["member_of"].values == name]
        if own.shape[1] > 1:
            low, high = np.quantile(shown(own), [0.05, 0.95], axis=1)
            along.ribbon(axis, low, high, color=colour, alpha=0.2)
        lines.append(along.line(axis, shown(mean.values[:, None])[:, 0], color=colour))
    along.label(axis)
    scale.on_vertical(axis)
    if continuum_removed:
        axis.set_ylabel("value over its continuum")
    if len(labels) <= canvas.MOST_DISTINCT:
        lettering.legend(axis, lines, labels, beside=ax is None)
    return axis


def _without_continuum(values: np.ndarray, places: np.ndarray) -> np.ndarray:
    measured = ~np.isnan(values).any(axis=1)
    removed = np.full(values.shape, np.nan)
    removed[measured] = 1 - absorptions(values[measured], places[measured])
    return removed
