"""The reference endmembers, and how far each strays from its own across the scene."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import xarray as xr

from xglmm.kernels.bayes.pixels import PERCENTILES
from xglmm.view.plot import canvas, lettering, palette
from xglmm.view.plot.canvas import Panels
from xglmm.view.plot.georeferenced import thinned, thinning
from xglmm.view.plot.inputs import names_of, not_stored, one_result
from xglmm.view.plot.local import local_endmembers, reference_of
from xglmm.view.plot.palette import Colors
from xglmm.view.plot.scale import Scale
from xglmm.view.plot.spectral_axis import SpectralAxis

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PIXELS_AN_ENDMEMBER = 400
# The sample holds every endmember at each of its pixels.
_MOST_VALUES = 2**25


class Spread(NamedTuple):
    # (percentile, band, endmember); NaN for an endmember that no pixel holds.
    percentiles: np.ndarray
    # What they are percentiles of.
    of: str


def spread_of(result: xr.Dataset) -> Spread | None:
    """None if the result of one image holds nothing that tells how its endmembers vary."""
    reference = reference_of(result)
    pixels, is_present = _sample(result, reference.size)
    local = local_endmembers(result, pixels)
    if local is None and "endmember_percentiles" in result:
        stored = result["endmember_percentiles"].transpose("percentile", *reference.dims)
        known = np.where(is_present, stored.values, np.nan)
        return Spread(known, "Spectra in the pixels that the model learnt from")
    if local is None:
        return None
    sizes = {"pixel": pixels["y"].size, **reference.sizes}
    spectra = local.spectra.set_dims(sizes).values.reshape(len(is_present), -1, *reference.shape)
    percentiles = np.full((len(PERCENTILES), *reference.shape), np.nan)
    for at in np.flatnonzero(is_present):
        own = spectra[at, ..., at]
        known = np.isfinite(own).any(axis=0)
        percentiles[:, known, at] = np.nanpercentile(own[:, known], PERCENTILES, axis=0)
    if local.exact:
        return Spread(percentiles, "Spectra across the scene, as the model has them")
    return Spread(percentiles, "Scaled references; the scene's spectra may vary in more ways")


def variability(result: xr.Dataset, colors: Colors, scale: Scale, ax: Panels) -> np.ndarray:
    result = one_result(result)
    if (spread := spread_of(result)) is None and "variability" not in result:
        is_plmm = result.attrs.get("method") == "plmm"
        raise not_stored("local_endmembers", "perturbation" if is_plmm else "scaling")
    return draw(result, spread, palette.colours_of(result, colors), scale, ax)


def draw(
    result: xr.Dataset, spread: Spread | None, colours: np.ndarray, scale: Scale, ax: Panels
) -> np.ndarray:
    """Without a `spread`, the result knows only how much each endmember varies, and not how."""
    reference, names = reference_of(result), names_of(result)
    spectral = SpectralAxis(reference)
    axes = canvas.panels(ax, len(names), (3.0, 2.4))
    for at, (axis, colour) in enumerate(zip(axes, colours, strict=True)):
        handles = {}
        if spread:
            lowest, low, median, high, highest = spread.percentiles[..., at]
            handles = {
                "5–95%": spectral.ribbon(axis, lowest, highest, color=colour, alpha=0.25),
                "25–75%": spectral.ribbon(axis, low, high, color=colour, alpha=0.5),
                "median": spectral.line(axis, median, color=colour),
            }
        else:
            names[at] += f" (varies by {float(result['variability'][at]):.0%} RMS)"
        line = {"color": "k", "linewidth": 0.8, "linestyle": "--"}
        handles["reference"] = spectral.line(axis, reference.values[:, at], **line)
        spectral.label(axis)
        scale.on_vertical(axis)
    lettering.titled(axes, names)
    lettering.legend(axes[-1], list(handles.values()), list(handles), beside=True)
    what = spread.of if spread else "References only: the scene's spectra were not stored"
    if ax is None:
        axes[0].figure.suptitle(
            lettering.wrapped(what, axes[0].figure.get_figwidth() - 0.4), size="medium"
        )
    else:
        axes[-1].get_legend().set_title(lettering.wrapped(what, 1.4, "small"), {"size": "small"})
    return axes


def references(result: xr.Dataset, colours: np.ndarray) -> "Axes":
    """The reference endmembers together."""
    reference = reference_of(result)
    spectral = SpectralAxis(reference)
    (axis,) = canvas.panels(None, 1, (6.6, 3.4))
    lines = [
        spectral.line(axis, spectrum, color=colour)
        for spectrum, colour in zip(reference.values.T, colours, strict=True)
    ]
    spectral.label(axis)
    lettering.legend(axis, lines, names_of(result), beside=True)
    return axis


def _sample(result: xr.Dataset, values_a_pixel: int) -> tuple[dict[str, xr.Variable], np.ndarray]:
    """As many pixels for each endmember in turn, and whether the scene holds it at all.

    They are drawn in proportion to its abundance: where it is absent, its spectrum means nothing.
    """
    fractions = np.nan_to_num(thinned(result["abundances"])).clip(min=0)
    count = fractions.shape[-1]
    draws = int(np.clip(_MOST_VALUES // (count * values_a_pixel), 20, _PIXELS_AN_ENDMEMBER))
    running = fractions.reshape(-1, count).T.cumsum(axis=1, dtype=float)
    steps = (np.arange(draws) + 0.5) / draws
    chosen = np.concatenate([np.searchsorted(total, steps * total[-1]) for total in running])
    places = np.unravel_index(chosen, fractions.shape[:2])
    pixels = {
        axis: xr.Variable("pixel", np.arange(result.sizes[axis])[kept][place])
        for (axis, kept), place in zip(thinning(result).items(), places, strict=True)
    }
    return pixels, running[:, -1] > 0
