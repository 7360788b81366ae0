"""The reference endmembers, and how far each strays from its own across the scene."""

from statistics import NormalDist
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from xglmm.view.plot import canvas
from xglmm.view.plot.canvas import Panels
from xglmm.view.plot.georeferenced import thinned, thinning
from xglmm.view.plot.inputs import names_of, not_stored, one_result
from xglmm.view.plot.local import local_endmembers, reference_of
from xglmm.view.plot.spectral_axis import SpectralAxis

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)
_PIXELS_AN_ENDMEMBER = 400
# The sample holds every endmember at each of its pixels.
_MOST_VALUES = 2**25


def varies(result: xr.Dataset) -> bool:
    """Whether the result holds anything that moves the endmembers from pixel to pixel."""
    if result.attrs.get("method") == "fcls":
        return False
    is_scaled = "scaling" in result and "y" in result["scaling"].dims
    return is_scaled or not {"local_endmembers", "perturbation", "variability"}.isdisjoint(result)


def variability(result: xr.Dataset, ax: Panels) -> np.ndarray:
    result = one_result(result)
    reference, names = reference_of(result), names_of(result)
    quantiles = _quantiles(result, reference)
    spectral = SpectralAxis(reference)
    axes = canvas.panels(ax, len(names), (3.0, 2.4))
    for at, (axis, colour) in enumerate(zip(axes, canvas.colours(len(names)), strict=True)):
        lowest, low, median, high, highest = quantiles[..., at]
        handles = {
            "5–95%": spectral.ribbon(axis, lowest, highest, color=colour, alpha=0.2),
            "25–75%": spectral.ribbon(axis, low, high, color=colour, alpha=0.4),
            "median": spectral.line(axis, median, color=colour),
            "reference": spectral.line(axis, reference.values[:, at], color="k", linewidth=0.8),
        }
        spectral.label(axis)
        canvas.titled(axis, names[at])
    canvas.legend(axes[-1], list(handles.values()), list(handles), beside=True)
    return axes


def references(result: xr.Dataset, ax: Panels) -> "Axes":
    """The reference endmembers together."""
    result = one_result(result)
    reference, names = reference_of(result), names_of(result)
    spectral = SpectralAxis(reference)
    (axis,) = canvas.panels(ax, 1, (8.0, 3.6))
    lines = [
        spectral.line(axis, spectrum, color=colour)
        for spectrum, colour in zip(reference.values.T, canvas.colours(len(names)), strict=True)
    ]
    spectral.label(axis)
    canvas.legend(axis, lines, names, beside=True)
    return axis


def _quantiles(result: xr.Dataset, reference: xr.DataArray) -> np.ndarray:
    """As (level, band, endmember); NaN for an endmember that no pixel holds."""
    pixels, is_present = _sample(result, reference.size)
    local = local_endmembers(result, pixels)
    if local is None:
        if "variability" not in result:
            is_plmm = result.attrs.get("method") == "plmm"
            raise not_stored("local_endmembers", "perturbation" if is_plmm else "scaling")
        spread = result["variability"].broadcast_like(reference).transpose(*reference.dims).values
        return np.stack(
            [reference.values * (1 + NormalDist().inv_cdf(p) * spread) for p in _LEVELS]
        )
    sizes = {"pixel": pixels["y"].size, **reference.sizes}
    spectra = local.spectra.set_dims(sizes).values.reshape(len(is_present), -1, *reference.shape)
    quantiles = np.full((len(_LEVELS), *reference.shape), np.nan)
    for at in np.flatnonzero(is_present):
        own = spectra[at, ..., at]
        known = np.isfinite(own).any(axis=0)
        quantiles[:, known, at] = np.nanquantile(own[:, known], _LEVELS, axis=0)
    return quantiles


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
