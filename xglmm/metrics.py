"""The paper's measures of accuracy, and the matching of estimated endmembers to reference ones.

Each measure takes DataArrays with their dimensions in any order, or plain arrays in the order
``(y, x, band, endmember)``, and returns a 0-d DataArray, which is lazy if an argument is.
An entry that is NaN in either argument is left out. An argument without ``y`` and ``x`` stands
for every pixel. Labels, where both arguments have them, must be the same, in any order.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import linear_sum_assignment

from xglmm._messages import listed
from xglmm.cube.wavelengths import to_nanometres

__all__ = ["EndmemberMatch", "match_endmembers", "rmse_a", "rmse_m", "rmse_r", "sam_m", "sam_r"]

_Array = xr.DataArray | ArrayLike
_Labelled = TypeVar("_Labelled", xr.DataArray, xr.Dataset)

_SPECTRAL_DIMS = {"band", "endmember"}
_PIXEL_DIMS = [(), ("pixel",), ("y", "x")]  # of a plain array, by how many it has
# A judgement: above the rounding of float32, and far below any step between bands.
_SAME_WAVELENGTH_NM = 0.01


def rmse_a(estimate: _Array, truth: _Array) -> xr.DataArray:
    """RMSE_A, the root mean square error of abundances.

    Parameters
    ----------
    estimate, truth : xarray.DataArray or array_like
        Abundances, ``(y, x, endmember)``.

    Returns
    -------
    xarray.DataArray
        One value, over all pixels and endmembers.
    """
    return _rmse(*_pair(estimate, truth, "endmember")).rename("rmse_a")


def rmse_m(estimate: _Array, truth: _Array) -> xr.DataArray:
    """RMSE_M, the root mean square error of each pixel's endmembers.

    Parameters
    ----------
    estimate, truth : xarray.DataArray or array_like
        Endmembers, ``(y, x, band, endmember)`` or ``(band, endmember)``.

    Returns
    -------
    xarray.DataArray
        One value, over all pixels, bands and endmembers.
    """
    return _rmse(*_pair(estimate, truth, "band", "endmember")).rename("rmse_m")


def rmse_r(estimate: _Array, truth: _Array) -> xr.DataArray:
    """RMSE_R, the root mean square error of a reconstructed cube.

    Parameters
    ----------
    estimate, truth : xarray.DataArray or array_like
        Cubes, ``(y, x, band)``.

    Returns
    -------
    xarray.DataArray
        One value, over all pixels and bands.
    """
    return _rmse(*_pair(estimate, truth, "band")).rename("rmse_r")


def sam_r(estimate: _Array, truth: _Array) -> xr.DataArray:
    """SAM_R, the mean spectral angle of a reconstructed cube.

    Parameters
    ----------
    estimate, truth : xarray.DataArray or array_like
        Cubes, ``(y, x, band)``.

    Returns
    -------
    xarray.DataArray
        The angle in radians, averaged over pixels.
    """
    return _mean(_angles(*_pair(estimate, truth, "band"))).rename("sam_r")


def sam_m(estimate: _Array, truth: _Array) -> xr.DataArray:
    """SAM_M, the spectral angle of each pixel's endmembers.

    Parameters
    ----------
    estimate, truth : xarray.DataArray or array_like
        Endmembers, ``(y, x, band, endmember)`` or ``(band, endmember)``.

    Returns
    -------
    xarray.DataArray
        The angle in radians, averaged over pixels but summed over endmembers, as in the paper.
    """
    angles = _angles(*_pair(estimate, truth, "band", "endmember"))
    return _mean(angles.sum("endmember", skipna=False)).rename("sam_m")


@dataclass(frozen=True, eq=False)
class EndmemberMatch:
    """Which estimated endmember stands for each reference one.

    Attributes
    ----------
    indices : numpy.ndarray
        For each reference endmember, the position of its estimate.
    angles : xarray.DataArray
        The spectral angle of each pair in radians, under the reference's names if it has any.
    """

    indices: NDArray[np.intp]
    angles: xr.DataArray

    def apply(self, result: _Labelled) -> _Labelled:
        """Give a result the reference's order and names, dropping endmembers without a match.

        Parameters
        ----------
        result : xarray.Dataset or xarray.DataArray
            Anything with the estimated endmembers along ``endmember``.

        Returns
        -------
        xarray.Dataset or xarray.DataArray
            Of the same type, and as lazy.
        """
        ordered = result.isel(endmember=self.indices).drop_vars("endmember", errors="ignore")
        return ordered.assign_coords(self.angles.coords)


def match_endmembers(estimated: _Array, reference: _Array) -> EndmemberMatch:
    """Give each reference endmember an estimate of its own, for the least total spectral angle.

    Parameters
    ----------
    estimated, reference : xarray.DataArray or array_like
        Spectra on the same bands, ``(band, endmember)``. `estimated` may hold more of them.

    Returns
    -------
    EndmemberMatch
        ``match_endmembers(result.endmembers, reference).apply(result)`` is the result in the
        reference's order and under its names.
    """
    ours, theirs = (_labelled(spectra, ("band", "endmember")) for spectra in (estimated, reference))
    if ours.ndim > 2 or theirs.ndim > 2:
        raise ValueError("Matching takes (band, endmember) spectra. Average over the pixels first.")
    if ours.sizes["endmember"] < theirs.sizes["endmember"]:
        raise ValueError(
            f"{ours.sizes['endmember']} estimated endmembers cannot match "
            f"{theirs.sizes['endmember']} reference ones. Estimate more, or swap the arguments."
        )
    # On a dimension of their own, the candidates each meet every reference spectrum.
    candidates = ours.rename(endmember="candidate")
    angles = _angles(*_lined_up(candidates, theirs)).transpose("endmember", "candidate").values
    if np.isnan(angles).any():
        raise ValueError("Some spectra share no band that is not NaN. Drop the empty spectra.")
    rows, indices = linear_sum_assignment(angles)
    names = {"endmember": theirs.endmember.variable} if "endmember" in theirs.coords else None
    return EndmemberMatch(
        indices, xr.DataArray(angles[rows, indices], dims="endmember", coords=names, name="angle")
    )


def _pair(estimate: _Array, truth: _Array, *dims: str) -> tuple[xr.DataArray, xr.DataArray]:
    return _lined_up(_labelled(estimate, dims), _labelled(truth, dims))


def _mean(values: xr.DataArray) -> xr.DataArray:
    """The mean of what is not NaN. Of nothing it is NaN, without NumPy's warning."""
    count = values.count()
    return values.sum() / count.where(count > 0)


def _rmse(estimate: xr.DataArray, truth: xr.DataArray) -> xr.DataArray:
    return _mean((estimate - truth) ** 2) ** 0.5


def _angles(first: xr.DataArray, second: xr.DataArray) -> xr.DataArray:
    """Angles along `band`, by Kahan's formula: an arccosine loses half its digits near 0."""
    shared = first.notnull() & second.notnull()
    u, v = (_direction(spectra.where(shared, 0)) for spectra in (first, second))
    return 2 * xr.ufuncs.arctan2(_norm(u - v), _norm(u + v)).where(shared.any("band"))


def _direction(spectra: xr.DataArray) -> xr.DataArray:
    """Unit spectra. One of zeros stays so, which puts it at a right angle to any other."""
    norm = _norm(spectra)
    return spectra / norm.where(norm > 0, 1)


def _norm(spectra: xr.DataArray) -> xr.DataArray:
    return (spectra**2).sum("band", skipna=False) ** 0.5


def _labelled(values: xr.DataArray | ArrayLike, dims: tuple[str, ...]) -> xr.DataArray:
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


def _lined_up(estimate: xr.DataArray, truth: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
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
