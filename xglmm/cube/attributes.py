"""Attributes as readers hand them over: under any spelling, as numbers, lists or text."""

import re
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray


def plain_key(name: Hashable) -> str:
    """One spelling for "Data Ignore Value", "data_ignore_value" and the like."""
    return str(name).strip().lower().replace(" ", "_")


def named(items: Mapping[Any, Any], keys: Iterable[str]) -> list[Any]:
    """The values whose names are among `keys`, in the order of `keys`."""
    return [items[name] for key in keys for name in items if plain_key(name) == key]


def without(attrs: Mapping[Any, Any], keys: Iterable[str]) -> dict[Any, Any]:
    unwanted = set(keys)
    return {name: value for name, value in attrs.items() if plain_key(name) not in unwanted}


def as_numbers(value: Any) -> NDArray[np.float64]:
    """The numbers in a scalar, a sequence or text such as "{1, 2}"; none if it holds others."""
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if isinstance(value, str):
        value = re.findall(r"[^\s,;{}\[\]()]+", value)
    try:
        return np.array([] if value is None else value, dtype=float).ravel()
    except (TypeError, ValueError):
        return np.array([])


def for_each_band(values: np.ndarray, cube: xr.DataArray) -> np.ndarray | None:
    """A list from the attributes, matched to the cube's bands; None if it cannot be.

    Attributes do not follow a selection of bands, but rioxarray's band numbers tell which are left.
    """
    numbers = cube["band"].values
    if numbers.dtype.kind in "iu" and numbers.min() >= 1 and numbers.max() <= len(values):
        return values[numbers - 1]
    return values if len(values) == len(numbers) else None
