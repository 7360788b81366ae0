"""Plots along wavelength: a library, a result's endmembers, and how these vary in the scene."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import xarray as xr

from xglmm._messages import suggest
from xglmm.kernels.bayes.pixels import PERCENTILES
from xglmm.library.canonical import as_library
from xglmm.library.classes import members
from xglmm.library.matching import absorptions
from xglmm.view.plot import canvas, palette
from xglmm.view.plot.canvas import AS_TEXT, Axes, Panels, with_units
from xglmm.view.plot.inputs import good_bands, names_of, not_stored, one_result, refuse_difference
from xglmm.view.plot.maps import thinned, thinning
from xglmm.view.plot.palette import Colors
from xglmm.view.plot.scale import Scale

if TYPE_CHECKING:
    from matplotlib.lines import Line2D

# A judgement: with fewer bands, wide steps are the sensor's own, and each band gets a dot.
_MANY_BANDS = 40
# A judgement: a step this many times the usual one skips bands that were removed from the file.
_WIDE_STEP = 5

# The methods whose endmembers are the scaled references, and no more.
_ONLY_SCALED = ("fcls", "scls", "bayes")

# The sample's pixels, and its values in all. Judgements: steady percentiles against memory.
_PIXELS_AN_ENDMEMBER = 400
_MOST_VALUES = 2**25


class SpectralAxis:
    def __init__(self, reference: xr.DataArray) -> None:
        known = "wavelength" in reference.coords
        count = reference.sizes["band"]
        places = reference["wavelength"].values if known else np.arange(count)
        self._order, self._good = np.argsort(places, kind="stable"), good_bands(reference)
        steps = np.diff(places[self._order])
        self._is_sparse = count < _MANY_BANDS
        widest = np.inf if self._is_sparse else _WIDE_STEP * np.median(steps)
        self._breaks = np.flatnonzero(steps > widest) + 1
        self._places = np.insert(places[self._order].astype(float), self._breaks, np.nan)
        self._labels = ("wavelength (nm)" if known else "band", with_units("value", reference))

    def line(self, axis: Axes, spectrum: np.ndarray, **style: Any) -> "Line2D":
        style = {"linewidth": 1.3, "marker": "." if self._is_sparse else "", **style}
        return axis.plot(self._places, self._arranged(spectrum), **style)[0]

    def ribbon(self, axis: Axes, low: np.ndarray, high: np.ndarray, **style: Any) -> Any:
        edges = self._arranged(low), self._arranged(high)
        return axis.fill_between(self._places, *edges, linewidth=0, **style)

    def label(self, axis: Axes) -> None:
        axis.set_xlabel(self._labels[0])
        axis.set_ylabel(self._labels[1], **AS_TEXT)

    def _arranged(self, spectrum: np.ndarray) -> np.ndarray:
        return np.insert(np.where(self._good, spectrum, np.nan)[self._order], self._breaks, np.nan)


class Local(NamedTuple):
    spectra: xr.Variable
    # False where these are the scaled reference, which the model lets each pixel depart from.
    exact: bool


def reference_of(result: xr.Dataset) -> xr.DataArray:
    if "endmembers" not in result:
        raise ValueError(
            "This plot needs the result's endmembers, which a selection, a mask or a difference "
            "has lost. Keep that variable, or plot the result before that step."
        )
    return result["endmembers"].transpose("band", "endmember").compute()


def local_endmembers(result: xr.Dataset, pixels: Mapping[str, Any]) -> Local | None:
    """Those at the `pixels`, which index y and x, as (..., band, endmember)."""

    def at_pixels(name: str) -> xr.Variable:
        return result[name].variable.isel(pixels, missing_dims="ignore").compute()

    method = result.attrs.get("method")
    if "local_endmembers" in result:
        spectra, exact = at_pixels("local_endmembers"), True
    elif "perturbation" in result and "refined_endmembers" in result:
        spectra, exact = at_pixels("refined_endmembers") + at_pixels("perturbation"), True
    elif "scaling" in result and method != "plmm":
        scaling = at_pixels("scaling")
        if "band_group" in scaling.dims:
            # A band that is left out has the group -1, and its reference is NaN.
            scaling = scaling.isel(band_group=at_pixels("group_of_band"))
        spectra, exact = at_pixels("endmembers") * scaling, method in _ONLY_SCALED
    else:
        return None
    return Local(spectra.transpose(..., "band", "endmember"), exact)


def of_library(
    library: Any,
    names: str | Sequence[str] | None,
    continuum_removed: bool,
    colors: Colors,
    scale: Scale,
    ax: Axes | None,
) -> Axes:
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
        canvas.legend(axis, lines, labels, beside=ax is None)
    return axis


def _without_continuum(values: np.ndarray, places: np.ndarray) -> np.ndarray:
    measured = ~np.isnan(values).any(axis=1)
    removed = np.full(values.shape, np.nan)
    removed[measured] = 1 - absorptions(values[measured], places[measured])
    return removed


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
    return of_spread(result, spread, palette.colours_of(result, colors), scale, ax)


def of_spread(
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
    canvas.titled(axes, names)
    canvas.legend(axes[-1], list(handles.values()), list(handles), beside=True)
    what = spread.of if spread else "References only: the scene's spectra were not stored"
    if ax is None:
        axes[0].figure.suptitle(
            canvas.wrapped(what, axes[0].figure.get_figwidth() - 0.4), size="medium"
        )
    else:
        axes[-1].get_legend().set_title(canvas.wrapped(what, 1.4, "small"), {"size": "small"})
    return axes


def references(result: xr.Dataset, colours: np.ndarray) -> Axes:
    """The reference endmembers together."""
    reference = reference_of(result)
    spectral = SpectralAxis(reference)
    (axis,) = canvas.panels(None, 1, (6.6, 3.4))
    lines = [
        spectral.line(axis, spectrum, color=colour)
        for spectrum, colour in zip(reference.values.T, colours, strict=True)
    ]
    spectral.label(axis)
    canvas.legend(axis, lines, names_of(result), beside=True)
    return axis


def _sample(result: xr.Dataset, values_a_pixel: int) -> tuple[dict[str, xr.Variable], np.ndarray]:
    """As many pixels for each endmember in turn, and whether the scene holds it at all.

    They are drawn in proportion to its abundance: where it is absent, its spectrum means nothing.
    """
    fractions = np.nan_to_num(thinned(result["abundances"]))
    refuse_difference(fractions, "endmembers")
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
