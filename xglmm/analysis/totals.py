"""A result's maps, summed in one pass."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xglmm._wording import printable
from xglmm.cube.grid import Grid
from xglmm.kernels.screen import DOUBTFUL, OVERCAST
from xglmm.result.derived import any_result, as_image, flags_of
from xglmm.result.trust import REASONS, in_words, percent, reasons_in

PLANE = ("y", "x")
_M2_IN_KM2 = 1e6
# A judgement: where less of the ground is flagged as cloud or shadow, it is as likely white roofs.
_OVERCAST_SHARE = 0.05


def ground_maps(image: xr.Dataset, pixel_area: float | xr.Variable | None) -> xr.Dataset:
    """Lazily, the areas that each pixel adds to the sums that `ground_seen` takes."""
    abundances = image["abundances"].variable.chunk().astype(float)
    has_data = abundances.notnull().any("endmember")
    ground = xr.ones_like(has_data, float) * (1 if pixel_area is None else pixel_area)
    maps = {"ground": ground, "seen": ground * has_data, "area": ground * abundances}
    if "quality" in image:
        flags, is_spoilt = flags_of(image)
        overcast = ground * (flags & OVERCAST > 0)
        maps |= {"hidden": overcast, "hidden_area": overcast * abundances, "spoilt": is_spoilt}
    labels = {dim: image.get_index(dim) for dim in abundances.dims if dim not in PLANE}
    return xr.Dataset(maps, labels)


def ground_seen(sums: xr.Dataset) -> xr.Dataset:
    """The `ground` that was `seen`, each class's `area` in that, and what cloud has `hidden`."""
    if "hidden" not in sums or sums["spoilt"].any():
        return sums.assign(hidden=0 * sums["seen"])
    counts = sums["hidden"] >= _OVERCAST_SHARE * sums["seen"]
    return sums.assign(
        hidden=sums["hidden"] * counts,
        seen=sums["seen"] - sums["hidden"] * counts,
        area=sums["area"] - sums["hidden_area"] * counts,
    )


@dataclass(frozen=True)
class Totals:
    """`sums` is in memory, and keeps the dimensions of a stack."""

    sums: xr.Dataset
    ground: Grid
    area_unit: str

    @classmethod
    def of(cls, result: xr.Dataset) -> "Totals":
        iterations = result.get("objective")
        result = as_image(any_result(result))
        ground = Grid.of(result["abundances"])
        areas = ground.pixel_areas()
        sums: dict[Hashable, Any] = {}
        maps = ground_maps(result, areas).assign(pixels=lambda maps: maps["seen"] > 0)
        for name in {"rmse", "sam"} & set(result.data_vars):
            error = result[name].variable.chunk().astype(float)
            sums |= {name: error.sum(PLANE), f"{name}_pixels": error.notnull().sum(PLANE)}
        if iterations is not None:
            sums["iterations"] = iterations.variable.notnull().sum("iteration")
        if "quality" in result:
            flags = flags_of(result)[0]
            maps["doubtful"] = flags & DOUBTFUL > 0
            maps = maps.assign({flag.name: found for flag, found in reasons_in(flags).items()})
        totals = ground_seen(maps.sum(PLANE).assign(sums).compute())
        if "quality" in result and totals["spoilt"].any():
            totals = totals.drop_vars("doubtful")
        if areas is None:
            return cls(totals, ground, "pixels")
        if totals["seen"].max() < _M2_IN_KM2:
            return cls(totals, ground, "m²")
        return cls(totals.assign(totals[["area", "seen"]] / _M2_IN_KM2), ground, "km²")

    @property
    def stack(self) -> dict[Hashable, int]:
        return dict(self.sums["pixels"].sizes)

    def at(self, index: dict[Hashable, int]) -> "Totals":
        """Those of one slice."""
        return Totals(self.sums.isel(index), self.ground, self.area_unit)

    @property
    def shares(self) -> np.ndarray:
        """Of the ground that was seen."""
        area = self.sums["area"].sum(list(self.stack)).values
        return area / (float(self.sums["seen"].sum()) or np.nan)

    def largest(self, count: int) -> np.ndarray:
        """The positions, in order, of so many materials with the largest shares."""
        return np.sort(np.argsort(-self.shares, kind="stable")[:count])

    def materials(self) -> list[tuple[str, str, str]]:
        """Each one's name, share and area, as text. A stack's is of its best-seen ground."""
        seen = float(self.sums["seen"].max())
        areas = np.nan_to_num(self.shares) * seen
        # Three digits of the smallest area, short of showing noise in the largest.
        smallest = max(abs(areas).min(), abs(areas).max() / 1000) or 1
        decimals = max(0, 2 - int(np.floor(np.log10(smallest))))
        names = map(printable, self.sums["endmember"].values)
        shares = (f"{share:.1%}" if seen else "no data" for share in self.shares)
        sizes = (f"{area:,.{decimals}f} {self.area_unit}" for area in areas)
        return list(zip(names, shares, sizes, strict=True))

    def flagged(self, noun: str) -> str | None:
        """How many pixels, or samples, are doubtful and why; None without flags."""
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
