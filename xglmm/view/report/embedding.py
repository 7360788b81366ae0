"""Figures as data URLs, made small enough for the page."""

import base64
import io
import re
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from xglmm._messages import require
from xglmm.view.plot import canvas

_DOTS_AN_INCH = 130
# A figure with more points in its curves is smaller with those as an image.
_MOST_POINTS = 12_000
_IMAGE = re.compile(rb"data:image/png;base64,([^\"]+)")
# The ways to shrink the images within figures, mildest first: WebP's quality, and a zoom.
_STEPS = ((85, 1.0), (70, 0.7), (60, 0.5), (50, 0.3), (40, 0.15))
# In bytes: an image below this gains nothing.
_SMALL = 4000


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
