"""A library of classes, from the pixels under points or polygons."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from xglmm._arguments import whole_number
from xglmm._messages import Message, listed, misuse, suggest, warn
from xglmm._wording import counted
from xglmm.cube.footprints import pixels_of
from xglmm.cube.grid import Grid
from xglmm.cube.scene import Scene
from xglmm.io.vectors import open_features
from xglmm.library.measured import library_of, pixel_name
from xglmm.scheduler import Scheduler
from xglmm.spectra.pixels import usable
from xglmm.storage.location import StorageOptions

# Pixels read at first for each member wanted. A judgement: some lack data, and rereading is slow.
_SPARE = 2


def sample(
    cube: xr.DataArray | xr.Dataset,
    features: Any,
    by: str | None = None,
    *,
    whole: bool = True,
    max_members: int | None = 500,
    seed: int = 0,
    layer: str | None = None,
    dims: Mapping[str, Hashable] | None = None,
    mask: ArrayLike | None = None,
    storage_options: StorageOptions = None,
) -> xr.DataArray:
    """Make a library from the pixels under points or polygons. Only their chunks are read.

    Parameters
    ----------
    cube, dims, mask
        As in `unmix`. Every slice of a stack gives members.
    features
        A GeoDataFrame, or the path or URL of a GeoPackage, GeoJSON file or shapefile, in any CRS.
        Or a table, with the columns lon and lat, or x and y in the cube's CRS.
    by
        The column that holds each feature's class. By default each feature is a class.
    whole
        Take only pixels that are wholly inside a polygon. If False, all whose centres are.
    max_members, seed
        A class with more pixels gets so many, drawn at random. None takes all.
    layer
        The one to read, in a file that has several.
    storage_options
        Passed to fsspec for a URL.

    Returns
    -------
    xarray.DataArray
        A library (band, endmember) of each class's mean. Its pixels are its members, and the
        coordinate `pixels` counts them.
    """
    most = None if max_members is None else whole_number("max_members", max_members)
    random = np.random.default_rng(whole_number("seed", seed, least=0))
    scene = Scene.of(cube, dims, mask, None)
    features = open_features(features, storage_options, layer=layer, crs=Grid.of(scene.cube).crs)
    claims = _claims(_classes(features, by), pixels_of(features, scene.cube, whole=whole), scene)
    queues = {name: random.permutation(places) for name, places in claims.items()}
    found = _read_members(scene, queues, most)

    edges = ", or with $whole take the pixels on a polygon's edge too" * whole
    remedy = Message(f"Check the mask and where they lie{edges}.", whole=False)
    if not found:
        raise misuse("No point or polygon holds a whole pixel with data.", remedy)
    if empty := [name for name in claims if name not in found]:
        warn(f"These hold no whole pixel with data, and are left out: {listed(empty)}.", remedy)
    places, spectra = (np.concatenate(parts) for parts in zip(*found.values(), strict=True))
    counts = [len(places) for places, _ in found.values()]
    classes = np.repeat(list(found), counts)
    names = [_name(name, scene, at) for name, at in zip(classes, places, strict=True)]
    library = library_of(spectra.T, scene.cube, names, classes)
    return library.assign_coords(pixels=("endmember", counts))


def _classes(features: pd.DataFrame, by: str | None) -> list[str]:
    """Each feature's, or "" if it has none."""
    if by is None:
        return [f"feature_{number + 1}" for number in range(len(features))]
    columns = [str(name) for name in features.columns if name != features.geometry.name]
    if by not in columns:
        hint = suggest(by, columns) if columns else Message("Leave out $by=.", by=...)
        raise misuse(f"The points or polygons have no column {by!r}.", hint)
    # A column of whole numbers comes as floats if it has a blank.
    values = features[by].convert_dtypes()
    classes = ["" if pd.isna(value) else str(value).strip() for value in values]
    if not any(classes):
        raise ValueError(f"Column {by!r} is empty. Fill in each feature's class.")
    if blank := classes.count(""):
        warn(f"Column {by!r} is empty for {counted(blank, 'feature')}, which are left out.")
    return classes


def _claims(
    classes: list[str], footprints: list[tuple[np.ndarray, np.ndarray]], scene: Scene
) -> dict[str, np.ndarray]:
    """The flat (slice, row, column) of the pixels that each class has to itself."""
    rows, columns = scene.cube.shape[-3:-1]
    parts: dict[str, list[np.ndarray]] = {name: [] for name in classes if name}
    for name, (y, x) in zip(classes, footprints, strict=True):
        if name:
            parts[name].append(y * columns + x)
    claims = {name: np.unique(np.concatenate(places)) for name, places in parts.items()}
    places, owners = np.unique_counts(np.concatenate(list(claims.values())))
    if len(shared := places[owners > 1]):
        warn(f"Features of different classes share {counted(len(shared), 'pixel')}, left out.")
    slices = rows * columns * np.arange(len(scene.indices))
    return {
        name: np.add.outer(slices, np.setdiff1d(places, shared)).ravel()
        for name, places in claims.items()
    }


def _read_members(
    scene: Scene, queues: dict[str, np.ndarray], most: int | None
) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """The places and spectra of the first `most` pixels with data, for each class that has any."""
    found, scheduler = {}, Scheduler.active()
    waiting = {name: queue for name, queue in queues.items() if len(queue)}
    reach = _SPARE * most if most else max(map(len, queues.values()))
    while waiting:
        tried = [queue[:reach] for queue in waiting.values()]
        spectra = _read(scene, np.concatenate(tried), scheduler)
        parts = np.split(spectra, np.cumsum([len(places) for places in tried])[:-1])
        for name, places, values in zip(list(waiting), tried, parts, strict=True):
            kept = _complete(values, scene.usable)[:most]
            if len(kept) == most or len(places) == len(waiting[name]):
                del waiting[name]
                kept = kept[np.argsort(places[kept])]
                found[name] = places[kept], values[kept]
        reach *= 8
    return {name: found[name] for name in queues if name in found and len(found[name][0])}


def _read(scene: Scene, places: np.ndarray, scheduler: Scheduler) -> np.ndarray:
    """(pixel, band), with NaN at the bands that are flagged bad."""
    index = np.unravel_index(places, scene.cube.shape[:-1])
    (values,) = scheduler.compute(scene.cube.data.vindex[(*index, slice(None))], optimise=True)
    return np.where(scene.usable & np.isfinite(values), values, np.nan).astype(float)


def _complete(spectra: np.ndarray, bands: np.ndarray) -> np.ndarray:
    """The pixels that have every band that most have. One gap would be a gap in the class."""
    present = ~np.isnan(spectra)
    with_data = usable(spectra[:, bands & present.any(axis=0)])
    usual = 2 * present[with_data].sum(axis=0) > with_data.sum()
    return np.flatnonzero(with_data & present[:, usual].all(axis=1))


def _name(class_name: str, scene: Scene, place: int) -> str:
    *index, row, column = map(int, np.unravel_index(place, scene.cube.shape[:-1]))
    return pixel_name(class_name, row, column, scene.describe(tuple(index)))
