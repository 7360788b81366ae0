"""Reference data as a table: points or polygons, or a row for each separate sample.

It has a column of fractions for each class, or else one column that names each row's class.
"""

import itertools
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import rasterio.features
import xarray as xr
from affine import Affine

from xglmm._messages import listed, warn
from xglmm._wording import counted
from xglmm.cube.footprints import Footprint, pixels_of
from xglmm.cube.georeferencing import moved
from xglmm.cube.grid import Grid
from xglmm.io.libraries._cells import is_number
from xglmm.io.records import Records, texts
from xglmm.io.titles import SHARE, plain, positions, says_percent
from xglmm.io.truth.dates import MOST_DAYS, dates_of, is_date_title, leave_out, time_of
from xglmm.io.truth.pairing import is_id_title, pair
from xglmm.io.truth.plots import (
    MAPPED,
    WEIGHTS,
    Classes,
    Truth,
    as_text,
    classes_of,
    classes_titled,
    only_slice,
    require_weights,
    warn_of_unused,
)
from xglmm.io.truth.units import as_fractions
from xglmm.io.vectors import points_of

# Polygons of classes are drawn with so many cells to a pixel's side, in tiles of so many pixels.
# A judgement: fractions to 1%, against time and memory.
_CELLS, _TILE = 10, 128
_UP_TO_100 = re.compile(r"(100|\d\d?)([.,]\d*)? ?%?")


def truth_of_table(
    table: Records, grid: xr.DataArray, names: Sequence[str], classes: Classes
) -> Truth:
    # A column of text, such as "land_cover", is no loose spelling of the class "land".
    titles = [
        title if title in names or any(map(is_number, cells)) else ""
        for title, cells in _columns(table)
    ]
    weighed = table.titled(*WEIGHTS)
    weight = table.numbers(weighed[0]) if weighed else np.ones(len(table.frame))
    found = classes_titled(titles, names) if classes is None else np.full(len(titles), -1)
    if is_classified := (found < 0).all():
        used = [_class_column(table, names, classes)]
        fractions = _pure(table, used[0], names, classes)
    else:
        used = [title for title, at in zip(titles, found, strict=True) if at >= 0]
        fractions = _fractions(table, used, found[found >= 0], len(names))
        warn_of_unused([title for title in _measures(table) if title not in used], found, names)

    def name(row: int) -> str:
        labels = (texts(c)[row] for title, c in table.frame.items() if is_id_title(str(title)))
        return table.place(row) + next((f", the plot {one!r}," for one in labels if one), "")

    if not {"y", "x"} <= set(grid.dims):
        return Truth(fractions, *pair(table, grid, used + weighed), weight).checked(name)
    features, offsets = points_of(table, Grid.of(grid).crs), _slices(table, grid)
    footprints = pixels_of(features, grid, whole=False)
    is_known = ~np.isnan(fractions).all(axis=1) & (offsets >= 0)
    if is_classified and features.geom_type.dropna().str.contains("Polygon").all():
        require_weights(weight, is_known, name)
        return _drawn(features, fractions, weight, np.where(is_known, offsets, -1), Grid.of(grid))
    pixels = [
        offset + rows * grid.sizes["x"] + columns if offset >= 0 else rows[:0]
        for (rows, columns), offset in zip(
            _or_centres(footprints, features, grid), offsets, strict=True
        )
    ]
    sizes = np.array(list(map(len, pixels)))
    if (is_outside := is_known & (sizes == 0)).any():
        warn(
            f"Left out {counted(int(is_outside.sum()), 'plot')} with no place in the scene. "
            f"{name(int(is_outside.argmax()))} is the first."
        )
    plot = np.repeat(np.arange(len(pixels)), sizes)
    return Truth(fractions, np.concatenate(pixels), plot, weight).checked(name)


def _columns(table: Records) -> list[tuple[str, list[str]]]:
    return [
        (str(title), [] if column.dtype.name == "geometry" else texts(column))
        for title, column in table.frame.items()
    ]


def _measures(table: Records) -> list[str]:
    """The columns whose numbers could be shares, and are no label, place, date or weight."""
    return [
        title
        for title, cells in _columns(table)
        if not (is_id_title(title) or is_date_title(title) or plain(title) in WEIGHTS)
        and title not in (table.axes or ())
        and 2 * sum(map(bool, map(_UP_TO_100.fullmatch, cells))) > sum(map(bool, cells))
    ]


def _fractions(table: Records, titles: list[str], found: np.ndarray, count: int) -> np.ndarray:
    values = np.full((len(table.frame), count), np.nan)
    titled, signed = np.zeros(count, bool), np.zeros(values.shape, bool)
    for title, at in zip(titles, found, strict=True):
        values[:, at], titled[at] = table.numbers(title), says_percent(title)
        signed[:, at] = [cell.endswith("%") for cell in texts(table.column(title))]
    return as_fractions(values, titled, signed)


def _pure(table: Records, title: str, names: Sequence[str], classes: Classes) -> np.ndarray:
    """Each row is wholly of the class that this column names."""
    cells = pd.Series(texts(table.column(title)))
    which, codes = pd.factorize(cells.where(cells.ne("") & ~cells.isin(["NA", "nan", "#N/A"])))
    classified = np.append(classes_of(codes.tolist(), classes, names), -1)[which]
    if shares := [one for one in _measures(table) if one != title and not plain(one, SHARE)]:
        warn(
            f"Each row of {table.name} is taken to be wholly of its {title!r}, and "
            f"{listed(shares)} is not used. For shares, give each class a column."
        )
    return np.where(classified[:, None] < 0, np.nan, np.eye(len(names))[classified])


def _class_column(table: Records, names: Sequence[str], classes: Classes) -> str:
    """That in which the most rows name a class."""
    wanted = names if classes is None else list(map(as_text, classes))
    columns = {
        title: cells for title, cells in _columns(table) if plain(title) not in ("", *WEIGHTS)
    }
    hits = {title: np.sum(positions(cells, wanted) >= 0) for title, cells in columns.items()}
    if not any(hits.values()):
        raise ValueError(
            f"The columns of {table.name} are {listed(table.frame)}. Give it a column of fractions "
            f"for each class ({listed(names)}), or one that names each row's class."
        )
    best = [title for title, count in hits.items() if count == max(hits.values())]
    if any(columns[title] != columns[best[0]] for title in best):
        raise ValueError(
            f"The classes could be in any of the columns {listed(best)} of {table.name}. Keep one."
        )
    return best[0]


def _slices(table: Records, grid: xr.DataArray) -> np.ndarray:
    """The flat position at which each row's slice starts; -1 for a row that has none."""
    time, size = time_of(grid), grid.sizes["y"] * grid.sizes["x"]
    times = time.values.ravel() if time is not None and time.size * size == grid.size else None
    dates = dates_of(table, times)
    if dates is None or times is None:
        only_slice(grid.shape)
        if dates and (span := np.nanmax(dates.days) - np.nanmin(dates.days)) > 2 * MOST_DAYS:
            warn(
                f"The plots of {table.name} span {span:.0f} days, and all are used, as the scene "
                "has no date. To leave out those of other dates, give it a coordinate time."
            )
        return np.zeros(len(table.frame), int)
    slices = dates.nearest(times)
    leave_out(slices < 0, "plot", dates, times)
    return np.where(slices < 0, -1, slices * size)


def _or_centres(footprints: list[Footprint], features: Any, grid: xr.DataArray) -> list[Footprint]:
    """A plot too small to hold a pixel's centre goes with the pixel that it is in."""
    if all(rows.size for rows, _ in footprints):
        return footprints
    centres = pixels_of(features.set_geometry(features.representative_point()), grid)
    return [own if own[0].size else centre for own, centre in zip(footprints, centres, strict=True)]


def _drawn(
    features: Any, fractions: np.ndarray, weight: np.ndarray, offsets: np.ndarray, ground: Grid
) -> Truth:
    """Polygons of classes are a finer map: a pixel's fractions are the areas of each in it."""
    shapes = (features.to_crs(ground.crs) if ground.crs else features).geometry
    a, b, _, d, e, _ = ground.placement[:6]
    # The last row is for cells that no polygon holds.
    values = np.r_[np.c_[fractions, weight], np.zeros((1, fractions.shape[1] + 1))]
    found, pixels = [values[:0]], [np.empty(0, int)]
    for top, left in itertools.product(
        range(0, ground.rows, _TILE), range(0, ground.columns, _TILE)
    ):
        rows, columns = min(_TILE, ground.rows - top), min(_TILE, ground.columns - left)
        x, y = moved(
            ground.placement, left + np.array([0, columns] * 2), top + np.repeat([0, rows], 2)
        )
        near = np.sort(shapes.sindex.intersection((x.min(), y.min(), x.max(), y.max())))
        for offset in np.setdiff1d(offsets[near], -1):
            here = near[offsets[near] == offset]
            cells = rasterio.features.rasterize(
                zip(shapes.iloc[here], here, strict=True),
                (rows * _CELLS, columns * _CELLS),
                transform=Affine(a / _CELLS, b / _CELLS, x[0], d / _CELLS, e / _CELLS, y[0]),
                fill=len(fractions),
                dtype="int32",
            ).reshape(rows, _CELLS, columns, _CELLS)
            means = np.stack([one[cells].mean(axis=(1, 3)) for one in values.T], axis=-1)
            mapped = np.mean(cells < len(fractions), axis=(1, 3))
            row, column = np.nonzero(mapped >= MAPPED)
            found.append(means[row, column] / mapped[row, column, None])
            pixels.append(offset + (top + row) * ground.columns + left + column)
    means = np.concatenate(found)
    return Truth(
        means[:, :-1], np.concatenate(pixels), np.arange(len(means)), means[:, -1]
    ).checked()
