"""What a user says of a cube, which overrules what its file declares."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xglmm._messages import listed, misuse_of
from xglmm.cube.attributes import as_numbers
from xglmm.cube.sensors import sensor_named


@dataclass(frozen=True)
class Stated:
    """The arguments of `open_cube` of these names; None where nothing is said."""

    sensor: str | None = None
    wavelengths: Any = None
    scale: Any = None
    offset: Any = None
    nodata: Any = None
    # Whether a product's cloud layer, found among the cube's layers, is applied.
    masks_clouds: bool = False

    def __post_init__(self) -> None:
        if self.sensor is not None:
            sensor_named(self.sensor)
        for name in ("wavelengths", "scale", "offset", "nodata"):
            if (given := getattr(self, name)) is None:
                continue
            values = as_numbers(given)
            if not values.size or not (name == "nodata" or np.isfinite(values).all()):
                raise misuse_of(name, f"${name}= takes finite numbers, not {given!r}.")
            if name in ("wavelengths", "scale") and (values <= 0).any():
                raise misuse_of(name, f"${name}= takes numbers above 0, not {values.min():g}.")


def by_date_and_band(name: str, given: Any, sizes: Mapping[Hashable, int]) -> np.ndarray:
    """Argument `name` in a shape that broadcasts against a cube of these `sizes`."""
    along = {dim: size for dim, size in sizes.items() if dim not in ("y", "x")}
    if isinstance(given, xr.DataArray) and given.ndim:
        variable = given.variable.astype(float)
    elif (values := as_numbers(given)).size == 1:
        variable = xr.Variable((), values[0])
    else:
        dims = [dim for dim, size in along.items() if size == values.size]
        if len(dims) > 1:
            raise misuse_of(
                name,
                f"The {values.size} values of ${name}= could run along any of {listed(dims)}. "
                f"Name the dimension, as in xarray.DataArray(values, dims={dims[0]!r}).",
            )
        variable = xr.Variable(dims or "band", values)
    if any(along.get(dim) != size for dim, size in variable.sizes.items()):
        choices = " or ".join(f"{size} along {dim}" for dim, size in along.items())
        raise misuse_of(name, f"${name}= has {variable.size} values. Give one, or {choices}.")
    return variable.set_dims(list(sizes)).values
