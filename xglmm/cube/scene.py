"""A user's cube with its mask applied, and the slices and bands of it that get unmixed."""

import uuid
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from xglmm.cube.canonical import as_cube, original_dims
from xglmm.cube.conform import conform
from xglmm.cube.dimensions import Dims
from xglmm.cube.samples import Samples
from xglmm.cube.usable_bands import excluded

Index = tuple[int, ...]


@dataclass(frozen=True)
class Scene:
    cube: xr.DataArray
    # The user's names for y, x and band.
    aliases: Mapping[str, Hashable]
    usable: np.ndarray
    # The bands dropped without the user asking, by reason.
    left_out: Mapping[str, np.ndarray] = field(default_factory=dict)
    # If the pixels are separate samples in one row, and no neighbours of each other.
    samples: Samples | None = None

    @classmethod
    def of(cls, data: Any, dims: Dims, mask: Any, exclude_wavelengths: Any) -> "Scene":
        samples, data = Samples.find(data, dims) or (None, data)
        cube = as_cube(data, dims)
        usable = np.ones(cube.sizes["band"], bool)
        scene = cls(cube, original_dims(data, dims), usable, samples=samples)
        if mask is not None:
            layouts = {2: ("y", "x"), 3: cube.dims[:-1] if cube.ndim == 4 else cube.dims[-3:]}
            hidden = scene.conform("mask", mask, layouts)
            hidden = hidden.chunk({dim: cube.chunksizes[dim] for dim in hidden.dims})
            scene = replace(scene, cube=cube.copy(data=cube.variable.where(hidden == 0).data))
        if exclude_wavelengths is not None:
            scene = replace(scene, usable=~excluded(cube, exclude_wavelengths))
        if "good_band" in cube.coords:
            scene = scene.without(~cube["good_band"].values, "flagged bad")
        return scene

    @property
    def stack_dims(self) -> tuple[Hashable, ...]:
        return self.cube.dims[:-3]

    @property
    def indices(self) -> list[Index]:
        """Of the slices along the extra dimensions."""
        return list(np.ndindex(self.cube.shape[:-3]))

    def describe(self, index: Index) -> str:
        """Such as "time=2024-06-01"; empty if the scene is not a stack."""
        at = zip(self.stack_dims, index, strict=True)
        return ", ".join(f"{dim}={labels_along(self.cube, dim)[i]}" for dim, i in at)

    def without(self, bands: np.ndarray, reason: str) -> "Scene":
        left_out = {**self.left_out, reason: bands & self.usable}
        return replace(self, usable=self.usable & ~bands, left_out=left_out)

    def conform(
        self,
        name: str,
        given: Any,
        unlabelled: Mapping[int, tuple[Hashable, ...]],
        axes: Mapping[Hashable, xr.DataArray] | None = None,
    ) -> xr.Variable:
        """Argument `name` on this grid. `axes` are those it may have besides the cube's."""
        own = {dim: self.cube[dim] for dim in self.cube.dims}
        if self.samples:
            return self.samples.conform(name, given, {"band": own["band"], **(axes or {})})
        return conform(name, given, {**own, **(axes or {})}, self.aliases, unlabelled)

    def planes(self, index: Index, bands: np.ndarray) -> da.Array:
        """The (band, y, x) array that the engine takes."""
        values = self.cube.data[index]
        name = f"to-planes-{uuid.uuid4().hex}"
        planes = da.blockwise(_to_planes, "byx", values, "yxb", name=name, meta=values._meta)
        return planes if np.array_equal(bands, np.arange(len(planes))) else planes[bands]


def labels_along(array: xr.DataArray, dim: Hashable) -> list[str]:
    return list(array.get_index(dim).to_flat_index().astype(str))


def _to_planes(block: np.ndarray) -> np.ndarray:
    planes = block.transpose(2, 0, 1)
    if planes.flags.c_contiguous:
        return planes
    copy = np.empty(planes.shape, planes.dtype)
    for y in range(len(block)):  # a row stays in cache while it is turned
        copy[:, y] = planes[:, y]
    return copy
