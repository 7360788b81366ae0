"""A result's maps to pan and zoom, by Bokeh. The page holds its data and its scripts."""

from html import escape
from typing import Any

import numpy as np
import xarray as xr

from xglmm._messages import require
from xglmm.view.explore.layers import Layer, Layers
from xglmm.view.page import Page
from xglmm.view.plot.canvas import matplotlib
from xglmm.view.plot.georeferenced import GAP
from xglmm.view.plot.inputs import mapped_result
from xglmm.view.plot.palette import Colors
from xglmm.view.plot.scale import Scale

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


def explore(result: xr.Dataset, colors: Colors, scale: Scale) -> Page:
    content = Layers.of(mapped_result(result), colors, scale)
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


def _figure(content: Layers) -> Any:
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


def _draw(figure: Any, content: Layers, shown: Any, field: str, layer: Layer) -> list[Any]:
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
