"""netCDF and plain HDF5, with or without groups; AVIRIS-3 and AVIRIS-NG products are such files."""

from collections.abc import Hashable
from functools import partial

import numpy as np
import xarray as xr

from xglmm.cube.blocks import Window
from xglmm.io.cubes import groups, hdf5
from xglmm.io.cubes.request import Request
from xglmm.storage.location import is_remote

_CLASSIC_SIGNATURES = (b"CDF\x01", b"CDF\x02")


def recognises(request: Request) -> bool:
    return request.signature.startswith((hdf5.SIGNATURE, *_CLASSIC_SIGNATURES))


def read(request: Request) -> xr.Dataset:
    if request.signature != hdf5.SIGNATURE:
        with _open_classic(request) as root:
            dataset = groups.assemble(request, {"/": root}, partial(_lazy_classic, request))
        return dataset.assign_attrs(format="netCDF-3")

    with hdf5.opened(request) as root, request.open() as file:
        tree = xr.open_groups(file, engine="h5netcdf", phony_dims="sort", **groups.AS_STORED)
        try:
            dataset = groups.assemble(
                request, tree, lambda path, _, dims: hdf5.lazy(request, root[path], dims)
            )
        finally:
            for group in tree.values():
                group.close()
        is_aviris = "reflectance/reflectance" in root and "easting" in root
        name = "netCDF-4" if "_NCProperties" in root.attrs else "HDF5"
    return dataset.assign_attrs(format="AVIRIS netCDF" if is_aviris else name)


def _open_classic(request: Request) -> xr.Dataset:
    if is_remote(request.url):
        raise ValueError(
            f"{request} is netCDF-3, which cannot be read in parts from a URL. "
            "Download it, or convert it with `nccopy -k nc4`."
        )
    try:
        return xr.open_dataset(request.url, engine="scipy", **groups.AS_STORED)
    except (ValueError, TypeError, IndexError) as error:
        raise request.damaged() from error


def _lazy_classic(
    request: Request, path: str, variable: xr.Variable, dims: tuple[Hashable, ...]
) -> xr.Variable:
    read = partial(_read_classic, request, path.lstrip("/"))
    return request.lazy(read, dims, variable.shape, variable.dtype)


def _read_classic(request: Request, name: str, window: Window) -> np.ndarray:
    with _open_classic(request) as root:
        return root[name].variable[window].values
