"""Endmembers from the cube itself: its purest spectra, or those of a library that it holds."""

from collections.abc import Hashable, Mapping
from typing import Literal

import xarray as xr
from numpy.typing import ArrayLike

from xglmm._arguments import choice, whole_number
from xglmm.cube.sampling import draw_sample, drop_empty_bands
from xglmm.cube.scene import Scene
from xglmm.extraction import METHODS, checked_count
from xglmm.fitting.endmembers import extracted, selected
from xglmm.fitting.options import Ranges, memory_in_bytes
from xglmm.library.canonical import as_library
from xglmm.scheduler import Scheduler


def extract_endmembers(
    cube: xr.DataArray | xr.Dataset,
    count: int | str | None = None,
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
        How many to find. By default, as many as there seem to be materials. "hysime" counts every
        direction in which the cube varies above its noise, which is many more in a real scene.
    method
        "vca", vertex component analysis, takes the most extreme pixels. "archetypes" takes the
        typical pure pixels of each material, which become its members.

    Returns
    -------
    xarray.DataArray
        A library (band, endmember), with each spectrum's purest pixel in `source_row` and
        `source_column`. The attribute `count_source` is "given", "hysime" or "materials".
    """
    choice("method", method, METHODS)
    count = checked_count(count)
    seed = whole_number("seed", seed, least=0)
    scene = Scene.of(cube, dims, mask, exclude_wavelengths)
    scheduler = Scheduler.active(memory_in_bytes(memory_limit))
    sample = draw_sample(scene, scheduler, seed)
    return extracted(drop_empty_bands(scene, sample), sample, count, method, scheduler)


def select_endmembers(
    cube: xr.DataArray | xr.Dataset,
    library: xr.DataArray | ArrayLike,
    *,
    background: bool | None = None,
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
    background
        Select by absorptions alone, and put the rest of the scene in an endmember "background". By
        default that is done, with a warning, if the library lacks the scene's ground.

    Returns
    -------
    xarray.DataArray
        That part of the library, the commonest first: on its own bands, or with a background on the
        cube's. The coordinate `share` is roughly the mean fraction of a pixel that each makes.
    """
    seed = whole_number("seed", seed, least=0)
    scene = Scene.of(cube, dims, mask, exclude_wavelengths)
    library = as_library(library, scene.cube.sizes["band"])
    scheduler = Scheduler.active(memory_in_bytes(memory_limit))
    return selected(scene, draw_sample(scene, scheduler, seed), library, scheduler, background)
