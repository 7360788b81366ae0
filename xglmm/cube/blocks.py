"""Chunks that suit a cube, and Dask arrays made of them without reading or copying."""

import itertools
import math
import uuid
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.array.core import normalize_chunks, slices_from_chunks
from dask.blockwise import blockwise
from dask.highlevelgraph import HighLevelGraph
from dask.layers import ArraySliceDep
from numpy.typing import DTypeLike

from xglmm.cube.dimensions import usual_role

Window = tuple[slice, ...]

# 64 MB as float32. A judgement: a task's memory against the number of tasks.
_CHUNK_VALUES = 16_000_000
# A file's own block beyond this is read in parts, even if that decompresses it again.
_LARGEST_BLOCK_VALUES = 4 * _CHUNK_VALUES


def strip_chunks(
    dims: Sequence[Hashable],
    shape: Sequence[int],
    block: Sequence[int] | None = None,
    files: int = 1,
) -> tuple[int, ...]:
    """Whole `block`s of the file, joined along band, then x, then y, up to 64 MB.

    So many `files` share those, if each holds some of the bands.
    """
    chunks = [max(1, min(pair)) for pair in zip(block or [1] * len(shape), shape, strict=True)]
    roles = [usual_role(dim) for dim in dims]
    if "y" in roles and (excess := math.prod(chunks) / _LARGEST_BLOCK_VALUES) > 1:
        chunks[roles.index("y")] = max(1, int(chunks[roles.index("y")] / excess))
    order = ("band", "x", "y", None) if "band" in roles else (None, "x", "y")
    for axis in sorted(range(len(shape)), key=lambda axis: order.index(roles[axis])):
        room = max(1, _CHUNK_VALUES // (files * math.prod(chunks)))
        chunks[axis] = max(1, min(shape[axis], chunks[axis] * room))
        if chunks[axis] < shape[axis]:
            break
    return tuple(chunks)


def _new_name() -> str:
    # Never the same twice: the file may have changed since a cluster last held its blocks.
    return f"read-cube-{uuid.uuid4().hex}"


def _views(values: np.ndarray, chunks: object) -> da.Array:
    sizes = normalize_chunks(chunks, values.shape, dtype=values.dtype)
    name = _new_name()
    keys = itertools.product([name], *(range(len(axis)) for axis in sizes))
    graph = dict(zip(keys, map(values.__getitem__, slices_from_chunks(sizes)), strict=True))
    return da.Array(graph, name, sizes, meta=np.empty((0,) * values.ndim, values.dtype))


def from_reader(
    read: Callable[[Window], np.ndarray], shape: Sequence[int], dtype: DTypeLike, chunks: object
) -> da.Array:
    """The array whose tasks each call `read` on their window. They are made only when needed."""
    sizes = normalize_chunks(chunks, tuple(shape), dtype=np.dtype(dtype))
    name, axes = _new_name(), tuple(range(len(shape)))
    layer = blockwise(read, name, axes, ArraySliceDep(sizes), axes, numblocks={})
    graph = HighLevelGraph.from_collections(name, layer)
    return da.Array(graph, name, sizes, meta=np.empty((0,) * len(shape), dtype))


def rechunked(cube: xr.DataArray, chunks: Mapping[str, Any]) -> xr.DataArray:
    """Like `DataArray.chunk`, which would make the wavelengths lazy too."""
    sizes = {dim: size for dim, size in chunks.items() if dim in cube.dims}
    return cube.copy(data=cube.variable.chunk(sizes).data) if sizes else cube


def chunked(variable: xr.Variable, chunks: Sequence[object]) -> xr.Variable:
    """Like `Variable.chunk`, which would copy and hash an array that is in memory."""
    if variable.chunks is None and variable._in_memory:
        return xr.Variable(variable.dims, _views(variable.values, tuple(chunks)), variable.attrs)
    sizes: dict = dict(zip(variable.dims, chunks, strict=True))
    return variable.chunk(sizes, name=_new_name())
