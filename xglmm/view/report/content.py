"""What the page says and shows."""

import base64
import io
import itertools
import warnings
from collections.abc import Callable, Hashable, Iterator
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xglmm import _wording as wording
from xglmm._version import __version__
from xglmm.result.totals import Totals
from xglmm.view.plot import canvas, history, maps, variability
from xglmm.view.summary import overview

# Beyond these the page would be slow to make and to read. The tables are always whole.
_MOST_MAPS = canvas.MOST_DISTINCT
_MOST_SLICES = 6
_DOTS_AN_INCH = 130


class Picture(NamedTuple):
    title: str
    caption: str
    source: str


class Material(NamedTuple):
    name: str
    share: str
    area: str
    # None if it is not drawn.
    colour: str | None
    percent: float


class Section(NamedTuple):
    title: str
    materials: list[Material]
    pictures: list[Picture]


def of(result: xr.Dataset, title: str) -> dict[str, Any]:
    """The template's variables."""
    totals = Totals.of(result)
    drawn = totals.largest(_MOST_MAPS)
    indices = [
        dict(zip(totals.stack, index, strict=True)) for index in np.ndindex(*totals.stack.values())
    ]
    with_data = (index for index in indices if totals.sums["pixels"].isel(index))
    pictured = list(itertools.islice(with_data, _MOST_SLICES))
    sections = [
        Section(
            ", ".join(_label(result, dim, at) for dim, at in index.items()),
            _materials(totals.at(index), drawn),
            list(_pictures(result.isel(index).isel(endmember=drawn))) if index in pictured else [],
        )
        for index in indices
    ]
    notes = []
    if len(drawn) < result.sizes["endmember"]:
        notes.append(f"The pictures show the {len(drawn)} materials with the largest shares.")
    if next(with_data, None) is not None:
        notes.append(f"The pictures show the first {len(pictured)} slices that have data.")
    return {
        "title": wording.printable(title),
        "overview": [(k, wording.printable(v)) for k, v in overview(totals, result.attrs)],
        "warnings": wording.recorded_warnings(result.attrs),
        "notes": notes,
        "sections": sections,
        "settings": wording.settings(result.attrs),
        "version": __version__,
    }


def _label(result: xr.Dataset, dim: Hashable, position: int) -> str:
    return wording.printable(f"{dim} {result.get_index(dim).astype(str)[position]}")


def _materials(totals: Totals, drawn: np.ndarray) -> list[Material]:
    codes = map(canvas.matplotlib.colors.to_hex, canvas.colours(len(drawn)))
    colours, percents = dict(zip(drawn, codes, strict=True)), 100 * np.nan_to_num(totals.shares)
    return [
        Material(*texts, colours.get(at), round(percents[at], 1))
        for at, texts in enumerate(totals.materials())
    ]


def _pictures(result: xr.Dataset) -> Iterator[Picture]:
    def picture(title: str, caption: str, plot: Callable[..., Any], *more: Any) -> Picture:
        return Picture(title, caption, _as_data_url(plot(result, *more, None)))

    caption = "Each pixel blends the materials' colours by their abundances. Pale grey is no data."
    yield picture("All materials", caption, maps.composite, None)
    yield picture(
        "Abundances", "The fraction of each pixel that is each material.", maps.abundances
    )
    if "abundance_std" in result:
        yield picture("Uncertainty", "The standard deviation of each abundance.", maps.uncertainty)
    caption = "The spectra as they were used. Gaps are bands that were left out."
    yield picture("Reference endmembers", caption, variability.references)
    if variability.varies(result):
        caption = "Each material's spectrum across the scene, weighted by its abundance."
        yield picture("Variability", caption, variability.variability)
    if "rmse" in result or "sam" in result:
        caption = (
            "How far the model is from each pixel's spectrum. A high error points to a missing "
            "material; a low one does not show that the abundances are right."
        )
        yield picture("Fit", caption, maps.fit)
    if history.changes(result):
        caption = "The cost with its terms, and the relative changes that end the run."
        yield picture("Convergence", caption, history.convergence)


def _as_data_url(axes: Any) -> str:
    """SVG, whose text the browser sets: it has fonts for scripts that matplotlib lacks."""
    figure, file = np.ravel(axes)[0].figure, io.BytesIO()
    style = {"svg.fonttype": "none", "svg.image_inline": True, "svg.hashsalt": "xglmm"}
    metadata = dict.fromkeys(("Creator", "Date", "Format", "Type"))
    try:
        with canvas.matplotlib.rc_context(style), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
            figure.savefig(
                file, format="svg", dpi=_DOTS_AN_INCH, bbox_inches="tight", metadata=metadata
            )
    finally:
        canvas.pyplot.close(figure)
    return "data:image/svg+xml;base64," + base64.b64encode(file.getvalue()).decode()
