"""EMIT L2A: a swath in sensor geometry, and its cloud mask."""

import re
from functools import partial

import dask.array as da
import numpy as np
import xarray as xr

from xglmm._messages import Message, warn
from xglmm.cube.blocks import Window, from_reader
from xglmm.cube.datasets import pick_variable
from xglmm.io.cubes import hdf5, netcdf
from xglmm.io.cubes.emit.placement import LOOKUP, place_on_map
from xglmm.io.cubes.request import Request
from xglmm.storage.location import redact

__all__ = ["place_on_map", "read", "recognises"]

_CLOUD_FLAG = re.compile(r"(cloud|cirrus|spacecraft).*flag", re.IGNORECASE)
# One beyond the last that is published.
_NEWEST_MASK = 3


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
        if file is not None and hdf5.holds(file, *LOOKUP):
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
    return from_reader(read, shape, bool, cube.data.chunks[:2])


def _read_clouds(mask: Request, flags: list[int], window: Window) -> np.ndarray:
    return np.any(hdf5.read_window(mask, "mask", window)[..., flags] > 0, axis=-1)
