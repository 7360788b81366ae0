"""Cubes of one map, put on one grid: coarser pixels are repeated, and tiles set side by side."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import dask.array as da
import numpy as np
import xarray as xr
from affine import Affine

from xglmm.cube.georeferencing import grid_mapping, pixel_centres
from xglmm.cube.grid import Grid

# A judgement, in pixels: how far rounding may move an edge from the grid's.
_TOLERANCE = 0.01
_REMEDY = "Put them on one grid first, with gdalbuildvrt or gdalwarp, or open each by itself."


@dataclass(frozen=True)
class Mosaic:
    """The finest grid that covers some (y, x, band) cubes."""

    shape: tuple[int, int]
    chunks: tuple[int, int]
    coords: dict[Any, Any]
    # None if the cubes all lie on it as they are.
    transform: Affine | None = None

    @classmethod
    def around(cls, cubes: Sequence[xr.DataArray]) -> Self:
        first, grids = cubes[0], list(map(Grid.declared_by, cubes))
        for cube, grid in zip(cubes, grids, strict=True):
            if grid.crs is not grids[0].crs and grid.crs != grids[0].crs:
                raise _refusal(first, cube, "are in different coordinate systems")
        if grids.count(grids[0]) == len(grids):
            coords = {k: c.variable for k, c in first.coords.items() if {"y", "x"} & set(c.dims)}
            coords |= {k: first[k].variable for k in ["spatial_ref"] if k in first.coords}
            return cls((first.sizes["y"], first.sizes["x"]), first.data.chunksize[:2], coords)

        finest = min(cubes, key=lambda cube: abs(_upright(cube, cubes).determinant))
        base = _upright(finest, cubes)
        boxes = np.array([_box(cube, base, cubes) for cube in cubes])
        (top, left), (bottom, right) = boxes[:, :, 0].min(axis=0), boxes[:, :, 1].max(axis=0)
        transform = Affine(base.a, 0, base.c + left * base.a, 0, base.e, base.f + top * base.e)
        shape = int(bottom - top), int(right - left)
        crs = first["spatial_ref"].attrs.get("crs_wkt")
        coords = pixel_centres(transform, *shape) | {"spatial_ref": grid_mapping(crs, transform)}
        return cls(shape, finest.data.chunksize[:2], coords, transform)

    def mosaic(self, tiles: Sequence[xr.DataArray]) -> da.Array:
        """The tiles' values on this grid. Where they overlap, the first that has data stands."""
        chunks = (*self.chunks, tiles[0].data.chunks[2])
        whole = np.array([(0, size) for size in self.shape])
        boxes = [_box(tile, self.transform, tiles) if self.transform else whole for tile in tiles]
        values = [self._enlarged(tile.data, box) for tile, box in zip(tiles, boxes, strict=True)]
        # Between the tiles' edges lie cells that each tile covers wholly or not at all.
        rows, columns = (np.unique(np.array([whole, *boxes])[:, axis]) for axis in (0, 1))

        def cell(span: np.ndarray) -> da.Array:
            parts = [
                array[tuple(itertools.starmap(slice, (span - box[:, :1]).tolist()))]
                for array, box in zip(values, boxes, strict=True)
                if (box[:, 0] <= span[:, 0]).all() and (span[:, 1] <= box[:, 1]).all()
            ]
            if not parts:
                shape = (*np.ptp(span, axis=1).tolist(), tiles[0].sizes["band"])
                return da.full(shape, np.nan, dtype=np.float32, chunks=chunks)
            merged = parts[0]
            for part in parts[1:]:
                merged = da.where(da.isnan(merged), part, merged)
            return merged

        strips = [
            da.concatenate([cell(np.array([ys, xs])) for xs in itertools.pairwise(columns)], axis=1)
            for ys in itertools.pairwise(rows)
        ]
        return da.concatenate(strips).rechunk(chunks, method="tasks")

    def _enlarged(self, values: da.Array, box: np.ndarray) -> da.Array:
        factors = (np.ptp(box, axis=1) // values.shape[:2]).tolist()
        if factors == [1, 1]:
            return values
        smaller = {axis: -(-self.chunks[axis] // factors[axis]) for axis in (0, 1)}
        values = values.rechunk(smaller, method="tasks")
        chunks = [tuple(size * factors[axis] for size in values.chunks[axis]) for axis in (0, 1)]
        return values.map_blocks(
            _repeated, *factors, chunks=(*chunks, values.chunks[2]), meta=values._meta
        )


def _repeated(block: np.ndarray, down: int, across: int) -> np.ndarray:
    return block.repeat(down, axis=0).repeat(across, axis=1)


def _upright(cube: xr.DataArray, among: Sequence[xr.DataArray]) -> Affine:
    transform = Grid.declared_by(cube).transform
    if transform is None or transform.b or transform.d:
        reason = "cover different ground, and the first has no upright grid"
        raise _refusal(cube, _elsewhere(cube, among), reason)
    return transform


def _box(cube: xr.DataArray, base: Affine, among: Sequence[xr.DataArray]) -> np.ndarray:
    """The start and the stop of the cube's rows, and of its columns, in the pixels of `base`."""
    own = _upright(cube, among)
    starts = np.array([(own.f - base.f) / base.e, (own.c - base.c) / base.a])
    factors, sizes = np.array([own.e / base.e, own.a / base.a]), np.array(cube.shape[:2])
    misfit = np.maximum(abs(starts - starts.round()), abs(factors - factors.round()) * sizes)
    if (misfit > _TOLERANCE).any() or (factors.round() < 1).any():
        raise _refusal(cube, _elsewhere(cube, among), "have pixels that do not line up")
    return np.column_stack([starts.round(), starts.round() + factors.round() * sizes]).astype(int)


def _elsewhere(cube: xr.DataArray, among: Sequence[xr.DataArray]) -> xr.DataArray:
    return next(one for one in among if Grid.declared_by(one) != Grid.declared_by(cube))


def _refusal(one: xr.DataArray, other: xr.DataArray, reason: str) -> ValueError:
    names = " and ".join(str(cube.encoding.get("source", "a cube")) for cube in (one, other))
    return ValueError(f"{names} {reason}. {_REMEDY}")
