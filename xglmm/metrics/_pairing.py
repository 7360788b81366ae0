"""Line an estimate up with its truth, entry for entry, or say why that cannot be done."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from xglmm._messages import listed
from xglmm.cube.wavelengths import to_nanometres

_SPECTRAL_DIMS = {"band", "endmember"}
_PIXEL_DIMS = [(), ("pixel",), ("y", "x")]  # of a plain array, by how many it has
_SAME_WAVELENGTH_NM = 0.01


def labelled(values: xr.DataArray | ArrayLike, dims: tuple[str, ...]) -> xr.DataArray:
    """`values` in float64, with the spectral dimensions `dims` and no other."""
    if isinstance(values, xr.Dataset):
        raise TypeError(f"Pass one variable, not a Dataset. This one holds {listed(values)}.")
    if not isinstance(values, xr.DataArray):
        values = xr.DataArray(values)
        leading = values.ndim - len(dims)
        if not 0 <= leading < len(_PIXEL_DIMS):
            inner = ", ".join(dims)
            raise ValueError(
                f"An array of shape {values.shape} is neither (y, x, {inner}) nor ({inner}). "
                "Reshape it, or pass a DataArray."
            )
        values = xr.DataArray(values.data, dims=_PIXEL_DIMS[leading] + dims)
    if _SPECTRAL_DIMS.intersection(values.dims) != set(dims):
        raise ValueError(
            f"This takes {listed(dims)} beside the pixels' dimensions, but got "
            f"{listed(values.dims)}. Pass the right variable, or rename its dimensions."
        )
    return values.astype(np.float64)


def paired(estimate: xr.DataArray, truth: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """Both arrays in the truth's order, without the labels on which xarray would join them."""
    ours, theirs = (set(array.dims) - _SPECTRAL_DIMS for array in (estimate, truth))
    if ours and theirs and ours != theirs:
        raise ValueError(
            f"The estimate has the dimensions {listed(estimate.dims)} and the truth "
            f"{listed(truth.dims)}. Give both the same pixel dimensions, or one of them none."
        )
    for dim in truth.dims:
        if dim in estimate.dims:
            estimate = _ordered_like(estimate, truth, dim)
    _check_wavelengths(estimate, truth)
    return xr.DataArray(estimate.variable).drop_attrs(), xr.DataArray(truth.variable).drop_attrs()


def _ordered_like(estimate: xr.DataArray, truth: xr.DataArray, dim: Hashable) -> xr.DataArray:
    fix = "Pair them with match_endmembers" if dim == "endmember" else "Select the same in both"
    if estimate.sizes[dim] != truth.sizes[dim]:
        raise ValueError(
            f"Along {dim!r} the estimate has {estimate.sizes[dim]} entries and the truth "
            f"{truth.sizes[dim]}. {fix}."
        )
    ours, theirs = estimate.indexes.get(dim), truth.indexes.get(dim)
    if ours is None or theirs is None or _same_labels(ours, theirs):
        return estimate
    if ours.is_unique and theirs.is_unique and theirs.isin(ours).all():
        return estimate.isel({dim: ours.get_indexer(theirs)})
    raise ValueError(
        f"Along {dim!r} the estimate is labelled {listed(ours, 4)} and the truth "
        f"{listed(theirs, 4)}. {fix}, or use .drop_vars({dim!r}) to pair them by position."
    )


def _same_labels(ours: pd.Index, theirs: pd.Index) -> bool:
    if ours.dtype.kind == theirs.dtype.kind == "f":
        # Coordinates are rounded on their way through a file or a transform.
        rounding = max(1e-12, *(np.finfo(index.dtype).eps for index in (ours, theirs)))
        return np.allclose(ours, theirs, rtol=rounding, atol=0)
    return ours.equals(theirs)


def _check_wavelengths(estimate: xr.DataArray, truth: xr.DataArray) -> None:
    if "band" in truth.dims and "wavelength" in truth.coords and "wavelength" in estimate.coords:
        gaps = np.abs(to_nanometres(estimate.wavelength) - to_nanometres(truth.wavelength))
        if (gaps > _SAME_WAVELENGTH_NM).any():
            raise ValueError(
                f"The wavelengths differ by up to {np.nanmax(gaps):.3g} nm. Resample one array, "
                "or use .drop_vars('wavelength') to pair the bands by position."
            )
