"""A result against reference data."""

import os
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xglmm.io.truth import read_truth
from xglmm.io.truth.plots import Classes
from xglmm.scheduler import Scheduler
from xglmm.storage.location import StorageOptions
from xglmm.storage.reading import open_result

_DEVIATIONS_TO_90 = 1.645  # the normal distribution's 95th percentile


def evaluate(
    result: Any, reference: Any, *, classes: Classes = None, storage_options: StorageOptions = None
) -> pd.DataFrame:
    """Score a result's abundances against fractions that are known.

    Parameters
    ----------
    result
        A result, the path of its store, or its abundances.
    reference
        A file or an object with one of:

        - fractions as a raster, with a layer named after each class and NaN where unknown;
        - a finer map of classes, as a raster or as polygons with a column that names them;
        - points or polygons with a column of fractions for each class. A polygon is compared with
          the mean of its pixels, and a column `date` chooses among the slices of a stack;
        - for separate samples, a table with a row for each.

        It may be on another grid and in another CRS. A pixel is then scored where 98% of it is
        known.
    classes
        For a map of codes: the class that each stands for, such as ``{1: "roof", 2: "tree"}``.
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
    return scores_of(paired(result, reference, classes=classes, storage_options=storage_options))


def scores_of(pairs: xr.Dataset) -> pd.DataFrame:
    error = pairs["estimate"] - pairs["truth"]
    squared, variance = (error**2).mean("pixel"), pairs["truth"].var("pixel")
    covered = xr.full_like(squared, np.nan)
    if "std" in pairs:
        is_inside = abs(error) <= _DEVIATIONS_TO_90 * pairs["std"]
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
    result: Any, reference: Any, *, classes: Classes = None, storage_options: StorageOptions = None
) -> xr.Dataset:
    """`estimate`, `truth` and perhaps `std`, along (pixel, endmember), wherever both are known."""
    result = _as_result(result, storage_options)
    plane = [dim for dim in ("y", "x") if dim in result["abundances"].dims]
    abundances = result["abundances"].transpose(..., *plane, "endmember")
    names = [str(name) for name in abundances["endmember"].values]
    grid = abundances.isel(endmember=0, drop=True)
    truth = read_truth(reference, grid, names, classes, storage_options)
    where = np.unravel_index(truth.pixels, grid.shape) if grid.ndim else (None,)

    def by_plot(maps: xr.DataArray) -> np.ndarray:
        values = maps.transpose(*abundances.dims).data
        if maps.chunks is None:
            values = values[where]
        else:
            values = values.vindex[*where, :] if grid.ndim else values[where]
            (values,) = Scheduler.active().compute(values, optimise=True)
        return pd.DataFrame(values, dtype=float).groupby(truth.plot).mean().to_numpy()

    found = {"estimate": by_plot(abundances), "truth": truth.fractions.astype(float)}
    if "abundance_std" in result:
        found["std"] = by_plot(result["abundance_std"])
    both = ~np.isnan(found["estimate"]) & ~np.isnan(found["truth"])
    if not both.any():
        raise ValueError("The result has no data at any pixel of the reference. Check the mask.")
    pairs = xr.Dataset(
        {name: (("pixel", "endmember"), np.where(both, a, np.nan)) for name, a in found.items()},
        {"endmember": np.array(names, object)},
    )
    return pairs.isel(pixel=both.any(axis=1), endmember=both.any(axis=0))


def _as_result(result: Any, storage_options: StorageOptions) -> xr.Dataset:
    if isinstance(result, str | os.PathLike):
        return open_result(result, storage_options=storage_options)
    if isinstance(result, xr.DataArray):
        result = result.to_dataset(name="abundances")
    abundances = result.get("abundances") if isinstance(result, xr.Dataset) else None
    if "endmember" not in getattr(abundances, "dims", ()):
        raise TypeError("Give a result first, with abundances along endmember, then the reference.")
    return result
