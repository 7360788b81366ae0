"""The page's figures, and what is said of each."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xglmm.analysis.totals import Totals
from xglmm.view.plot import canvas, evaluation, history, maps, over_time, trust_maps, variability
from xglmm.view.plot.scale import Scale
from xglmm.view.report.embedding import as_svg
from xglmm.view.slices import Slices, evenly

_MOST_SLICES = 12
_MAPS = ("abundances", "abundance_std", "quality", "novelty", "rmse", "sam")
# These have no scaling, or one for the whole pixel on the classes' means, which is no material's.
_NO_VARIABILITY = ("fcls", "cover", "mesma")
# In bytes. Maps up to this size are read once for all the figures.
_LARGEST_LOAD = 2**28


class Picture(NamedTuple):
    title: str
    caption: str
    svg: bytes

    @classmethod
    def of(cls, title: str, caption: str, axes: Any) -> "Picture":
        return cls(title, caption, as_svg(axes))


def of_evaluation(result: xr.Dataset, pairs: xr.Dataset, colours: np.ndarray) -> Picture:
    largest = np.argsort(-pairs["truth"].sum("pixel").values, kind="stable")
    pairs = pairs.isel(endmember=np.sort(largest[: canvas.MOST_DISTINCT]))
    caption = "Each dot is a pixel or a plot. On the dashed line, the estimate is right."
    axes = evaluation.evaluation(result, pairs, list(colours), Scale(), None)
    return Picture.of("Evaluation", caption, axes)


def of_stack(result: xr.Dataset, totals: Totals, colours: np.ndarray) -> Iterator[Picture]:
    caption = (
        "Each material's share of the ground that has data. A hollow mark is a slice that lacks "
        "half of the ground, or has a quarter of its pixels in doubt."
    )
    yield Picture.of(
        "Cover over time", caption, over_time.of_totals(totals, colours, Scale(), None)
    )
    slices = Slices.of(totals)
    with_data = np.flatnonzero(slices.pixels)
    shown = with_data[evenly(len(with_data), _MOST_SLICES)]
    caption = f"All materials in {len(shown)} of the {len(slices.labels):,} slices."
    each = {slices.labels[at]: result.isel(slices.indices[at]) for at in shown}
    yield Picture.of("Slice by slice", caption, maps.composites(each, colours))


def of_image(result: xr.Dataset, drawn: np.ndarray, colours: np.ndarray) -> Iterator[Picture]:
    """`colours` are those of all endmembers, and `drawn` the positions of those with panels."""
    light = result[[name for name in _MAPS if name in result]]
    if light.nbytes <= _LARGEST_LOAD:
        result = result.assign({name: one.variable for name, one in light.compute().items()})
    plain, some = Scale(), result.isel(endmember=drawn)
    caption = "Each pixel blends the materials' colours by their abundances. Pale grey is no data."
    yield Picture.of(
        "All materials", caption, maps.composite(result, None, list(colours), plain, None)
    )
    if "quality" in result:
        caption = "A pixel that is too dark, too bright or not explained may have any abundances."
        yield Picture.of("Quality", caption, trust_maps.quality(result, None, None))
    if "novelty" in result:
        caption = (
            "How far each pixel is from anything that the library can mix. A patch above 1 points "
            "to a material that the library lacks."
        )
        yield Picture.of("Novelty", caption, trust_maps.novelty(result, plain, None))
    caption = "The fraction of each pixel that is each material."
    yield Picture.of("Abundances", caption, maps.abundances(some, None, plain, None))
    if "abundance_std" in result:
        caption = "The standard deviation of each abundance."
        yield Picture.of("Uncertainty", caption, trust_maps.uncertainty(some, plain, None))
    yield from of_endmembers(some, colours[drawn])
    varies = "endmembers" in result and result.attrs.get("method") not in _NO_VARIABILITY
    if varies and (spread := variability.spread_of(some)):
        caption = "Each material's spectrum, with the pixels weighted by its abundance."
        axes = variability.draw(some, spread, colours[drawn], plain, None)
        yield Picture.of("Variability", caption, axes)
    if "rmse" in result or "sam" in result:
        caption = (
            "How far the model is from each pixel's spectrum. A flexible method fits almost "
            "anything, so a low error shows neither that the library is whole nor that the "
            "abundances are right."
        )
        yield Picture.of("Fit", caption, trust_maps.fit(result, None, None, None, None))
    if history.changes(result):
        caption = "The cost with its terms, and the relative changes that end the run."
        yield Picture.of("Convergence", caption, history.convergence(result, None))


def of_endmembers(result: xr.Dataset, colours: np.ndarray) -> Iterator[Picture]:
    if "endmembers" in result:
        caption = "The spectra as they were used. Gaps are bands that were left out."
        yield Picture.of("Reference endmembers", caption, variability.references(result, colours))
