"""Attributes as readers hand them over: under any spelling, as numbers, lists or text."""

import re
from collections.abc import Hashable, Iterable, Mapping
from contextlib import suppress
from datetime import datetime
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

_YEAR = r"(?:19[7-9]|20\d)\d"
_DATES = {
    rf"({_YEAR})-?(\d\d)-?(\d\d)[T_]?(\d\d)[:-]?(\d\d)[:-]?(\d\d)": "%Y %m %d %H %M %S",
    rf"({_YEAR})[-_.]?(\d\d)[-_.]?(\d\d)": "%Y %m %d",
    rf"({_YEAR})(\d\d\d)T(\d\d)(\d\d)(\d\d)": "%Y %j %H %M %S",
    rf"(?:(?<=\.A)|(?<=doy))({_YEAR})(\d\d\d)": "%Y %j",
}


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


def date_in(name: str) -> np.datetime64 | None:
    """The first date in a name, which by every provider's custom is that of the acquisition."""
    found = []
    for pattern, form in _DATES.items():
        for match in re.finditer(rf"(?<!\d){pattern}(?!\d)", name):
            with suppress(ValueError):
                found.append((match.start(), datetime.strptime(" ".join(match.groups()), form)))
    return np.datetime64(min(found, key=lambda pair: pair[0])[1], "ns") if found else None
