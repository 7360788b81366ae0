"""The summary's table of shares and areas, for a whole result or for zones of it."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xglmm._messages import suggest
from xglmm.analysis.totals import as_image
from xglmm.cube.footprints import pixels_of
from xglmm.cube.grid import Grid
from xglmm.io.vectors import open_features


def areas(result: xr.Dataset, zones: Any, by: str | None) -> pd.DataFrame:
    if "abundances" not in result:
        raise ValueError("Areas come from a result's abundances, and this Dataset has none.")
    if zones is None and by is not None:
        raise ValueError("by names a column of the zones. Give zones, or leave it out.")
    if zones is not None and not {"y", "x"} <= set(result["abundances"].dims):
        raise ValueError("Zones need an image, and this result has no y and x. Leave them out.")
    abundances = as_image(result)["abundances"]
    pixel = Grid.of(abundances).pixel_areas()
    covered = abundances.chunk().astype(float) * (1 if pixel is None else pixel)
    area = covered.sum(["y", "x"]) if zones is None else _by_zone(covered, zones, by)
    area = area.reset_coords(drop=True).transpose(..., "endmember").compute()
    total = area.sum("endmember")
    unit = "area_pixels" if pixel is None else "area_m2"
    return xr.Dataset({"share": area / total.where(total > 0), unit: area}).to_dataframe(area.dims)


def _by_zone(covered: xr.DataArray, zones: Any, by: str | None) -> xr.DataArray:
    features = open_features(zones)
    if by is not None and by not in features.columns:
        columns = features.columns.drop(features.active_geometry_name)
        raise ValueError(f"The zones have no column {by!r}. {suggest(by, columns)}")
    if by is not None:
        features = features[[by, features.active_geometry_name]].dissolve(
            by, sort=False, dropna=False
        )
    sums = []
    for rows, columns in pixels_of(features, covered, whole=False):
        top, left = (int(at.min()) if at.size else 0 for at in (rows, columns))
        inside = np.zeros((rows.max(initial=0) + 1 - top, columns.max(initial=0) + 1 - left), bool)
        inside[rows - top, columns - left] = True
        box = {"y": slice(top, top + len(inside)), "x": slice(left, left + inside.shape[1])}
        sums.append(covered.isel(box).where(xr.Variable(("y", "x"), inside)).sum(["y", "x"]))
    return xr.concat(
        sums, pd.Index(features.index.to_numpy(), name="zone"), coords="minimal", compat="override"
    )
