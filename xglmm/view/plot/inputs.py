"""What a plot is given, checked and cut down to one slice."""

from typing import TypeVar

import numpy as np
import xarray as xr

from xglmm._messages import Message, listed, suggest
from xglmm.result.derived import any_result, is_mapped, is_signed

Data = TypeVar("Data", xr.DataArray, xr.Dataset)


def one_result(result: xr.Dataset) -> xr.Dataset:
    """That of one image."""
    result = mapped_result(result)
    return one_slice(result, result["abundances"], "endmember")


def mapped_result(result: xr.Dataset) -> xr.Dataset:
    """That of an image or a stack."""
    result = any_result(result)
    if not is_mapped(result):
        raise ValueError(
            "This plot is of an image, and the result has no y and x: it is of separate samples. "
            "See their abundances as a table, with result.abundances.to_pandas(), or against known "
            "ones, with plot_evaluation. To crop an image, select with slices."
        )
    if 0 in result.sizes.values():
        raise ValueError(
            "This plot needs abundances along y, x and endmember, and these have "
            f"{dict(result['abundances'].sizes)}. Select with slices that hold some pixels."
        )
    return result


def one_slice(data: Data, maps: xr.DataArray, layers: str) -> Data:
    """`data` without the dimensions of a stack, if it has only one slice along them."""
    stack = [dim for dim in maps.dims if dim not in ("y", "x", layers)]
    for dim in stack:
        if maps.sizes[dim] > 1:
            raise ValueError(
                f"A plot shows one slice, and there are {maps.sizes[dim]} along {dim!r}. "
                f"Choose one first, as with .isel({dim}=0)."
            )
    return data.isel(dict.fromkeys(stack, 0))


def names_of(result: xr.Dataset) -> list[str]:
    return [str(name) for name in result["endmember"].values]


def position_of(name: object, result: xr.Dataset) -> int:
    names = names_of(result)
    if str(name) not in names:
        raise ValueError(f"The result has no endmember {name!r}. {suggest(name, names)}")
    return names.index(str(name))


def good_bands(data: xr.DataArray | xr.Dataset) -> np.ndarray:
    if "good_band" in data.coords:
        return data["good_band"].values.astype(bool)
    return np.ones(data.sizes["band"], bool)


def refuse_difference(values: np.ndarray, lacks: str) -> None:
    if is_signed(values):
        raise ValueError(f"This is a difference, which has no {lacks}. Plot each date's instead.")


def not_stored(*names: str) -> ValueError:
    said = f"This plot needs one of {listed(names)}, which were not stored or not selected."
    fix = "Unmix again with $variables, or with no store."
    return ValueError(Message(said, fix, variables=[names[0]]))
