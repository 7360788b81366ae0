"""Endmembers from the cube itself."""

from collections.abc import Hashable, Mapping

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xglmm._checks import whole_number
from xglmm.api.options import Ranges, memory_in_bytes
from xglmm.cube.scene import Scene
from xglmm.cube.survey import Survey, drop_empty_bands
from xglmm.engine.plan import Demand, make_plan
from xglmm.engine.problem import in_strips
from xglmm.engine.scheduler import Scheduler
from xglmm.engine.workspace import Workspace
from xglmm.extraction import extract
from xglmm.library.canonical import as_library, declare_gaps

# Extraction holds float64 copies of a strip, which take about as much as this many endmembers do.
_EXTRACTION_WEIGHT = 3


def extract_endmembers(
    cube: xr.DataArray | xr.Dataset,
    count: int | None = None,
    *,
    seed: int = 0,
    dims: Mapping[str, Hashable] | None = None,
    mask: ArrayLike | None = None,
    exclude_wavelengths: Ranges | None = None,
    memory_limit: int | str | None = None,
) -> xr.DataArray:
    """Find the purest spectra of a cube, by vertex component analysis.

    Parameters
    ----------
    cube, seed, dims, mask, exclude_wavelengths, memory_limit
        As in `unmix`. The slices of a stack share one set of endmembers.
    count
        How many to find. By default HySime estimates it.

    Returns
    -------
    xarray.DataArray
        A library (band, endmember), with each spectrum's pixel in `source_row` and
        `source_column`. The attribute `count_source` is "given" or "hysime".
    """
    count = None if count is None else whole_number("count", count)
    seed = whole_number("seed", seed, least=0)
    scene = Scene.of(cube, dims, mask, exclude_wavelengths)
    scheduler = Scheduler.active(memory_in_bytes(memory_limit))
    survey = Survey.of(scene, scheduler)
    return extracted(drop_empty_bands(scene, survey), survey, count, seed, scheduler)


def extracted(
    scene: Scene, survey: Survey, count: int | None, seed: int, scheduler: Scheduler
) -> xr.DataArray:
    """The scene's purest spectra, as a library on all its bands."""
    bands, (rows, columns) = np.flatnonzero(scene.usable), scene.cube.shape[-3:-1]
    demand = Demand(len(bands), rows, columns, _EXTRACTION_WEIGHT)
    work = Workspace(make_plan(demand, scheduler.threads, scheduler.memory_per_thread), scheduler)
    indices = [index for index in scene.indices if not survey.empty()[index][bands].all()]
    cubes = [in_strips(scene.planes(index, bands), work) for index in indices]
    found = extract(cubes, count, seed=seed)

    values = np.full((len(scene.usable), found.spectra.shape[1]), np.nan)
    values[bands] = found.spectra
    coords = {name: c.variable for name, c in scene.cube.coords.items() if c.dims == ("band",)}
    coords.pop("good_band", None)
    library = as_library(declare_gaps(xr.DataArray(values, coords, ("band", "endmember"))))
    _, row, column = found.pixels.T
    return library.assign_coords(
        source_row=("endmember", row), source_column=("endmember", column)
    ).assign_attrs(endmember_source="vca", count_source="hysime" if found.estimated else "given")
