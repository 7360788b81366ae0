"""A result in a few lines of text."""

import math
from collections.abc import Mapping
from typing import Any

import xarray as xr

from xglmm import _wording as wording
from xglmm.result.totals import Totals

_MOST_MATERIALS = 20


def summarise(result: xr.Dataset) -> str:
    """The method, the fit, and each material's share and area, from one pass over the maps."""
    totals = Totals.of(result)
    heading = ("material", "share", "mean area" if totals.stack else "area")
    materials = totals.materials()
    shown = totals.largest(_MOST_MATERIALS)
    rows = [heading, *(materials[position] for position in shown)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [
        f"{name:<{widths[0]}}  {share:>{widths[1]}}  {area:>{widths[2]}}"
        for name, share, area in rows
    ]
    if rest := len(materials) - len(shown):
        lines.append(f"and {rest} more with smaller shares, which 'xglmm report' lists")
    return "\n".join([wording.table(overview(totals, result.attrs)), "", *lines])


def overview(totals: Totals, attrs: Mapping[Any, Any]) -> list[tuple[str, str]]:
    """What was run, on what, and how well it fits."""
    ground, pixels = totals.ground, totals.sums["pixels"]
    scene = wording.extent(ground.rows, ground.columns, totals.stack)
    if empty := ground.rows * ground.columns * pixels.size - int(pixels.sum()):
        scene += f", {wording.counted(empty, 'pixel')} without data"
    rows = [
        ("method", wording.outcome(attrs, totals.sums.get("iterations"))),
        ("scene", scene),
        ("grid", str(ground)),
    ]
    fit = []
    if (rmse := totals.mean("rmse")) is not None:
        fit.append(f"mean RMSE {rmse:.4g}")
    if (sam := totals.mean("sam")) is not None:
        fit.append(f"mean spectral angle {math.degrees(sam):.2f}°")
    if fit:
        rows.append(("fit", ", ".join(fit)))
    if flagged := totals.flagged():
        rows.append(("quality", flagged))
    return rows
