"""Zarr, formats 2 and 3: a group as xarray writes it, or a bare array."""

from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
import zarr
from zarr.storage import FsspecStore

from xglmm.cube.blocks import Window
from xglmm.io.cubes import groups
from xglmm.io.cubes.request import Request
from xglmm.storage.location import is_remote

_MARKERS = ("zarr.json", ".zmetadata", ".zgroup", ".zarray")


def recognises(request: Request) -> bool:
    return any(map(request.holds, _MARKERS))


def read(request: Request) -> xr.Dataset:
    root, arrays = _open(request)
    if isinstance(root, zarr.Group) and all(map(_has_named_dims, arrays.values())):
        tree = xr.open_groups(
            _store(request),
            engine="zarr",
            consolidated=root.metadata.consolidated_metadata is not None,
            **groups.AS_STORED,
        )
    else:
        variables = {path: _described(request, path, array) for path, array in arrays.items()}
        tree = {"/": xr.Dataset(variables, attrs=dict(root.attrs))}

    def make_lazy(path: str, _: xr.Variable, dims: tuple[Hashable, ...]) -> xr.Variable:
        return _lazy(request, arrays[path.lstrip("/")], dims)

    return groups.assemble(request, tree, make_lazy).assign_attrs(format="Zarr")


def _store(request: Request) -> Any:
    if not is_remote(request.url):
        return request.url
    filesystem, _ = request.locate()
    fresh = {} if filesystem.dircache.use_listings_cache else {"use_listings_cache": False}
    options = fresh | dict(request.storage_options or {})
    # In older versions of fsspec, an archive raises KeyError for a file that it lacks.
    absent = (FileNotFoundError, IsADirectoryError, NotADirectoryError, KeyError)
    return FsspecStore.from_url(request.url, options, read_only=True, allowed_exceptions=absent)


def _open(request: Request) -> tuple[zarr.Array | zarr.Group, dict[str, zarr.Array]]:
    try:
        root = zarr.open(_store(request), mode="r")
        members = [("data", root)] if isinstance(root, zarr.Array) else root.members(max_depth=None)
        return root, {path: node for path, node in members if isinstance(node, zarr.Array)}
    except ValueError as error:
        # Zarr itself refuses the pickle codec.
        raise ValueError(
            f"{request} is damaged, or has a type or codec that is not read ({error}). "
            "Save it again as plain numbers."
        ) from error


def _has_named_dims(array: zarr.Array) -> bool:
    names = getattr(array.metadata, "dimension_names", None)
    return bool(names or "_ARRAY_DIMENSIONS" in array.attrs or not array.ndim)


def _described(request: Request, path: str, array: zarr.Array) -> xr.Variable:
    """An array that xarray would not open, for want of a group or of dimension names."""
    attrs: dict = dict(array.attrs)
    dims = attrs.pop("_ARRAY_DIMENSIONS", None) or getattr(array.metadata, "dimension_names", None)
    dims = dims or [f"phony_dim_{path}_{axis}" for axis in range(array.ndim)]
    return xr.Variable(dims, _lazy(request, array, dims).data if dims[1:] else array[...], attrs)


def _lazy(request: Request, array: zarr.Array, dims: Sequence[Hashable]) -> xr.Variable:
    read = partial(_read_window, request, array.path, array.metadata.zarr_format)
    return request.lazy(read, dims, array.shape, array.dtype, array.chunks)


def _read_window(request: Request, path: str, zarr_format: int, window: Window) -> np.ndarray:
    array = zarr.open_array(
        _store(request),
        path=path,
        mode="r",
        zarr_format=2 if zarr_format == 2 else 3,
    )
    return np.asarray(array[window])
