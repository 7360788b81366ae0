"""EMIT L2A: a swath in sensor geometry, its cloud mask, and the lookup table to its map grid."""

import re
from functools import partial

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from affine import Affine

from xglmm._messages import Message, warn
from xglmm.cube.blocks import Window, from_reader
from xglmm.cube.datasets import pick_variable
from xglmm.cube.georeferencing import grid_mapping, pixel_centres
from xglmm.io.cubes import hdf5, netcdf
from xglmm.io.cubes.request import Request, absolute
from xglmm.storage.location import StorageOptions, redact

_CLOUD_FLAG = re.compile(r"(cloud|cirrus|spacecraft).*flag", re.IGNORECASE)
# The highest version of the mask to look for: one beyond the last that is published.
_NEWEST_MASK = 3

_LOOKUP = ("location/glt_y", "location/glt_x")
# The side and the layers of a chunk of the map. A judgement: 16 MiB a task, against their number.
_TILE = 256
_LAYERS_A_TILE = 64
# The flag for no data in a result's `quality`.
_NO_DATA_FLAG = 1


def recognises(request: Request) -> bool:
    return hdf5.holds(request, "downtrack", "crosstrack")


def read(request: Request) -> xr.DataArray:
    cube = pick_variable(netcdf.read(request))
    if cube is None or (cube.name in ("mask", "obs") and request.variable is None):
        raise ValueError(f"{request} holds no reflectance. Open the EMIT_L2A_RFL file instead.")
    cube = cube.transpose("downtrack", "crosstrack", ...)
    indexes = {dim: np.arange(cube.sizes[dim]) for dim in cube.dims[:2] if dim not in cube.coords}
    cube = cube.assign_coords(indexes)
    cube.attrs["format"] = "EMIT L1B" if cube.name == "radiance" else "EMIT L2A"
    mask = _mask_file(request)
    if mask is not None:
        cube = cube.copy(data=da.where(_clouds(mask, cube)[..., None], np.nan, cube.data))
    elif request.mask_file is None and "_RFL_" in request.name:
        warn(
            f"No EMIT_L2A_MASK file lies beside {request}, so clouds are not masked. Name it with "
            "$mask_file=,",
            Message("or pass $mask_file to go without.", mask_file=False),
            mask_file=...,
        )
    for file in (request, mask):
        if file is not None and hdf5.holds(file, *_LOOKUP):
            # Attributes get written and shown; the encoding keeps a signed URL and the login.
            cube.attrs["lookup_table"] = redact(file.url)
            cube.encoding["lookup_table"] = Request(file.url, file.storage_options)
            break
    return cube


def _mask_file(request: Request) -> Request | None:
    if request.mask_file is False:
        return None
    if request.mask_file is None:
        return next((mask for mask in _usual_masks(request) if mask.exists()), None)
    mask = request.at(request.mask_file)
    if not mask.exists():
        raise FileNotFoundError(f"The mask file {mask} does not exist.")
    return mask


def _usual_masks(request: Request) -> list[Request]:
    """The newest first. The mask has become a collection of its own, with its own versions."""
    if "_RFL_" not in request.name:
        return []
    versions = [f"_MASK_{version:03}_" for version in range(_NEWEST_MASK, 0, -1)]
    names = [re.sub(r"_RFL_\d{3}_", version, request.name) for version in versions]
    names.append(request.name.replace("_RFL_", "_MASK_"))
    return [request.beside(name) for name in dict.fromkeys(names) if name != request.name]


def _clouds(mask: Request, cube: xr.DataArray) -> da.Array:
    if not hdf5.holds(mask, "mask", "sensor_band_parameters/mask_bands"):
        said = f"{mask} is not an EMIT mask file. Pass $mask_file to go without."
        raise ValueError(Message(said, mask_file=False))
    with hdf5.opened(mask) as root:
        shape = root["mask"].shape[:2]
        names = [hdf5.text(name) for name in root["sensor_band_parameters/mask_bands"][()]]
    if shape != cube.shape[:2]:
        said = f"{mask} covers {shape} pixels, and the cube {cube.shape[:2]}."
        fix = "Pass this scene's mask as $mask_file=, or False to go without."
        raise ValueError(Message(said, fix, mask_file=...))
    flags = [index for index, name in enumerate(names) if _CLOUD_FLAG.search(name)]
    read = partial(mask.reading, partial(_read_clouds, mask, flags))
    return mask.marked(from_reader(read, shape, bool, cube.data.chunks[:2]))


def _read_clouds(mask: Request, flags: list[int], window: Window) -> np.ndarray:
    return np.any(hdf5.read_window(mask, "mask", window)[..., flags] > 0, axis=-1)


def place_on_map(
    result: xr.Dataset, lookup_table: str | Request, storage_options: StorageOptions = None
) -> xr.Dataset:
    """Lazily move each variable with dimensions y and x from the swath to EMIT's map grid.

    `lookup_table` is the file with `location/glt_x` and `glt_y`: as a cube's encoding has it, with
    its login, or else its path. The `y` and `x` of `result` say which rows and columns of the swath
    it holds; the rest of the map is NaN, or in integer flags the flag for no data.
    """
    table = lookup_table
    if not isinstance(table, Request):
        table = Request(absolute(table), storage_options)
    if not hdf5.holds(table, *_LOOKUP):
        raise ValueError(f"{table} has no lookup table. Pass the EMIT reflectance or mask file.")
    with hdf5.opened(table) as root:
        height, width = root[_LOOKUP[0]].shape
        transform = Affine.from_gdal(*root.attrs["geotransform"])
        crs = hdf5.text(root.attrs["spatial_ref"])
    held = [result[axis].to_index() for axis in "yx"]
    # The table is small beside the cube, and says which part of the swath each tile needs.
    rows, columns = (at.astype(np.int32) for at in _looked_up(table, held, ()))
    tiles = [
        [_Tile(table, held, (y, x), rows[y, x], columns[y, x]) for x in _spans(width)]
        for y in _spans(height)
    ]

    on_swath = [name for name, array in result.variables.items() if {"y", "x"} & set(array.dims)]
    placed = {
        name: _placed(array.variable, tiles)
        for name, array in result.data_vars.items()
        if {"y", "x"} <= set(array.dims)
    }
    coords = pixel_centres(transform, height, width) | {"spatial_ref": grid_mapping(crs, transform)}
    return result.drop_vars(on_swath).assign_coords(coords).assign(placed)


def _looked_up(table: Request, held: list, window: Window) -> list[np.ndarray]:
    """The row and the column, among those `held`, of each pixel in a window of the map; or -1."""
    lookups = (hdf5.read_window(table, name, window) - 1 for name in _LOOKUP)
    # A new Index each time: one that two threads use first at once can miss its labels.
    return [
        pd.Index(np.array(index)).get_indexer(lookup.ravel()).reshape(lookup.shape)
        for index, lookup in zip(held, lookups, strict=True)
    ]


def _spans(size: int) -> list[slice]:
    return [slice(start, min(start + _TILE, size)) for start in range(0, size, _TILE)]


class _Tile:
    """A window of the map, and the box of the result that covers it."""

    def __init__(
        self, table: Request, held: list, window: Window, rows: np.ndarray, columns: np.ndarray
    ) -> None:
        found = (rows >= 0) & (columns >= 0)
        self.table, self.window, self.shape = table, window, found.shape
        self.box = tuple(
            slice(int(at[found].min()), int(at[found].max()) + 1)
            for at in (rows, columns)
            if found.any()
        )
        self.held = [index[span] for index, span in zip(held, self.box, strict=False)]

    def of(self, swath: da.Array) -> da.Array:
        chunks = (*((size,) for size in self.shape), *swath.chunks[2:])
        if not self.box:
            shape = self.shape + swath.shape[2:]
            return da.full(shape, _off_swath(swath.dtype), dtype=swath.dtype, chunks=chunks)
        source = swath[self.box].rechunk({0: -1, 1: -1}, method="tasks")
        return source.map_blocks(self._gather, chunks=chunks, meta=swath._meta)

    def _gather(self, source: np.ndarray) -> np.ndarray:
        rows, columns = _looked_up(self.table, self.held, self.window)
        values = source[rows, columns]
        values[(rows < 0) | (columns < 0)] = _off_swath(source.dtype)
        return values


def _off_swath(dtype: np.dtype) -> float:
    """Flags are unsigned, and a match is signed."""
    return {"u": _NO_DATA_FLAG, "i": -1}.get(dtype.kind, np.nan)


def _placed(variable: xr.Variable, tiles: list[list[_Tile]]) -> xr.Variable:
    swath = variable.transpose("y", "x", ...)
    values = da.asarray(swath.data)
    if values.dtype.kind not in "iu":
        values = values.astype(np.result_type(swath.dtype, np.float32))
    room, layers = _LAYERS_A_TILE, {}
    for axis in reversed(range(2, values.ndim)):
        layers[axis] = min(values.chunksize[axis], room)
        room = max(1, room // layers[axis])
    values = values.rechunk(layers, method="tasks")
    strips = [da.concatenate([tile.of(values) for tile in row], axis=1) for row in tiles]
    attrs = {**variable.attrs, "grid_mapping": "spatial_ref"}
    return xr.Variable(swath.dims, da.concatenate(strips), attrs).transpose(*variable.dims)
