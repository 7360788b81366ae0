"""A result's maps to pan and zoom, by Bokeh. The page holds its data and its scripts."""

import math
from dataclasses import dataclass
from html import escape
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xglmm._messages import require
from xglmm._wording import printable
from xglmm.result.derived import has_flags, is_signed
from xglmm.spectra.pixels import evenly
from xglmm.view.page import Page
from xglmm.view.plot import maps, palette, trust_maps
from xglmm.view.plot.canvas import MOST_DISTINCT, matplotlib
from xglmm.view.plot.inputs import mapped_result, names_of
from xglmm.view.plot.maps import GAP, MapFrame, thinning
from xglmm.view.plot.palette import Colors
from xglmm.view.plot.scale import Scale
from xglmm.view.summary import labels_of

# Values in the page, 16 MiB of them. A judgement: detail against the time that it takes to load.
_MOST_VALUES = 2**22
# A judgement: rather than make maps smaller than this, some slices are left out.
_SHORTEST_SIDE = 200

embed, layouts, models, plotting = (
    require(f"bokeh.{part}", "explore") for part in ("embed", "layouts", "models", "plotting")
)

# In CSS pixels: the map's, and the whole page's.
_MAP_HEIGHT, _PAGE_HEIGHT = 520, 680

_SHOW_LAYER = """
parts.forEach((own, at) => own.forEach(part => { part.visible = at == Number(cb_obj.value) }))
"""
_SHOW_SLICE = """
const one = Object.entries(stack.data).map(([name, images]) => [name, [images[cb_obj.value]]])
shown.data = Object.fromEntries(one)
"""


class MapLayer(NamedTuple):
    name: str
    # (slice, y, x), from the least y and x: values, or else RGBA packed in 32 bits.
    images: np.ndarray
    # For values: the cmap, vmin and vmax.
    style: dict[str, Any] | None = None
    # For colours: each one's label and code.
    key: tuple[tuple[str, str], ...] = ()


@dataclass(frozen=True)
class MapLayers:
    frame: MapFrame
    layers: list[MapLayer]
    # A label for each slice.
    slices: list[str]
    # What was left out.
    notes: list[str]

    @classmethod
    def of(cls, result: xr.Dataset, colors: Colors, scale: Scale) -> "MapLayers":
        frame, colours = MapFrame(result["abundances"]), palette.colours_of(result, colors)
        shown, labels, notes = _thinned(result)
        fractions, names = shown["abundances"], [*map(printable, names_of(result))]
        drawn = np.sort(np.argsort(-np.nansum(abs(fractions), axis=(0, 1, 2)))[:MOST_DISTINCT])
        if len(drawn) < len(names):
            notes.append(f"The {len(drawn)} most abundant materials have maps of their own.")
        key = tuple((names[at], matplotlib.colors.to_hex(colours[at])) for at in drawn)
        layers, style = [], scale.of_fractions(fractions)
        if signed := is_signed(fractions):
            notes.append("These are differences, which have no blend and no standard deviation.")
        else:
            blend = _packed(maps.blended(fractions, colours))
            layers.append(MapLayer("All materials", blend, key=key))
        layers += [MapLayer(names[at], fractions[..., at], style) for at in drawn]
        if not signed and (spread := shown.get("abundance_std")) is not None:
            style = Scale().of_errors(spread)
            layers += [MapLayer(f"± {names[at]}", spread[..., at], style) for at in drawn]
        if "quality" in shown:
            codes = list(trust_maps.QUALITY_COLOURS.values())
            image = matplotlib.colors.to_rgba_array(codes)[trust_maps.kinds_of(shown["quality"])]
            key = tuple(zip(trust_maps.QUALITY_LABELS, codes, strict=True))[::-1]
            layers.append(MapLayer("Quality", _packed(image), key=key))
        if (novelty := shown.get("novelty")) is not None:
            layers.append(MapLayer("Novelty", novelty, Scale().of_novelty(novelty)))
        if "rmse" in shown:
            layers.append(MapLayer("RMSE", shown["rmse"], Scale().of_errors(shown["rmse"])))
        layers = [layer._replace(images=_north_up(layer.images, frame)) for layer in layers]
        return cls(frame, layers, labels, notes)


def _thinned(result: xr.Dataset) -> tuple[dict[str, np.ndarray], list[str], list[str]]:
    """The maps as (slice, y, x, ...), the slices' labels, and notes on what was left out."""
    names = [
        name
        for name in ("abundances", "abundance_std", "quality", "novelty", "rmse")
        if name in result
    ]
    stack = [dim for dim in result["abundances"].dims if dim not in ("y", "x", "endmember")]
    labels, notes = labels_of(result, stack), []
    rows, columns = result.sizes["y"], result.sizes["x"]
    depth = min(result.sizes["endmember"], MOST_DISTINCT) * (1 + ("abundance_std" in names)) + 4
    least = min(rows, _SHORTEST_SIDE) * min(columns, _SHORTEST_SIDE)
    kept = evenly(len(labels), max(1, _MOST_VALUES // (depth * least)))
    if len(kept) < len(labels):
        notes.append(f"{len(kept)} of the {len(labels):,} slices are shown.")
    pixels = _MOST_VALUES // (depth * len(kept))
    side = max(math.isqrt(pixels), pixels // min(rows, columns))
    if max(rows, columns) > side:
        notes.append("The maps are thinned. Crop the result with sel or isel to see every pixel.")
    small = xr.Dataset({name: result[name].variable for name in names}).isel(thinning(result, side))
    if stack:
        places = np.unravel_index(kept, [result.sizes[dim] for dim in stack])
        small = small.isel(
            {dim: xr.Variable("_slice", at) for dim, at in zip(stack, places, strict=True)}
        )
    else:
        small = small.expand_dims("_slice")
    small = small.transpose("_slice", "y", "x", ...).compute()
    if "quality" in names and not has_flags(small):
        names.remove("quality")
        notes.append("The quality flags were lost in a mean or a difference.")
    shown = {name: small[name].values.astype(np.float32) for name in names}
    return shown, [labels[at] for at in kept], notes


def _packed(rgba: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(np.round(255 * rgba), np.uint8).view(np.uint32)[..., 0]


def _north_up(images: np.ndarray, frame: MapFrame) -> np.ndarray:
    """The nearest pixels to a grid along x and y, as Bokeh cannot turn an image."""
    ground, (rows, columns) = frame.ground, images.shape[1:]
    if ground.placement.b or ground.placement.d:
        rows = columns = math.ceil(math.sqrt(3 * rows * columns))

    def centres(limits: tuple[float, float], count: int) -> np.ndarray:
        return min(limits) + np.ptp(limits) * (np.arange(count) + 0.5) / count

    x, y = np.meshgrid(centres(frame.x_limits, columns), centres(frame.y_limits, rows))
    a, b, c, d, e, f = (~ground.placement)[:6]
    across, down = (a * x + b * y + c) / ground.columns, (d * x + e * y + f) / ground.rows
    is_inside = (across >= 0) & (across < 1) & (down >= 0) & (down < 1)
    row, column = (
        (share * is_inside * size).astype(int)
        for share, size in zip((down, across), images.shape[1:], strict=True)
    )
    return np.where(is_inside, images[:, row, column], 0 if images.dtype.kind == "u" else np.nan)


def explore(result: xr.Dataset, colors: Colors, scale: Scale) -> Page:
    content = MapLayers.of(mapped_result(result), colors, scale)
    stack = {f"layer{at}": list(layer.images) for at, layer in enumerate(content.layers)}
    shown = models.ColumnDataSource({name: one[:1] for name, one in stack.items()}, name="shown")
    figure, keys = _figure(content), []
    parts: list[list[Any]] = []
    for field, layer in zip(stack, content.layers, strict=True):
        own = _draw(figure, content, shown, field, layer)
        keys += [part for part in own if isinstance(part, models.Div)]
        for part in own:
            part.visible = not parts
        parts.append(own)
    values = zip(stack, content.layers, strict=True)
    tips = [
        (layer.name, f"@{field}{{0.000}}")
        for field, layer in values
        if layer.style and not layer.name.startswith("± ")
    ]
    figure.add_tools(models.HoverTool(tooltips=[("x, y", "$x{0.[00000]}, $y{0.[00000]}"), *tips]))

    options = [(str(at), layer.name) for at, layer in enumerate(content.layers)]
    controls = [models.Select(title="Map", value="0", options=options, width=260, name="layer")]
    controls[0].js_on_change("value", models.CustomJS(args={"parts": parts}, code=_SHOW_LAYER))
    if len(content.slices) > 1:
        controls.append(_slider(content.slices, models.ColumnDataSource(stack), shown))
    notes = models.Div(text=escape(" ".join(content.notes)), disable_math=True)
    page = layouts.column(layouts.row(controls), figure, *keys, notes, sizing_mode="stretch_width")
    title = "Unmixing result"
    return Page(embed.file_html(page, "inline", title), title, _PAGE_HEIGHT)


def _figure(content: MapLayers) -> Any:
    frame = content.frame
    figure = plotting.figure(
        name="map",
        height=_MAP_HEIGHT,
        sizing_mode="stretch_width",
        match_aspect=True,
        aspect_scale=1 / frame.aspect,
        tools="pan,wheel_zoom,reset,save",
        active_scroll="wheel_zoom",
        x_axis_label=frame.labels[0],
        y_axis_label=frame.labels[1],
        background_fill_color=GAP,
    )
    figure.toolbar.logo = None
    figure.grid.visible = False
    figure.axis.formatter = models.BasicTickFormatter(use_scientific=False)
    figure.x_range.range_padding = figure.y_range.range_padding = 0
    figure.y_range.flipped = bool(frame.y_limits[0] > frame.y_limits[1])
    return figure


def _draw(figure: Any, content: MapLayers, shown: Any, field: str, layer: MapLayer) -> list[Any]:
    """A layer's image, and its colour bar or its key."""
    x, y = content.frame.x_limits, content.frame.y_limits
    place = {"x": min(x), "y": min(y), "dw": np.ptp(x), "dh": np.ptp(y), "source": shown}
    if layer.style is None:
        entries = (
            f'<span style="color: {code}; font-size: 1.4em">■</span>&nbsp;{escape(label)}'
            for label, code in layer.key
        )
        key = models.Div(text=" &emsp;".join(entries), disable_math=True)
        return [figure.image_rgba(image=field, **place), key]
    shades = [*map(matplotlib.colors.to_hex, layer.style["cmap"](np.linspace(0, 1, 256)))]
    ends = {"low": layer.style["vmin"], "high": layer.style["vmax"]}
    mapper = models.LinearColorMapper(palette=shades, nan_color=GAP, **ends)
    bar = models.ColorBar(color_mapper=mapper, width=14)
    figure.add_layout(bar, "right")
    return [figure.image(image=field, color_mapper=mapper, **place), bar]


def _slider(labels: list[str], stack: Any, shown: Any) -> Any:
    label = models.CustomJSTickFormatter(args={"labels": labels}, code="return labels[tick]")
    slider = models.Slider(
        title="Slice", start=0, end=len(labels) - 1, value=0, format=label, width=320, name="slice"
    )
    change = models.CustomJS(args={"stack": stack, "shown": shown}, code=_SHOW_SLICE)
    slider.js_on_change("value", change)
    return slider
