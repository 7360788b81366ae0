"""Whatever a reader returns becomes the one kind of cube that the rest of xglmm knows."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xglmm.cube import datasets
from xglmm.cube.attributes import as_numbers, named, without
from xglmm.cube.band_metadata import SPECTRAL_NAMES, label_bands, with_wavelengths
from xglmm.cube.blocks import chunked, strip_chunks
from xglmm.cube.clouds import is_cloud_layer, without_clouds
from xglmm.cube.dimensions import ROLES, Dims, find_dims
from xglmm.cube.georeferencing import georeference
from xglmm.cube.packing import PACKING_KEYS, as_unsigned, declared_packing, unpack
from xglmm.cube.sensors.labelling import band_labels, with_bands_alone, with_sensor
from xglmm.cube.stated import Stated

# What xarray notes in the encoding when it has unpacked the values.
_DECODED = ("scale_factor", "add_offset")


def as_cube(
    data: xr.DataArray | xr.Dataset, dims: Dims = None, stated: Stated | None = None
) -> xr.DataArray:
    """The canonical cube, made lazily; one that is canonical already comes back the same.

    It is Dask-backed float32 with dimensions (..., y, x, band), unpacked, with NaN for no data.
    As far as they are known it has the coordinates `wavelength` and `fwhm` in nm, `good_band`, and
    `spatial_ref`. `dims` names y, x or band where their names do not tell, and what is
    `stated` overrules what the data declares.
    """
    array = _as_array(data, dims)
    names = find_dims(array, dims)
    if not array.size:
        raise ValueError(f"The cube is empty: {dict(array.sizes)}. Check the selection.")
    stated = stated or Stated()
    stored = _arranged(array, names)
    cube = unpack(stored, stated)
    cube = label_bands(cube, names["band"], stated.wavelengths is not None or bool(stated.sensor))
    # Earth Engine and openEO hand a product's cloud layer over among its bands.
    for position, name in enumerate(band_labels(cube) if stated.masks_clouds else ()):
        if is_cloud_layer(name) and cube.sizes["band"] > 1:
            cube = without_clouds(cube, stored.data[..., position], name)
    cube = with_sensor(with_bands_alone(cube, stated.sensor), stated.sensor)
    if stated.wavelengths is not None:
        cube = with_wavelengths(cube, stated.wavelengths)
    cube = georeference(cube, names)
    cube.encoding = {
        key: encoding[key]
        for encoding in (data.encoding, array.encoding)
        for key in ("source", "lookup_table")
        if key in encoding
    }
    return cube


def original_dims(data: xr.DataArray | xr.Dataset, dims: Dims = None) -> dict[str, Hashable]:
    """The user's name for each of y, x and band."""
    if isinstance(data, xr.DataArray):
        return find_dims(data, dims)
    data = datasets.with_labels_as_coords(data)
    if (array := datasets.pick_variable(data, dims)) is not None:
        return find_dims(array, dims)
    layer = max(data.data_vars.values(), key=lambda layer: layer.ndim)
    return find_dims(layer, dims, ROLES[:2]) | {"band": "band"}


def _as_array(data: xr.DataArray | xr.Dataset, dims: Dims) -> xr.DataArray:
    if isinstance(data, xr.DataArray):
        return data
    if not isinstance(data, xr.Dataset):
        raise TypeError(
            f"A cube must be an xarray DataArray or Dataset, not {type(data).__name__}. Use "
            "xglmm.open_cube(path) for a file, or xr.DataArray(values, dims=('y', 'x', 'band'))."
        )
    dataset = datasets.with_labels_as_coords(data)
    array = datasets.pick_variable(dataset, dims)
    array = (_stacked(dataset, dims) if array is None else array).copy(deep=False)
    shared = {key: dataset.attrs[key] for key in dataset.attrs if _describes_cube(key)}
    array.attrs = shared | array.attrs
    return array


def _describes_cube(key: Hashable) -> bool:
    return str(key).lower() in (*SPECTRAL_NAMES, "crs", "crs_wkt", "spatial_ref", "transform")


def _stacked(dataset: xr.Dataset, dims: Dims) -> xr.DataArray:
    """One variable a band, each packed in its own way."""
    names = datasets.band_variables(dataset)
    dataset = dataset.drop_vars("band", errors="ignore")
    first = dataset[names[0]]
    spatial = find_dims(first, dims, ROLES[:2])
    roles = {name: role for role, name in spatial.items()}
    chunks = strip_chunks(
        [*(roles.get(dim) for dim in first.dims), "band"], (*first.shape, len(names))
    )
    layers = []
    for name in names:
        layer = dataset[name].variable.transpose(*first.dims)
        layer = layer if layer.chunks else chunked(layer, chunks[:-1])
        layers.append(
            xr.DataArray(layer.data[..., None], dims=(*first.dims, "band"), attrs=layer.attrs)
        )
        layers[-1].encoding = dataset[name].encoding

    coords: dict[Hashable, Any] = {**first.coords, "band": np.array(names, dtype=object)}
    for key in SPECTRAL_NAMES:
        values = [as_numbers(named(dataset[name].attrs, [key])) for name in names]
        if all(value.size == 1 for value in values):
            coords[key] = ("band", np.concatenate(values))
        elif key in dataset.coords and key not in coords and dataset[key].shape == (len(names),):
            coords[key] = ("band", dataset[key].values)
    stack = xr.DataArray(_still_packed(layers), coords).rename(None)
    stack.encoding = {key: first.encoding[key] for key in _DECODED if key in first.encoding}
    return stack


def _still_packed(layers: list[xr.DataArray]) -> xr.Variable:
    """Single bands as one array that declares the packing of each, to be unpacked in one go."""
    values, packings = zip(*(as_unsigned(a, declared_packing(a)) for a in layers), strict=True)
    fills = packings[0].fills
    if len({(a.dtype, *packing.fills) for a, packing in zip(values, packings, strict=True)}) > 1:
        as_stored = Stated(scale=1, offset=0)
        values, fills = tuple(unpack(layer, as_stored).data for layer in layers), fills[:0]
    bands = [
        xr.Variable(layer.dims, data, without(layer.attrs, PACKING_KEYS))
        for layer, data in zip(layers, values, strict=True)
    ]
    stack = xr.Variable.concat(bands, "band", combine_attrs="drop_conflicts")
    stack.attrs |= {
        "scales": np.concatenate([packing.scale for packing in packings]),
        "offsets": np.concatenate([packing.offset for packing in packings]),
        "nodata": fills,
    }
    return stack


def _arranged(array: xr.DataArray, names: dict[str, Hashable]) -> xr.DataArray:
    """Dask-backed, with the canonical names in the canonical order."""
    roles = {name: role for role, name in names.items()}
    if clashes := [dim for dim in array.dims if dim in ROLES and dim not in roles]:
        raise ValueError(f"dims= leaves {clashes[0]!r} as an extra dimension. Rename it first.")

    def renamed(variable: xr.Variable) -> xr.Variable:
        variable = variable.to_base_variable().copy(deep=False)
        variable.dims = tuple(roles.get(dim, dim) for dim in variable.dims)
        return variable

    values = renamed(array.variable)
    if values.chunks is None:
        preferred = array.encoding.get("preferred_chunks", {})
        block = [preferred.get(dim, 1) for dim in array.dims]
        known = [dim if dim in ROLES else None for dim in values.dims]
        values = chunked(values, strip_chunks(known, values.shape, block))
    values = values.transpose(..., *ROLES)

    coords = {}
    for name, coord in array.coords.items():
        variable = renamed(coord.variable)
        if variable.chunks and variable.ndim:
            variable = variable.chunk({dim: values.chunksizes[dim] for dim in variable.dims})
        if variable.ndim > 1:
            variable = variable.transpose(*values.dims, missing_dims="ignore")
        if name in roles:
            # If a `band` coordinate runs along the spectral dimension, that becomes the index.
            has_rival = roles[name] == "band" and "band" in array.coords and "band" not in roles
            coords[name if has_rival else roles[name]] = variable
        elif name in ("y", "x") and variable.ndim == 2:
            coords[f"{name}c"] = variable
        elif name not in ROLES or variable.dims == (name,):
            coords.setdefault(name, variable)
    cube = xr.DataArray(values, coords).rename(array.name)
    cube.encoding = array.encoding
    return cube
