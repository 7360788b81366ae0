"""One pixel: its spectrum, its fit and its endmembers."""

import math
from typing import Any

import numpy as np
import xarray as xr

from xglmm._arguments import whole_number
from xglmm.cube.canonical import as_cube
from xglmm.cube.dimensions import Dims
from xglmm.cube.georeferencing import moved
from xglmm.cube.grid import Grid
from xglmm.io.cubes.emit import place_on_map
from xglmm.view.plot import canvas, palette
from xglmm.view.plot.canvas import Axes, Panels
from xglmm.view.plot.inputs import names_of, one_result, one_slice, refuse_difference
from xglmm.view.plot.palette import Colors
from xglmm.view.plot.scale import Scale
from xglmm.view.plot.spectra import Local, SpectralAxis, local_endmembers, reference_of

# A judgement: more curves would hide each other.
_MOST_ENDMEMBERS = 8


def pixel(
    result: xr.Dataset,
    cube: xr.DataArray | xr.Dataset,
    where: dict[str, Any],
    dims: Dims,
    colors: Colors,
    scale: Scale,
    ax: Panels,
) -> np.ndarray:
    result = one_result(result)
    ground, reference = Grid.of(result["abundances"]), reference_of(result)
    row, column = chosen_pixel(ground, **where)
    index = {"y": row, "x": column}
    fractions = result["abundances"].variable.isel(index).values
    if np.isnan(fractions).all():
        raise ValueError(f"The pixel at row {row}, column {column} has no data. Choose another.")
    refuse_difference(fractions, "endmembers")
    observed = _spectrum(_matching(as_cube(cube, dims), result), ground, row, column)
    local, colours = local_endmembers(result, index), palette.colours_of(result, colors)

    spectral = SpectralAxis(reference)
    axes = canvas.panels(ax, 2, (4.8, 3.2))
    lines = {"observed": spectral.line(axes[0], observed, color="0.45", linewidth=2.6)}
    if "reconstruction" in result:
        fitted = result["reconstruction"].variable.isel(index).values
        lines["fit"] = spectral.line(axes[0], fitted, color="crimson")
    elif local and fractions.sum() > 0.999:  # a selection of the endmembers makes no fit
        name = "fit" if local.exact else "mix of the scaled references"
        lines[name] = spectral.line(axes[0], local.spectra.values @ fractions, color="crimson")
    canvas.legend(axes[0], list(lines.values()), list(lines), beside=False)
    hint = "" if len(lines) > 1 else " (for its fit, store variables='all')"
    canvas.titled(axes[:1], [f"Row {row}, column {column}{hint}"])
    _draw_endmembers(axes[1], spectral, reference, local, fractions, names_of(result), colours)
    for axis in axes:
        spectral.label(axis)
        scale.on_vertical(axis)
    return axes


def _draw_endmembers(
    axis: Axes,
    spectral: SpectralAxis,
    reference: xr.DataArray,
    local: Local | None,
    fractions: np.ndarray,
    names: list[str],
    colours: np.ndarray,
) -> None:
    lines, labels = [], []
    largest = np.argsort(-fractions, kind="stable")[:_MOST_ENDMEMBERS]
    for rank, at in enumerate(largest):
        if rank and fractions[at] < 0.005:
            break
        style = {"color": colours[at], "linestyle": "--", "linewidth": 0.9}
        line = spectral.line(axis, reference.values[:, at], **style)
        if local:
            line = spectral.line(axis, local.spectra.values[:, at], color=colours[at])
        lines.append(line)
        labels.append(f"{fractions[at]:.0%} {names[at]}")
    canvas.legend(axis, lines, labels, beside=True)
    kind = "Local endmembers" if local and local.exact else "Scaled references"
    canvas.titled([axis], [f"{kind} (dashed: reference)" if local else "Reference endmembers"])


def chosen_pixel(ground: Grid, row: Any, column: Any, x: Any, y: Any) -> tuple[int, int]:
    given = [value is not None for value in (row, column, x, y)]
    if given == [True, True, False, False]:
        row, column = whole_number("row", row, least=0), whole_number("column", column, least=0)
        place = f"Row {row}, column {column}"
    elif given == [False, False, True, True]:
        if ground.transform is None:
            raise ValueError("The result has no even grid of x and y. Give row and column.")
        column, row = moved(~ground.transform, float(x), float(y))
        place = f"The point x={float(x):.10g}, y={float(y):.10g}"
    else:
        raise TypeError("Choose the pixel with row= and column=, or with x= and y= on the map.")
    if not (0 <= row < ground.rows and 0 <= column < ground.columns):
        raise ValueError(
            f"{place} is outside the result, which has {ground.rows} rows and {ground.columns} "
            "columns, counted from 0. plot_abundances shows where they lie."
        )
    return math.floor(row), math.floor(column)


def _matching(cube: xr.DataArray, result: xr.Dataset) -> xr.DataArray:
    """The slice of the cube that the result is of, on the map if the result was put there."""
    chosen = {dim: result[dim].values for dim in cube.dims[:-3] if dim in result.coords}
    try:
        cube = cube.sel(chosen)
    except KeyError:
        raise ValueError(f"The cube has no slice {chosen}. Pass the one unmixed.") from None
    cube = one_slice(cube, cube, "band")
    if cube.sizes["band"] != result.sizes["band"]:
        raise ValueError(
            f"The cube has {cube.sizes['band']} bands and the result {result.sizes['band']}. "
            "Pass the cube that was unmixed."
        )
    if "lookup_table" not in cube.attrs:
        return cube
    table = cube.encoding.get("lookup_table", cube.attrs["lookup_table"])
    return place_on_map(cube.to_dataset(name="cube"), table)["cube"]


def _spectrum(cube: xr.DataArray, ground: Grid, row: int, column: int) -> np.ndarray:
    """The cube's at a pixel of the result. Either may have been cropped."""
    own = Grid.of(cube)
    if own.transform and ground.transform:
        centre = moved(ground.transform, column + 0.5, row + 0.5)
        place = moved(~own.transform, *centre)
        column, row = map(math.floor, place)
        # The centre of a coarsened pixel may lie between the cube's.
        is_centred = np.allclose(place, (column + 0.5, row + 0.5), rtol=0, atol=0.25)
        matches = is_centred and 0 <= row < own.rows and 0 <= column < own.columns
    else:
        matches = (own.rows, own.columns) == (ground.rows, ground.columns)
    if not matches:
        raise ValueError(
            "The cube does not hold this pixel of the result. Pass the cube that was unmixed, "
            "cropped or coarsened as the result is."
        )
    return cube.variable.isel(y=row, x=column).values
