"""Try every combination of some options of `unmix` on a scene whose abundances are known."""

import itertools
import warnings
from collections.abc import Iterable, Mapping, Set
from numbers import Real
from typing import Any, NamedTuple

import dask
import numpy as np
import xarray as xr
from dask.utils import format_bytes
from numpy.typing import ArrayLike

from xglmm._messages import Message, recording_warnings, warn
from xglmm.api import Cube, plan, unmix
from xglmm.cube.scene import Scene
from xglmm.fitting.options import memory_in_bytes
from xglmm.library.canonical import as_library
from xglmm.metrics import rmse_a
from xglmm.scheduler import Scheduler, serially

_FOR_ONE_RUN = (
    *("store", "variables", "overwrite", "zarr_format", "storage_options"),
    *("checkpoint", "checkpoint_every", "progress"),
)
_SAME_FOR_ALL = ("dims", "mask", "initial_abundances", "memory_limit")
# A judgement: another solver's abundances may overshoot 1 a little, and percentages are far beyond.
_LARGEST_FRACTION = 1.5


class _Score(NamedTuple):
    error: float
    converged: bool
    iterations: int
    warnings: list[Message]


def grid_search(
    cube: Cube,
    endmembers: xr.DataArray | ArrayLike,
    abundances: xr.DataArray | ArrayLike,
    grid: Mapping[str, Iterable[Any]],
    **options: Any,
) -> xr.Dataset:
    """Find the options of `unmix` that come closest to known abundances.

    It runs now, on the active Dask scheduler. Each candidate is one task, in one thread.

    Parameters
    ----------
    cube, endmembers
        As in `unmix`, but the endmembers must be spectra and the cube must fit in memory.
    abundances
        The truth, (y, x, endmember), with NaN where it is unknown.
    grid
        The values to try for each option, such as ``{"lambda_a": [0.001, 0.01]}``.
    **options
        Options of `unmix` that all candidates share.

    Returns
    -------
    xarray.Dataset
        `rmse_a`, `converged` and `iterations`, along one dimension for each option of `grid`.
        The attribute `best` holds the options of the candidate with the least error, the shared
        ones too: ``unmix(cube, endmembers, **search.best)`` repeats it.
    """
    axes = _axes(grid, options)
    if endmembers is None or isinstance(endmembers, Real):
        raise TypeError(
            "A search needs the spectra that the abundances stand for, not a count. Get them with "
            "extract_endmembers, and name them with metrics.match_endmembers."
        )
    combinations = itertools.product(*axes.values())
    candidates = [options | dict(zip(axes, values, strict=True)) for values in combinations]
    scheduler = Scheduler.active(memory_in_bytes(options.get("memory_limit")))
    as_task = {"progress": False, "memory_limit": scheduler.memory_per_thread}

    with recording_warnings(withheld=True), serially():  # the candidates will repeat any warning
        for candidate in candidates:
            plan(cube, endmembers, **candidate | as_task)
        scene = Scene.of(cube, options.get("dims"), None, None)
    _check_fits(scene, scheduler)
    truth = _truth(abundances, endmembers, scene)

    inputs = [dask.delayed(item, traverse=False) for item in (unprojected(cube), endmembers, truth)]
    tasks = [dask.delayed(_score)(*inputs, candidate | as_task) for candidate in candidates]
    # A run sets and restores the filters, which threads that overlap do in the wrong order.
    with warnings.catch_warnings():
        scores: tuple[_Score, ...] = scheduler.compute(*tasks)
    # A warning that only some candidates draw is about their options, and their errors show it.
    for message in scores[0].warnings:
        if message.kind != "convergence" and all(message in one.warnings for one in scores):
            warn(message)
    return _labelled(scores, axes, candidates)


def unprojected(cube: Any) -> Any:
    """The cube without EMIT's lookup table, so that its result stays on the same grid."""
    cube = cube.copy(deep=False)
    cube.attrs.pop("lookup_table", None)
    return cube


def _axes(grid: Any, options: Mapping[str, Any]) -> dict[str, list[Any]]:
    if not isinstance(grid, Mapping):
        raise TypeError(f"grid must be a dict such as {{'lambda_a': [0.001, 0.01]}}, not {grid!r}.")
    if not grid:
        raise ValueError("grid is empty. Give the values to try for at least one option.")
    for name in (*grid, *options):
        if name in _FOR_ONE_RUN:
            raise ValueError(f"A search takes no {name}. Give it to unmix, with the best options.")
    for name in grid:
        if not isinstance(name, str):
            raise TypeError(f"The keys of grid must be names of options of unmix, not {name!r}.")
        if name in options:
            raise ValueError(f"{name} is both in grid and a fixed option. Leave one out.")
        if name in _SAME_FOR_ALL:
            raise ValueError(f"{name} cannot be searched. Pass it beside the grid, as {name}=.")
    return {name: _values(name, values) for name, values in grid.items()}


def _values(name: str, given: Any) -> list[Any]:
    if isinstance(given, np.ndarray | xr.DataArray):
        given = np.asarray(given).tolist()
    if isinstance(given, str | bytes | Mapping | Set) or not isinstance(given, Iterable):
        raise TypeError(f"grid[{name!r}] must be a list of the values to try, not {given!r}.")
    values = [value.item() if isinstance(value, np.generic) else value for value in given]
    if not values:
        raise ValueError(f"grid[{name!r}] is empty. Give it at least one value, or leave it out.")
    labels = _labels(values)
    for position, label in enumerate(labels):
        if label in labels[:position]:
            raise ValueError(f"grid[{name!r}] holds {label} twice. Give each value once.")
    return values


def _labels(values: list[Any]) -> list[Any]:
    """A coordinate has one type, so None or a list among the values turns them all into text."""
    return values if all(isinstance(value, Real) for value in values) else list(map(str, values))


def _check_fits(scene: Scene, scheduler: Scheduler) -> None:
    size, share = scene.cube.nbytes, scheduler.memory_per_thread
    if size > share:
        raise MemoryError(
            Message(
                f"A search holds the cube in memory, but it takes {format_bytes(size)} and a "
                f"thread has {format_bytes(share)}. Search a part of it, or raise $memory_limit.",
                memory_limit=...,
            )
        )


def _truth(abundances: Any, endmembers: Any, scene: Scene) -> xr.DataArray:
    """The abundances on the cube's grid and in the library's order, without labels."""
    with recording_warnings(withheld=True):
        axis = as_library(endmembers, scene.cube.sizes["band"])["endmember"]
    if "endmember" not in getattr(endmembers, "coords", ()):
        axis = axis.drop_vars("endmember")
    dims = (*scene.cube.dims[:-1], "endmember")
    truth = scene.conform("abundances", abundances, {len(dims): dims}, {"endmember": axis})
    if truth.dims != dims:
        raise ValueError(f"abundances must have the dimensions {dims}, not {truth.dims}.")
    values = truth.values
    if np.isnan(values).all():
        raise ValueError("abundances are NaN everywhere. Give the truth for at least one pixel.")
    if np.nanmin(values) < 1 - _LARGEST_FRACTION or np.nanmax(values) > _LARGEST_FRACTION:
        raise ValueError(
            f"abundances run from {np.nanmin(values):g} to {np.nanmax(values):g}. "
            "Give fractions from 0 to 1, with NaN where they are unknown."
        )
    return xr.DataArray(values, dims=dims)


def _score(cube: Cube, endmembers: Any, truth: xr.DataArray, options: dict[str, Any]) -> _Score:
    with recording_warnings(withheld=True) as withheld, serially():
        result = unmix(cube, endmembers, **options)
    estimate = result["abundances"].variable.compute(scheduler="sync")
    error = float(rmse_a(xr.DataArray(estimate), truth))
    return _Score(error, bool(result.attrs["converged"]), result.sizes["iteration"], withheld)


def _labelled(
    scores: Iterable[_Score], axes: Mapping[str, list[Any]], candidates: list[dict[str, Any]]
) -> xr.Dataset:
    errors, converged, iterations, _ = zip(*scores, strict=True)
    if np.isnan(errors).all():
        raise ValueError("No pixel has both data and known abundances. Check the mask and the NaN.")
    dims, shape = tuple(axes), tuple(map(len, axes.values()))
    coords = {
        name: np.array(labels, object if isinstance(labels[0], str) else None)
        for name, labels in zip(dims, map(_labels, axes.values()), strict=True)
    }
    variables = {"rmse_a": errors, "converged": converged, "iterations": iterations}
    return xr.Dataset(
        {name: (dims, np.reshape(values, shape)) for name, values in variables.items()},
        coords,
        {"best": candidates[np.nanargmin(errors)]},
    )
