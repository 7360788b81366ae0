"""Endmembers from the cube itself: its purest spectra, or those of a library that it holds."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Literal

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from xglmm._arguments import choice, whole_number
from xglmm.cube.sampling import draw_sample
from xglmm.cube.scene import Index, Scene
from xglmm.cube.survey import Survey, drop_empty_bands
from xglmm.engine.blas import single_threaded_blas
from xglmm.engine.plan import Demand, make_plan
from xglmm.engine.problem import in_strips
from xglmm.engine.workspace import Workspace
from xglmm.extraction import METHODS, extract
from xglmm.extraction.outliers import find_outliers
from xglmm.extraction.selection import select
from xglmm.fitting.options import Ranges, memory_in_bytes
from xglmm.library.candidates import candidates
from xglmm.library.canonical import as_library
from xglmm.library.measured import library_of, pixel_name
from xglmm.scheduler import Scheduler
from xglmm.spectra.pixels import NO_USABLE_PIXEL

# Extraction holds float64 copies of a strip, which take about as much as this many endmembers do.
_EXTRACTION_WEIGHT = 3


def extract_endmembers(
    cube: xr.DataArray | xr.Dataset,
    count: int | None = None,
    *,
    method: Literal["vca", "archetypes"] = "vca",
    seed: int = 0,
    dims: Mapping[str, Hashable] | None = None,
    mask: ArrayLike | None = None,
    exclude_wavelengths: Ranges | None = None,
    memory_limit: int | str | None = None,
) -> xr.DataArray:
    """Find a cube's endmembers among its own pixels.

    Parameters
    ----------
    cube, seed, dims, mask, exclude_wavelengths, memory_limit
        As in `unmix`. The slices of a stack share one set of endmembers.
    count
        How many to find. By default it is estimated.
    method
        "vca", vertex component analysis, takes the most extreme pixels, and HySime counts the
        directions in which the cube varies. "archetypes" takes the typical pure pixels of each
        material, which become its members, and counts materials.

    Returns
    -------
    xarray.DataArray
        A library (band, endmember), with each spectrum's purest pixel in `source_row` and
        `source_column`. The attribute `count_source` is "given", "hysime" or "materials".
    """
    choice("method", method, METHODS)
    count = None if count is None else whole_number("count", count)
    seed = whole_number("seed", seed, least=0)
    scene = Scene.of(cube, dims, mask, exclude_wavelengths)
    scheduler = Scheduler.active(memory_in_bytes(memory_limit))
    survey = Survey.of(scene, scheduler)
    return extracted(drop_empty_bands(scene, survey), survey, count, seed, scheduler, method)


def extracted(
    scene: Scene,
    survey: Survey,
    count: int | None,
    seed: int,
    scheduler: Scheduler,
    method: str = "vca",
) -> xr.DataArray:
    """The scene's purest spectra, as a library on all its bands."""
    bands = np.flatnonzero(scene.usable)
    indices = [index for index in scene.indices if not survey.empty()[index][bands].all()]
    cubes = _strips(scene, indices, bands, scheduler)
    wavelengths = _wavelengths(scene.cube.isel(band=bands))
    with single_threaded_blas():
        found = extract(cubes, count, seed=seed, method=method, wavelengths=wavelengths)

    spectra, names, classes = found.spectra, None, None
    if found.archetypes:
        spectra = np.vstack([archetype.spectra for archetype in found.archetypes]).T
        sizes = [len(archetype.spectra) for archetype in found.archetypes]
        classes = np.repeat([f"endmember_{k + 1}" for k in range(len(sizes))], sizes).tolist()
        places = np.vstack([archetype.positions for archetype in found.archetypes])
        names = [
            pixel_name(name, row, column, scene.describe(indices[at]))
            for name, (at, row, column) in zip(classes, places, strict=True)
        ]
    values = np.full((len(scene.usable), spectra.shape[1]), np.nan)
    values[bands] = spectra
    _, row, column = found.pixels.T
    counter = "hysime" if method == "vca" else "materials"
    return (
        library_of(values, scene.cube, names, classes)
        .assign_coords(source_row=("endmember", row), source_column=("endmember", column))
        .assign_attrs(endmember_source=method, count_source=counter if found.estimated else "given")
    )


def select_endmembers(
    cube: xr.DataArray | xr.Dataset,
    library: xr.DataArray | ArrayLike,
    *,
    seed: int = 0,
    dims: Mapping[str, Hashable] | None = None,
    mask: ArrayLike | None = None,
    exclude_wavelengths: Ranges | None = None,
    memory_limit: int | str | None = None,
) -> xr.DataArray:
    """Find the few spectra of a large library that a cube holds.

    Parameters
    ----------
    cube, seed, dims, mask, exclude_wavelengths, memory_limit
        As in `unmix`. The slices of a stack share one selection.
    library
        The spectra to choose from, in any units. A class is chosen, with all its members, if any
        of them is.

    Returns
    -------
    xarray.DataArray
        That part of the library, on its own bands, the commonest first. The coordinate `share` is
        the mean fraction of a pixel that each makes.
    """
    seed = whole_number("seed", seed, least=0)
    scene = Scene.of(cube, dims, mask, exclude_wavelengths)
    library = as_library(library, scene.cube.sizes["band"])
    return selected(scene, library, seed, Scheduler.active(memory_in_bytes(memory_limit)))


def selected(scene: Scene, library: xr.DataArray, seed: int, scheduler: Scheduler) -> xr.DataArray:
    """The part of a canonical library that the scene holds, in its own units, with `share`.

    It needs no survey, and does not itself say that a selection was made.
    """
    sample = draw_sample(scene, scheduler, seed)
    pixels = sample.image[:, sample.valid].T
    if not len(pixels):
        raise ValueError(NO_USABLE_PIXEL)
    # A fill such as EMIT's −0.01 is no measurement.
    with_data = (pixels > 0).any(axis=0) & (np.isnan(pixels).mean(axis=0) < 0.5)
    spectra = candidates(library, scene.cube, scene.usable & (with_data | ~with_data.any()))
    bands = spectra["position"].values
    everywhere = sample.scene_pixels * len(scene.indices)
    weights = np.full(len(pixels), everywhere / len(pixels))
    pixels = pixels[:, bands]
    if weights[0] > 1:
        cubes = _strips(scene, scene.indices, bands, scheduler)
        outliers = find_outliers(cubes, pixels, spectra.values)
        pixels, weights = np.vstack([pixels, outliers]), np.append(weights, np.ones(len(outliers)))
    with single_threaded_blas():
        found = select(pixels, spectra.values, _wavelengths(spectra), weights=weights, seed=seed)

    by_member = pd.Series(found.shares, spectra["member_of"].values[found.positions])
    shares = by_member.groupby(level=0).sum().sort_values(ascending=False, kind="stable")
    chosen = library.isel(endmember=library.get_index("endmember").get_indexer(shares.index))
    return chosen.assign_coords(share=("endmember", shares.to_numpy()))


def _strips(
    scene: Scene, indices: Sequence[Index], bands: np.ndarray, scheduler: Scheduler
) -> list[da.Array]:
    """These slices as (band, y, x), in strips that fit in memory."""
    rows, columns = scene.cube.shape[-3:-1]
    demand = Demand(len(bands), rows, columns, _EXTRACTION_WEIGHT)
    work = Workspace(make_plan(demand, scheduler.threads, scheduler.memory_per_thread), scheduler)
    return [in_strips(scene.planes(index, bands), work) for index in indices]


def _wavelengths(spectra: xr.DataArray) -> np.ndarray | None:
    known = "wavelength" in spectra.coords and np.isfinite(spectra["wavelength"].values).all()
    return spectra["wavelength"].values if known else None
