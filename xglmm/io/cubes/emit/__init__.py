"""EMIT L2A: a swath in sensor geometry, and its cloud mask."""

import re
from functools import partial

import dask.array as da
import numpy as np
import xarray as xr

from xglmm._storage import redact
from xglmm.cube.blocks import Window, from_reader
from xglmm.cube.datasets import pick_variable
from xglmm.io.cubes import hdf5, netcdf
from xglmm.io.cubes.emit.placement import LOOKUP, place_on_map
from xglmm.io.cubes.request import Request

__all__ = ["place_on_map", "read", "recognises"]

_CLOUD_FLAG = re.compile(r"(cloud|cirrus|spacecraft).*flag", re.IGNORECASE)


def recognises(request: Request) -> bool:
    return hdf5.holds(request, "downtrack", "crosstrack")


def read(request: Request) -> xr.DataArray:
    cube = pick_variable(netcdf.read(request))
    if cube is None or (cube.name == "mask" and request.variable is None):
        raise ValueError(f"{request} holds no reflectance. Open the EMIT_L2A_RFL file instead.")
    cube = cube.transpose("downtrack", "crosstrack", ...)
    indexes = {dim: np.arange(cube.sizes[dim]) for dim in cube.dims[:2] if dim not in cube.coords}
    cube = cube.assign_coords(indexes).assign_attrs(format="EMIT L2A")
    mask = _mask_file(request)
    if mask is not None:
        cube = cube.copy(data=da.where(_clouds(mask, cube)[..., None], np.nan, cube.data))
    for file in (request, mask):
        if file is not None and hdf5.holds(file, *LOOKUP):
            # Attributes get written and shown; the encoding keeps a signed URL whole.
            cube.attrs["lookup_table"], cube.encoding["lookup_table"] = redact(file.url), file.url
            break
    return cube


def _mask_file(request: Request) -> Request | None:
    if request.mask_file is False:
        return None
    if request.mask_file is None:
        mask = request.beside(request.name.replace("_RFL_", "_MASK_"))
        return mask if mask.url != request.url and mask.exists() else None
    mask = request.at(request.mask_file)
    if not mask.exists():
        raise FileNotFoundError(f"The mask file {mask} does not exist.")
    return mask


def _clouds(mask: Request, cube: xr.DataArray) -> da.Array:
    if not hdf5.holds(mask, "mask", "sensor_band_parameters/mask_bands"):
        raise ValueError(f"{mask} is not an EMIT mask file. Pass mask_file=False to go without.")
    with hdf5.opened(mask) as root:
        shape = root["mask"].shape[:2]
        names = [hdf5.text(name) for name in root["sensor_band_parameters/mask_bands"][()]]
    if shape != cube.shape[:2]:
        raise ValueError(
            f"{mask} covers {shape} pixels, and the cube {cube.shape[:2]}. "
            "Pass this scene's mask as mask_file=, or False to go without."
        )
    flags = [index for index, name in enumerate(names) if _CLOUD_FLAG.search(name)]
    return from_reader(partial(_read_clouds, mask, flags), shape, bool, cube.data.chunks[:2])


def _read_clouds(mask: Request, flags: list[int], window: Window) -> np.ndarray:
    return np.any(hdf5.read_window(mask, "mask", window)[..., flags] > 0, axis=-1)
