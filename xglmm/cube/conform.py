"""A user's other arrays, such as a mask or a start, put on the cube's grid."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xglmm._messages import listed, misuse_of
from xglmm.cube.blocks import chunked
from xglmm.cube.dimensions import usual_role
from xglmm.cube.wavelengths import to_nanometres


def conform(
    name: str,
    given: Any,
    axes: Mapping[Hashable, xr.DataArray],
    aliases: Mapping[str, Hashable],
    unlabelled: Mapping[int, tuple[Hashable, ...]],
) -> xr.Variable:
    """The Dask-backed values of argument `name`, with dimensions among `axes` and in their order.

    `aliases` are the user's names for y, x and band. `unlabelled` has the dimensions of a plain
    array, for each number of them that it may have.
    """
    array = given if isinstance(given, xr.DataArray) else _labelled(name, given, unlabelled)
    roles = {alias: role for role, alias in aliases.items()}
    variable = array.variable.to_base_variable().copy(deep=False)
    variable.dims = tuple(
        roles.get(dim, dim if dim in axes else usual_role(dim) or dim) for dim in array.dims
    )
    for dim, role, size in zip(array.dims, variable.dims, array.shape, strict=True):
        axis = axes.get(role)
        if size == 1 and (axis is None or role == "band"):  # as rioxarray gives a single layer
            variable = variable.isel({role: 0})
        elif axis is None:
            raise misuse_of(name, f"${name} has a dimension {dim!r}. It may have {listed(axes)}.")
        elif size != axis.size:
            said = f"${name} has {size} along {dim!r}, where {axis.size} are needed."
            raise misuse_of(name, f"{said} Crop or resample it to match.")
        elif dim in array.indexes and role in axis.indexes:
            # Readers number bands in different ways, so only their names are matched.
            if role == "band" and {array[dim].dtype.kind, axis.dtype.kind} & set("iuf"):
                continue
            labels = array[dim].values
            if role in ("y", "x") and ("epsg" in array.coords or "transform" in array.attrs):
                labels = _from_corners(labels, axis.values)
            variable = variable.isel({role: _order(name, dim, labels, axis.values)})
    if variable.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold numbers, not {variable.dtype}.")
    variable = variable.transpose(*(dim for dim in axes if dim in variable.dims))
    return variable if variable.chunks else chunked(variable, ["auto"] * variable.ndim)


def along(name: str, given: Any, axis: xr.DataArray, aliases: Mapping[str, Hashable]) -> np.ndarray:
    """Argument `name`, one number or a number for each label of `axis`, as the latter."""
    values = conform(name, given, {axis.name: axis}, aliases, {0: (), 1: (axis.name,)})
    if "wavelength" in getattr(given, "coords", ()) and "wavelength" in axis.coords and values.ndim:
        own = to_nanometres(given["wavelength"].values)
        if not np.allclose(own, axis["wavelength"], rtol=0, atol=1, equal_nan=True):
            raise misuse_of(
                name, f"${name} has other wavelengths than the cube. Interpolate it to them."
            )
    return np.broadcast_to(values.values, axis.shape).astype(float)


def _labelled(name: str, given: Any, dims: Mapping[int, tuple[Hashable, ...]]) -> xr.DataArray:
    if np.ndim(given) not in dims:
        layouts = " or ".join(f"({', '.join(map(str, names))})" for names in dims.values())
        raise misuse_of(name, f"${name} must be a DataArray, or an array with the axes {layouts}.")
    if isinstance(given, pd.Series) and isinstance(given.index, pd.RangeIndex):
        given = given.to_numpy()
    return xr.DataArray(given, dims=dims[np.ndim(given)])


def _from_corners(labels: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """stackstac labels pixels by their corners, and a cube of its has been given their centres."""
    if labels.dtype.kind not in "iuf" or centres.dtype.kind != "f":
        return labels
    shift = centres.min() - labels.min()
    return (
        labels + shift if abs(shift) <= 0.51 * abs(np.diff(centres)).min(initial=np.inf) else labels
    )


def _order(name: str, dim: Hashable, labels: np.ndarray, wanted: np.ndarray) -> Any:
    """The selection that puts `labels` in the order of `wanted`."""
    if labels.dtype.kind in "iuf" and wanted.dtype.kind in "iuf":
        tolerance = 0.01 * np.abs(np.diff(wanted.astype(float))).min(initial=np.inf)
        for order in (slice(None), slice(None, None, -1)):
            if np.allclose(labels[order], wanted, rtol=0, atol=tolerance):
                return order
    elif np.array_equal(np.sort(labels), np.sort(wanted)):
        return np.argsort(labels)[np.argsort(np.argsort(wanted))]
    raise misuse_of(
        name,
        f"The labels of ${name} along {dim!r} ({listed(labels, 3)}) are not those expected "
        f"({listed(wanted, 3)}). Align it first, or pass its values to match by position.",
    )
