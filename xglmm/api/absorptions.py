"""Maps of a cube's absorptions, and of the library's spectra that they match."""

from collections.abc import Hashable, Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xglmm._messages import misuse, recording_warnings, warn
from xglmm._version import __version__
from xglmm._wording import warnings_as_attrs
from xglmm.cube.scene import Scene
from xglmm.engine.blas import single_threaded_blas
from xglmm.fitting.options import Ranges
from xglmm.kernels.absorptions import deepest, depths
from xglmm.library.candidates import candidates
from xglmm.library.canonical import as_library
from xglmm.library.matching import Matcher
from xglmm.result.variables import on_scene
from xglmm.run.delivery import on_its_grid, stored
from xglmm.storage.location import PathLike, StorageOptions
from xglmm.storage.reading import RESULT

_FEWEST_BANDS = 3  # two for the continuum, and one below it
_BANDS_TO_NAME = 10  # a judgement: on fewer, many minerals have the same absorptions
_BATCH = 1040  # a judgement: pixels whose products with a large library stay in cache


def absorptions(
    cube: Any,
    window: tuple[float, float],
    library: Any = None,
    *,
    dims: Mapping[str, Hashable] | None = None,
    mask: ArrayLike | None = None,
    exclude_wavelengths: Ranges | None = None,
    store: PathLike | None = None,
    overwrite: bool = False,
    storage_options: StorageOptions = None,
) -> xr.Dataset:
    """Map the deepest absorption between two wavelengths, with the continuum removed.

    Parameters
    ----------
    cube, dims, mask, exclude_wavelengths
        As in `unmix`. The cube must have wavelengths.
    window
        The lowest and the highest wavelength, in nm. (2080, 2400) holds the absorptions of clays,
        alunite and carbonates.
    library
        Spectra to match each pixel's absorptions against, on any bands and in any units.
    store, overwrite, storage_options
        As in `unmix`. Without a store, the result is lazy.

    Returns
    -------
    xarray.Dataset
        The `depth`, as a share of the continuum, and the `position` in nm. A library adds `match`,
        a position along the coordinate `endmember` or −1 for none, and the `score` of the best
        spectrum, from 0 to 1. `plot_absorptions` and `export` take it.
    """
    with recording_warnings() as said:
        scene, window = Scene.of(cube, dims, mask, exclude_wavelengths), _checked(window)
        bands = _bands_within(window, scene)
        matcher, coords, names = None, {}, ["depth", "position"]
        if library is not None:
            library = as_library(library, scene.cube.sizes["band"])
            bands, matcher = _matcher(library, scene, bands)
            coords = {name: c for name, c in library.coords.items() if c.dims == ("endmember",)}
            names += ["match", "score"]

    values = scene.cube.data[..., bands.min() : bands.max() + 1].rechunk({-1: -1})
    on_block = partial(_of_block, bands - bands.min(), scene.cube["wavelength"].values[bands])
    chunks = *values.chunks[:-1], len(names)
    planes = values.map_blocks(on_block, matcher, chunks=chunks, meta=values._meta)
    maps = {name: planes[..., at] for at, name in enumerate(names)}
    if matcher:
        maps["match"] = maps["match"].astype(np.int32)
    found = on_scene(
        scene, {n: xr.Variable(scene.cube.dims[:-1], v) for n, v in maps.items()}, coords
    )
    found.attrs = {"method": "absorptions", "between": list(window), **warnings_as_attrs(said)}
    found.attrs |= {"xglmm_version": __version__, RESULT.version_key: RESULT.version}
    found = on_its_grid(found.drop_dims("band", errors="ignore"), scene, storage_options)
    return stored(found, cube, store, overwrite, storage_options)


def _checked(window: Any) -> tuple[float, float]:
    try:
        lowest, highest = sorted(map(float, window))
    except (TypeError, ValueError):
        text = f"$window must be two wavelengths in nm, such as (2080, 2400), not {window!r}."
        raise misuse(text, window=...) from None
    return lowest, highest


def _bands_within(window: tuple[float, float], scene: Scene) -> np.ndarray:
    """The usable ones, by rising wavelength."""
    if "wavelength" not in scene.cube.coords:
        text = "Absorptions need the bands' wavelengths. Open the cube with $wavelengths=."
        raise misuse(text, wavelengths=...)
    along = scene.cube["wavelength"].values
    bands = np.flatnonzero(scene.usable & (along >= window[0]) & (along <= window[1]))
    if len(bands) < _FEWEST_BANDS:
        raise misuse(
            f"An absorption takes {_FEWEST_BANDS} usable bands, and the cube has {len(bands)} from "
            f"{window[0]:g} to {window[1]:g} nm. Its bands run from {np.nanmin(along):g} to "
            f"{np.nanmax(along):g} nm. Widen $window, and give it in nm.",
            window=...,
        )
    return bands[np.argsort(along[bands], kind="stable")]


def _matcher(library: xr.DataArray, scene: Scene, bands: np.ndarray) -> tuple[np.ndarray, Matcher]:
    """And those of the `bands` that the library covers."""
    known = candidates(library, scene.cube, np.isin(range(len(scene.usable)), bands))
    known = known.sortby("wavelength")
    along = known["wavelength"].values
    if known.sizes["band"] < _FEWEST_BANDS:
        raise ValueError("The library covers too few bands of the window. Check its wavelengths.")
    if known.sizes["band"] < len(bands):
        warn(
            f"The library covers {known.sizes['band']} of the window's {len(bands)} bands, from "
            f"{along[0]:g} to {along[-1]:g} nm. All the maps are of those bands alone.",
            kind="bands",
        )
    if known.sizes["band"] < _BANDS_TO_NAME:
        warn(
            f"On only {known.sizes['band']} bands, many minerals have the same absorptions. Do not "
            "trust the names of the matches."
        )
    endmembers = library.get_index("endmember").get_indexer(known["member_of"].values)
    minerals = library["mineral"].values[endmembers] if "mineral" in library.coords else endmembers
    return known["position"].values, Matcher.of(known.values, along, endmembers, minerals)


def _of_block(
    bands: np.ndarray, wavelengths: np.ndarray, block: np.ndarray, matcher: Matcher | None
) -> np.ndarray:
    pixels = block[..., bands].reshape(-1, len(bands))
    maps = np.empty((len(pixels), 4 if matcher else 2), np.float32)
    with single_threaded_blas():
        for first in range(0, len(pixels), _BATCH):
            found = depths(pixels[first : first + _BATCH], wavelengths)
            columns = *deepest(found, wavelengths), *(matcher(found) if matcher else ())
            maps[first : first + _BATCH] = np.transpose(columns)
    return maps.reshape(*block.shape[:-1], maps.shape[1])
