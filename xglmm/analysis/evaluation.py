"""A result against reference data."""

import os
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xglmm.io.results import open_result
from xglmm.io.truth import read_truth
from xglmm.io.truth.plots import Classes
from xglmm.kernels.screen import OVERCAST
from xglmm.methods.cover.correction import DEVIATIONS_TO_90
from xglmm.result.derived import any_result, flags_of
from xglmm.scheduler import Scheduler
from xglmm.storage.location import StorageOptions


def evaluate(
    result: Any,
    reference: Any,
    *,
    classes: Classes = None,
    layer: str | None = None,
    storage_options: StorageOptions = None,
) -> pd.DataFrame:
    """Score a result's abundances against fractions that are known.

    Parameters
    ----------
    result
        A result, the path of its store or its GeoTIFF, or its abundances.
    reference
        A file or an object with one of:

        - fractions as a raster, with a layer named after each class and NaN where unknown;
        - a finer map of classes, as a raster or as polygons with a column that names them;
        - points or polygons with a column of fractions or percent for each class, as a vector file
          or a table with `lon` and `lat`, or `x` and `y`. A polygon is compared with the mean of
          its pixels, and a column `date` pairs a plot with the nearest date within 31 days;
        - for separate samples, a table whose rows are paired by their labels or their places.

        It may be on another grid and in another CRS. A pixel is then scored where 98% of it is
        known.
    classes
        For a map of codes: the class that each stands for, such as ``{1: "roof", 2: "tree"}``.
    layer
        The one to read, of a file that has several layers or sheets.
    storage_options
        Passed to the fsspec file system.

    Returns
    -------
    pandas.DataFrame
        A row for each class that the reference has. `pixels` counts what was compared, with a
        polygon as one. `bias` is the mean of the estimate less the truth. `coverage` is how often
        the 90% interval holds the truth, if the method gives one. `rmse_of_mean` is the error of
        always guessing the true mean: where `rmse` is not below it, `r2` is not above 0, and the
        map of that class says nothing.
    """
    return scores_of(paired(result, reference, classes, layer, storage_options))


def scores_of(pairs: xr.Dataset) -> pd.DataFrame:
    error = pairs["estimate"] - pairs["truth"]
    squared, variance = (error**2).mean("pixel"), pairs["truth"].var("pixel")
    covered = xr.full_like(squared, np.nan)
    if "std" in pairs:
        is_inside = abs(error) <= DEVIATIONS_TO_90 * pairs["std"]
        covered = is_inside.sum("pixel") / error.count("pixel")
    scores = {
        "pixels": error.count("pixel"),
        "rmse": squared**0.5,
        "mae": abs(error).mean("pixel"),
        "bias": error.mean("pixel"),
        "r2": 1 - squared / variance.where(variance > 0),
        "coverage": covered,
        "rmse_of_mean": variance**0.5,
    }
    return xr.Dataset(scores).to_dataframe()


def paired(
    result: Any,
    reference: Any,
    classes: Classes,
    layer: str | None,
    storage_options: StorageOptions,
) -> xr.Dataset:
    """`estimate`, `truth` and perhaps `std`, along (pixel, endmember). A polygon is one "pixel".

    Each also has its `weight`, the flat `position` of its middle, and whether it is `overcast`.
    """
    result = _as_result(result, storage_options)
    plane = [dim for dim in ("y", "x") if dim in result["abundances"].dims]
    abundances = result["abundances"].transpose(..., *plane, "endmember")
    names = [str(name) for name in abundances["endmember"].values]
    grid = abundances.isel(endmember=0, drop=True)
    truth = read_truth(reference, grid, names, classes, storage_options, layer=layer)
    where = np.unravel_index(truth.pixels, grid.shape) if grid.ndim else (None,)

    maps = {"estimate": abundances.variable}
    if "abundance_std" in result:
        maps["std"] = result["abundance_std"].variable
    if "quality" in result:
        maps["overcast"] = (flags_of(result)[0] & OVERCAST > 0).set_dims(
            {"endmember": 1, **grid.sizes}
        )
    arrays = (each.transpose(*abundances.dims).data for each in maps.values())
    picked = (
        a.vindex[*where, :] if hasattr(a, "vindex") and grid.ndim else a[where] for a in arrays
    )
    found = {
        name: pd.DataFrame(values, dtype=float).groupby(truth.plot).mean().to_numpy()
        for name, values in zip(
            maps, Scheduler.active().compute(*picked, optimise=True), strict=True
        )
    }
    overcast = found.pop("overcast", np.zeros((len(truth.fractions), 1)))[:, 0] > 0.5
    both = ~np.isnan(found["estimate"]) & ~np.isnan(truth.fractions)
    if not both.any():
        raise ValueError("The result has no data at any pixel of the reference. Check the mask.")
    found["truth"] = np.where(both, truth.fractions.astype(float), np.nan)
    middles = pd.Series(truth.pixels).groupby(truth.plot).quantile(0.5, interpolation="lower")
    of_plots = {
        "weight": truth.weight,
        "position": middles.to_numpy(int),
        "overcast": overcast,
    }
    pairs = xr.Dataset(
        {name: (("pixel", "endmember"), values) for name, values in found.items()},
        {"endmember": np.array(names, object), **{k: ("pixel", v) for k, v in of_plots.items()}},
    )
    return pairs.isel(pixel=both.any(axis=1), endmember=both.any(axis=0))


def _as_result(result: Any, storage_options: StorageOptions) -> xr.Dataset:
    if isinstance(result, str | os.PathLike):
        result = open_result(result, storage_options=storage_options)
    if isinstance(result, xr.DataArray):
        result = result.to_dataset(name="abundances")
    if (
        not isinstance(result, xr.Dataset)
        or "abundances" not in result
        or "endmember" not in {*result.dims, *result.coords}
    ):
        raise TypeError("Give a result first, with abundances along endmember, then the reference.")
    return any_result(result)
