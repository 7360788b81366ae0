"""Spectra with no y and x, such as points or a series. They are solved as one row of pixels."""

import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xglmm._messages import listed
from xglmm.cube import datasets
from xglmm.cube.canonical import as_cube
from xglmm.cube.conform import conform
from xglmm.cube.dimensions import ROLES, Dims, find_dims, is_time

# Such as "665", "0.665 um", "Rrs_665", "B04" and "SR_B8A".
_BAND_TITLE = re.compile(
    r"\d+(\.\d+)? ?(nm|[uµμ]m)?|[a-z]+[ _]\d{3,4}(\.\d+)?|([a-z]{2}_)?(b|band)[ _]?\d+a?", re.I
)
_PLACE_TITLE = re.compile(
    r"[xyz]|lat\w*|lon\w*|(east|north)ing|row|col(umn)?|(\w+_|f)?id|index|year|unnamed.*", re.I
)


@dataclass(frozen=True)
class Samples:
    """The dimensions and coordinates that the spectra came with."""

    sizes: dict[Hashable, int]
    coords: xr.Coordinates

    @classmethod
    def find(cls, data: Any, dims: Dims) -> "tuple[Samples, xr.DataArray] | None":
        """If `data` is not an image: its labels, and its spectra as a (y, x, band) cube."""
        if dims and {"y", "x"} & set(dims):
            return None
        array = _as_array(data)
        if array is None or {"y", "x"} <= set(array.dims):
            return None
        if sum(not is_time(array, dim) for dim in array.dims) > 2:
            return None
        if array.ndim == 0:
            raise ValueError("One number is no spectrum. Give an array with a band dimension.")
        if "endmember" in array.dims:  # a library's spectra; the result needs that name
            array = array.drop_vars("sample", errors="ignore").rename(endmember="sample")
        band = find_dims(array, dims, ("band",))["band"]
        sizes = {dim: size for dim, size in array.sizes.items() if dim != band}
        along_band = [name for name, coord in array.coords.items() if band in coord.dims]
        samples = cls(sizes, array.drop_vars(along_band).coords)
        coords = {name: array[name].variable for name in along_band if array[name].ndim == 1}
        attrs = {key: value for key, value in array.attrs.items() if key != "lookup_table"}
        row = xr.DataArray(samples.in_a_row(array.variable), coords, attrs=attrs).rename(array.name)
        row.encoding = array.encoding
        return samples, row

    def in_a_row(self, variable: xr.Variable) -> xr.Variable:
        """From any of the samples' dimensions and others, to (y, x, others)."""
        others = {dim: size for dim, size in variable.sizes.items() if dim not in self.sizes}
        values = variable.to_base_variable().set_dims(self.sizes | others).data
        count = int(np.prod(list(self.sizes.values())))
        return xr.Variable(("y", "x", *others), values.reshape(1, count, *others.values()))

    def conform(self, name: str, given: Any, axes: Mapping[Hashable, xr.DataArray]) -> xr.Variable:
        """Argument `name` in that row. `axes` are those that it may have besides the samples'."""
        labelled = xr.DataArray(
            np.broadcast_to(0, list(self.sizes.values())), self.coords, list(self.sizes)
        )
        own = {dim: labelled[dim] for dim in self.sizes}
        unlabelled = {0: (), len(own): (*own,), len(own) + 1: (*own, list(axes)[-1])}
        if isinstance(given, pd.Series | pd.DataFrame):
            given = given.to_numpy()
        return self.in_a_row(conform(name, given, {**own, **axes}, {}, unlabelled))

    def restored(self, result: xr.Dataset) -> xr.Dataset:
        """A result of that row, with the dimensions of the input."""
        variables = {}
        for name, array in result.data_vars.items():
            variable = array.variable
            if "y" in variable.dims:
                values = variable.data[0].reshape(*self.sizes.values(), *variable.shape[2:])
                variable = xr.Variable((*self.sizes, *variable.dims[2:]), values, variable.attrs)
            variables[name] = variable
        result = xr.Dataset(variables, result.drop_dims(["y", "x"]).coords, result.attrs)
        taken = [name for name in self.coords if name in result.variables]
        return result.assign_coords(self.coords.to_dataset().drop_vars(taken).coords)


def _as_array(data: Any) -> xr.DataArray | None:
    if isinstance(data, pd.Series):
        return _from_frame(data.to_frame().T).squeeze(drop=True)
    if isinstance(data, pd.DataFrame):
        return _from_frame(data)
    if isinstance(data, xr.Dataset):
        return _from_dataset(data)
    return data if isinstance(data, xr.DataArray) else None


def _from_dataset(dataset: xr.Dataset) -> xr.DataArray | None:
    dataset = datasets.with_labels_as_coords(dataset)
    if {"y", "x"} <= set(dataset.dims) or not dataset.data_vars:
        return None
    spectra = [name for name, array in dataset.data_vars.items() if "band" in array.dims]
    if spectra:
        name = datasets.likeliest_cube(spectra)
        return None if name is None else dataset[name]
    if sum(not is_time(dataset[dim], dim) for dim in dataset.dims) > 1:
        return None
    if {"y", "x"} & set(dataset.dims):
        return None
    # A variable for each band. Laid out as an image, they are told from other layers and unpacked.
    cube = as_cube(dataset.drop_vars(["y", "x"], errors="ignore").expand_dims(["y", "x"]))
    along_band = {name: c.variable for name, c in cube.coords.items() if c.dims == ("band",)}
    stacked = xr.DataArray(cube.variable.isel(y=0, x=0), along_band, attrs=cube.attrs)
    return stacked.assign_coords(dataset.coords)


def _from_frame(frame: pd.DataFrame) -> xr.DataArray:
    """A sample a row. The columns that are no bands ride along as coordinates."""
    titles = [str(title) for title in frame.columns]
    is_band = _band_columns(frame, titles)
    index = frame.index
    dim = index.name if isinstance(index.name, str) and index.name not in ROLES else "sample"
    labels = np.array(titles, object)[is_band]
    numbers = pd.to_numeric(pd.Series(labels), errors="coerce")
    coords: dict[Hashable, Any] = {"band": numbers.to_numpy() if numbers.notna().all() else labels}
    for position in np.flatnonzero(~is_band):
        if titles[position] not in (dim, "band"):
            coords[titles[position]] = dim, frame.iloc[:, position].to_numpy()
    try:
        values = frame.loc[:, is_band].to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise TypeError(f"A band's column holds text ({error}). Make it numbers or NaN.") from None
    spectra = xr.DataArray(values, coords, (dim, "band"))
    if isinstance(index, pd.MultiIndex):
        return spectra.assign_coords(xr.Coordinates.from_pandas_multiindex(index, dim))
    return spectra.assign_coords({dim: index.to_numpy()})


def _band_columns(frame: pd.DataFrame, titles: list[str]) -> np.ndarray:
    """Those titled as bands are, if any are; or else all that hold numbers and are no places."""
    titled = np.array([bool(_BAND_TITLE.fullmatch(title.strip())) for title in titles])
    if titled.sum() > 1:
        return titled
    numeric = np.array([pd.api.types.is_numeric_dtype(kind) for kind in frame.dtypes])
    is_band = numeric & np.array([not _PLACE_TITLE.fullmatch(title) for title in titles])
    if is_band.sum() < 2:
        raise ValueError(
            f"Found no bands among the columns ({listed(titles)}). Give a row for each sample, "
            "and a column for each band, titled by its wavelength or its label."
        )
    return is_band
