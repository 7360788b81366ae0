"""The page's figures, what is said of each, and their embedding as small data URLs."""

import base64
import io
import re
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xglmm._messages import require
from xglmm.analysis.totals import Totals
from xglmm.result.derived import has_flags, is_signed
from xglmm.spectra.pixels import evenly
from xglmm.view.plot import canvas, charts, maps, spectra, trust_maps
from xglmm.view.plot.scale import Scale
from xglmm.view.summary import Slices

# A judgement: more maps would be too small to read.
_MOST_SLICES = 12
_MAPS = ("abundances", "abundance_std", "quality", "novelty", "rmse", "sam")
# These methods have no scaling, or one for the whole pixel, so no material's spectrum varies.
_NO_VARIABILITY = ("fcls", "cover", "mesma")
# Maps of up to so many bytes are read once for all figures. A judgement: time against memory.
LARGEST_LOAD = 2**28

# From here on, judgements that weigh the figures' detail against the size of the page.
_DOTS_AN_INCH = 130
# A figure with more points in its curves is smaller with those as an image.
_MOST_POINTS = 12_000
_IMAGE = re.compile(rb"data:image/png;base64,([^\"]+)")
# The ways to shrink the images within figures, mildest first: WebP's quality, and a zoom.
_STEPS = ((85, 1.0), (70, 0.7), (60, 0.5), (50, 0.3), (40, 0.15))
# In bytes: a smaller image is not worth shrinking.
_SMALL = 4000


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
    axes = charts.evaluation(result, pairs, list(colours), Scale(), None)
    return Picture.of("Evaluation", caption, axes)


def of_stack(result: xr.Dataset, totals: Totals, colours: np.ndarray) -> Iterator[Picture]:
    caption = (
        "Each material's share of the ground that has data. A hollow mark is a slice that lacks "
        "half of the ground, or has a quarter of its pixels in doubt."
    )
    yield Picture.of("Cover over time", caption, charts.of_totals(totals, colours, Scale(), None))
    slices = Slices.of(totals)
    with_data = np.flatnonzero(slices.pixels)
    shown = with_data[evenly(len(with_data), _MOST_SLICES)]
    caption = f"All materials in {len(shown)} of the {len(slices.labels):,} slices."
    each = {slices.labels[at]: result.isel(slices.indices[at]) for at in shown}
    if not any(is_signed(maps.thinned(one["abundances"])) for one in each.values()):
        yield Picture.of("Slice by slice", caption, maps.composites(each, colours))


def of_image(result: xr.Dataset, drawn: np.ndarray, colours: np.ndarray) -> Iterator[Picture]:
    """`colours` are those of all endmembers, and `drawn` the positions of those with panels."""
    light = result[[name for name in _MAPS if name in result]]
    if light.nbytes <= LARGEST_LOAD:
        result = result.assign({name: one.variable for name, one in light.compute().items()})
    plain, some = Scale(), result.isel(endmember=drawn)
    if is_signed(maps.thinned(result["abundances"])):
        caption = "This is a difference. Losses are red, and gains are blue."
        yield Picture.of(
            "Change in the abundances", caption, maps.abundances(some, None, plain, None)
        )
        return
    caption = "Each pixel blends the materials' colours by their abundances. Pale grey is no data."
    yield Picture.of(
        "All materials", caption, maps.composite(result, None, list(colours), plain, None)
    )
    if has_flags(result):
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
    if varies and (spread := spectra.spread_of(some)):
        caption = "Each material's spectrum, with the pixels weighted by its abundance."
        axes = spectra.of_spread(some, spread, colours[drawn], plain, None)
        yield Picture.of("Variability", caption, axes)
    if "rmse" in result or "sam" in result:
        caption = (
            "How far the model is from each pixel's spectrum. A flexible method fits almost "
            "anything, so a low error shows neither that the library is whole nor that the "
            "abundances are right."
        )
        yield Picture.of("Fit", caption, trust_maps.fit(result, None, None, None, None))
    if charts.changes(result):
        caption = "The cost with its terms, and the relative changes that end the run."
        yield Picture.of("Convergence", caption, charts.convergence(result, None))


def of_endmembers(result: xr.Dataset, colours: np.ndarray) -> Iterator[Picture]:
    if "endmembers" in result:
        caption = "The spectra as they were used. Gaps are bands that were left out."
        yield Picture.of("Reference endmembers", caption, spectra.references(result, colours))


def as_svg(axes: Any) -> bytes:
    """SVG, whose text the browser sets: it has fonts for scripts that matplotlib lacks."""
    figure, file = np.ravel(axes)[0].figure, io.BytesIO()
    style = {"svg.fonttype": "none", "svg.image_inline": True, "svg.hashsalt": "xglmm"}
    metadata = dict.fromkeys(("Creator", "Date", "Format", "Type"))
    _rasterise_if_dense(np.ravel(axes))
    try:
        with canvas.matplotlib.rc_context(style), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
            figure.savefig(
                file, format="svg", dpi=_DOTS_AN_INCH, bbox_inches="tight", metadata=metadata
            )
    finally:
        canvas.pyplot.close(figure)
    return file.getvalue()


def _rasterise_if_dense(axes: np.ndarray) -> None:
    lines = [line for axis in axes for line in axis.lines]
    shapes = [shape for axis in axes for shape in axis.collections]
    points = sum(len(line.get_xdata()) * (4 if line.get_marker() == "o" else 1) for line in lines)
    points += sum(len(path.vertices) for shape in shapes for path in shape.get_paths())
    points += sum(4 * len(shape.get_offsets()) for shape in shapes)
    for artist in lines + shapes:
        artist.set_rasterized(points > _MOST_POINTS)


def as_data_urls(figures: Sequence[bytes], room: int) -> list[str]:
    """Together within `room` bytes. Their images lose detail only as far as that takes."""
    shrunk = figures
    for quality, zoom in _STEPS:
        if sum(map(len, shrunk)) * 4 / 3 <= room:
            break
        shrunk = [_shrunk(svg, quality, zoom) for svg in figures]
    return ["data:image/svg+xml;base64," + base64.b64encode(svg).decode() for svg in shrunk]


def _shrunk(svg: bytes, quality: int, zoom: float) -> bytes:
    def smaller(found: re.Match[bytes]) -> bytes:
        if len(found[1]) < _SMALL:
            return found[0]
        image = require("PIL.Image", "plot").open(io.BytesIO(base64.b64decode(found[1])))
        file = io.BytesIO()
        image = image.resize([max(1, round(zoom * side)) for side in image.size])
        image.save(file, "webp", quality=quality, method=2)
        return min(
            found[0], b"data:image/webp;base64," + base64.b64encode(file.getvalue()), key=len
        )

    return _IMAGE.sub(smaller, svg)
