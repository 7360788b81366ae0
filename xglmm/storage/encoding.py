"""A Dataset as the files of a Zarr group, made in memory by xarray."""

import json
import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

import dask.array as da
import numcodecs
import numpy as np
import pandas as pd
import xarray as xr
from zarr.codecs import ZstdCodec
from zarr.storage import MemoryStore

from xglmm.storage.chunks import Checksums, checksum, is_document

COMPLETE_KEY = "xglmm_complete"
# At the root: the checksum of each array's record. In each array: the checksums of its chunks.
RECORDS_KEY = "xglmm_records"
RECORD = "xglmm-checksums"
CHUNK_SIDE = 512
# What a chunk of whole numbers that was never written stands for, if not 0.
_FILL_VALUES = {"quality": 1}

Chunks = Mapping[str, tuple[int, ...]]


@dataclass
class Encoded:
    """One array. Its keys are relative to its folder."""

    documents: dict[str, bytes]
    # The chunks that are still to be written, and the checksums of all that it has.
    chunks: dict[str, bytes] = field(default_factory=dict)
    checksums: Checksums = field(default_factory=dict)


def fill_value(name: Hashable, dtype: np.dtype) -> float:
    return np.nan if dtype.kind == "f" else _FILL_VALUES.get(str(name), 0)


def storable(dataset: xr.Dataset) -> xr.Dataset:
    """With no inherited encoding, attributes that are JSON, and values that Zarr has a type for."""
    fresh = {_key(name): _storable(variable) for name, variable in dataset.variables.items()}
    coords = {_key(name): fresh.pop(_key(name)) for name in dataset.coords}
    return xr.Dataset(fresh, coords, plain_attributes(dataset.attrs))


def plain_attributes(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    return {str(key): _plain(value) for key, value in attrs.items() if key != "_FillValue"}


def encode(
    dataset: xr.Dataset, chunks: Chunks, zarr_format: int
) -> tuple[dict[str, Any], dict[str, Encoded]]:
    """The root's attributes, and the arrays. Those named in `chunks` get their metadata only."""
    variables = {}
    for name, variable in dataset.variables.items():
        if name in chunks:
            values = da.empty(variable.shape, dtype=variable.dtype, chunks=-1, name=f"no-{name}")
        else:
            values = variable.values
        encoding = _encoding(name, variable, chunks.get(str(name)), zarr_format)
        variables[name] = xr.Variable(variable.dims, values, variable.attrs, encoding)
    coords = {name: variables.pop(name) for name in dataset.coords}
    buffers: dict[str, Any] = {}
    xr.Dataset(variables, coords, dataset.attrs).to_zarr(
        MemoryStore(buffers),  # type: ignore[call-overload]
        zarr_format=zarr_format,
        consolidated=False,
        compute=False,
        safe_chunks=False,
    )
    arrays = {str(name): Encoded({}) for name in dataset.variables}
    for path, buffer in buffers.items():
        name, _, key = path.partition("/")
        if key and is_document(key):
            arrays[name].documents[key] = buffer.to_bytes()
        elif key:
            arrays[name].chunks[key] = buffer.to_bytes()
            arrays[name].checksums[key] = checksum(arrays[name].chunks[key])
    root = json.loads(buffers["zarr.json" if zarr_format == 3 else ".zattrs"].to_bytes())
    return root["attributes"] if zarr_format == 3 else root, arrays


def group_files(
    attrs: Mapping[str, Any], arrays: Mapping[str, Encoded], zarr_format: int
) -> dict[str, bytes]:
    """All that makes a whole group of the chunks that are written already."""
    files: dict[str, bytes] = {}
    documents: dict[str, Any] = {}
    records = {}
    for name, array in arrays.items():
        record = json.dumps(array.checksums, sort_keys=True).encode()
        records[name] = checksum(record)
        own = {**array.documents, **array.chunks, RECORD: record}
        files |= {f"{name}/{key}": content for key, content in own.items()}
        documents |= {f"{name}/{key}": json.loads(text) for key, text in array.documents.items()}
    # A number and text, because netCDF has neither booleans nor mappings.
    attrs = {**attrs, COMPLETE_KEY: 1, RECORDS_KEY: json.dumps(records, sort_keys=True)}
    # The metadata is consolidated, or a plain `open_zarr` would warn on every read.
    root: dict[str, Any]
    if zarr_format == 3:
        members = {key.partition("/")[0]: document for key, document in documents.items()}
        inline = {"kind": "inline", "must_understand": False, "metadata": members}
        group = {"zarr_format": 3, "node_type": "group", "attributes": attrs}
        root = {"zarr.json": {**group, "consolidated_metadata": inline}}
    else:
        root = {".zgroup": {"zarr_format": 2}, ".zattrs": attrs}
        root[".zmetadata"] = {"metadata": root | documents, "zarr_consolidated_format": 1}
    return files | {key: json.dumps(value, indent=1).encode() for key, value in root.items()}


def _encoding(
    name: Hashable, variable: xr.Variable, chunks: tuple[int, ...] | None, zarr_format: int
) -> dict[str, Any]:
    # With Zstandard's own checksum, any Zarr reader notices a damaged chunk.
    codec = ZstdCodec if zarr_format == 3 else numcodecs.Zstd
    # Noisy floats hardly compress. This level finds the runs of NaN, at a sixth of the usual cost.
    level = -5 if variable.dtype.kind == "f" else 1
    encoding: dict[str, Any] = {"compressors": (codec(level=level, checksum=True),)}
    if chunks is None and {"y", "x"} <= set(variable.dims):
        chunks = tuple(map(min, variable.shape, finest_chunks(variable)))
    if chunks:
        encoding["chunks"] = chunks
    # In Zarr 2, xarray would take a fill value for "no data", and turn the flags into floats.
    if zarr_format == 3 and name in _FILL_VALUES:
        encoding["fill_value"] = _FILL_VALUES[str(name)]
    return encoding


def finest_chunks(variable: xr.Variable) -> list[int]:
    """Tiles of one slice of a stack, whole along the rest."""
    dims, is_map = variable.dims, {"y", "x"} <= set(variable.dims)
    stack = dims[: min(dims.index("y"), dims.index("x"))] if is_map else ()
    return [
        CHUNK_SIDE if dim in ("y", "x") else 1 if dim in stack else max(size, 1)
        for dim, size in variable.sizes.items()
    ]


def _storable(variable: xr.Variable) -> xr.Variable:
    stays_lazy = variable.chunks and variable.dtype.kind in "fiub"
    values = variable.data if stays_lazy else _plain_values(np.asarray(variable.values))
    return xr.Variable(tuple(map(_key, variable.dims)), values, plain_attributes(variable.attrs))


def _key(name: Hashable) -> str:
    """A variable's name is that of its folder, so it must not lead to another, or be hidden."""
    return re.sub(r"[/\\]|^\.", "_", str(name))


def _plain_values(values: np.ndarray) -> np.ndarray:
    """Numbers, dates or text. A time zone becomes UTC, and what Zarr has no type for, text."""
    if values.dtype.kind not in "OUST":
        return values
    if values.size and all(isinstance(value, pd.Timestamp) for value in values.flat):
        times = pd.to_datetime(values.ravel(), utc=True).tz_convert(None)
        return times.to_numpy().reshape(values.shape)
    if values.size and all(hasattr(value, "calendar") for value in values.flat):
        return values
    return np.vectorize(str, [object])(values.astype(str) if values.dtype.kind == "S" else values)


def _plain(value: Any) -> Any:
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    if isinstance(value, bool):
        return int(value)  # netCDF has no booleans
    is_json = isinstance(value, str | int) or (isinstance(value, float) and np.isfinite(value))
    return value if is_json else str(value)
