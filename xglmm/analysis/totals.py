"""A result's maps, summed in one pass."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xglmm._wording import printable
from xglmm.cube.grid import Grid
from xglmm.kernels.screen import DOUBTFUL, Flag
from xglmm.result.trust import REASONS, in_words, percent

_PLANE = ("y", "x")
_M2_IN_KM2 = 1e6


def as_image(result: xr.Dataset) -> xr.Dataset:
    """A result for separate samples as one row of pixels; any other as it is."""
    dims = [dim for dim in result["abundances"].dims if dim != "endmember"]
    if {"y", "x"} <= set(dims):
        return result
    labels = [name for name, coord in result.coords.items() if coord.dims != ("endmember",)]
    maps = result.drop_vars(labels)
    maps = maps[
        [name for name, array in maps.items() if set(array.dims) - {"endmember"} == {*dims}]
    ]
    maps = maps.stack(x=dims, create_index=False) if dims and dims != ["x"] else maps
    return maps.expand_dims([dim for dim in _PLANE if dim not in maps.dims])


@dataclass(frozen=True)
class Totals:
    """`sums` is in memory, and keeps the dimensions of a stack."""

    sums: xr.Dataset
    ground: Grid
    area_unit: str

    @classmethod
    def of(cls, result: xr.Dataset) -> "Totals":
        iterations = result.get("objective")
        result = as_image(result)
        ground = Grid.of(result["abundances"])
        areas = ground.pixel_areas()
        abundances = result["abundances"].variable.chunk().astype(float)
        weighted = abundances if areas is None else abundances * areas
        has_data = abundances.notnull().any("endmember")
        sums: dict[Hashable, Any] = {"area": weighted.sum(_PLANE), "pixels": has_data.sum(_PLANE)}
        for name in {"rmse", "sam"} & set(result.data_vars):
            error = result[name].variable.chunk().astype(float)
            sums |= {name: error.sum(_PLANE), f"{name}_pixels": error.notnull().sum(_PLANE)}
        if iterations is not None:
            sums["iterations"] = iterations.variable.notnull().sum("iteration")
        if "quality" in result:
            # `where` leaves NaN beyond a mask, and a reprojection sets every bit beyond the edge.
            quality = result["quality"].variable.chunk().fillna(0).astype(np.uint8)
            quality = quality * (quality & int(Flag.NO_DATA) == 0)
            for name, flags in (("doubtful", DOUBTFUL), *((str(f.name), int(f)) for f in REASONS)):
                sums[name] = (quality & flags > 0).sum(_PLANE)
        labels = {dim: result.get_index(dim) for dim in sums["area"].dims}
        totals = xr.Dataset(sums, labels).compute()
        if areas is None:
            return cls(totals, ground, "pixels")
        if totals["area"].sum("endmember").max() < _M2_IN_KM2:
            return cls(totals, ground, "m²")
        return cls(totals.assign(area=totals["area"] / _M2_IN_KM2), ground, "km²")

    @property
    def stack(self) -> dict[Hashable, int]:
        return dict(self.sums["pixels"].sizes)

    def at(self, index: dict[Hashable, int]) -> "Totals":
        """Those of one slice."""
        return Totals(self.sums.isel(index), self.ground, self.area_unit)

    @property
    def shares(self) -> np.ndarray:
        """Of the area that has data."""
        area = self.sums["area"].sum(list(self.stack)).values
        return area / (area.sum() or np.nan)

    def largest(self, count: int) -> np.ndarray:
        """The positions, in order, of so many materials with the largest shares."""
        return np.sort(np.argsort(-self.shares, kind="stable")[:count])

    def materials(self) -> list[tuple[str, str, str]]:
        """Each one's name, share and area, as text. A stack's is the mean of slices with data."""
        slices = int((self.sums["pixels"] > 0).sum())
        areas = self.sums["area"].sum(list(self.stack)).values / max(slices, 1)
        # Three digits of the smallest area, short of showing noise in the largest.
        smallest = max(areas.min(), areas.max() / 1000) or 1
        decimals = max(0, 2 - int(np.floor(np.log10(smallest))))
        names = map(printable, self.sums["endmember"].values)
        shares = (f"{share:.1%}" if slices else "no data" for share in self.shares)
        sizes = (f"{area:,.{decimals}f} {self.area_unit}" for area in areas)
        return list(zip(names, shares, sizes, strict=True))

    def flagged(self, noun: str) -> str | None:
        """How many pixels, or samples, are doubtful and why; None without `quality`."""
        if "doubtful" not in self.sums:
            return None
        pixels = int(self.sums["pixels"].sum()) or 1
        reasons = in_words({flag: int(self.sums[flag.name].sum()) / pixels for flag in REASONS})
        if not (doubtful := int(self.sums["doubtful"].sum())):
            return f"no {noun} is doubtful ({reasons})" if reasons else f"no {noun} is flagged"
        return f"{percent(doubtful / pixels)} of the {noun}s are doubtful ({reasons})"

    def mean(self, name: str) -> float | None:
        """Of `rmse` or `sam` over the pixels; None if the result has none."""
        count = int(self.sums[f"{name}_pixels"].sum()) if name in self.sums else 0
        return float(self.sums[name].sum()) / count if count else None
