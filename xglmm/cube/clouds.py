"""The layers in which multispectral products flag clouds and their shadows."""

import re
from collections.abc import Callable

import dask.array as da
import numpy as np
import xarray as xr

# Snow and water are surfaces, and are kept.
_IS_FLAGGED: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    # Sentinel-2's classes: defective, cloud shadow, cloud of medium and high probability, cirrus.
    "scl": lambda classes: np.isin(classes, (1, 3, 8, 9, 10)),
    # Landsat's bits, from the lowest: fill, dilated cloud, cirrus, cloud, cloud shadow.
    "qa_pixel": lambda bits: bits & 0b11111 > 0,
    # HLS's: cirrus, cloud, beside a cloud or its shadow, cloud shadow.
    "fmask": lambda bits: bits & 0b1111 > 0,
    # Digital Earth Australia's classes: cloud, cloud shadow.
    "oa_fmask": lambda classes: np.isin(classes, (2, 3)),
    # MODIS's: two for the state, where 1 is cloudy and 2 is mixed, then cloud shadow.
    "sur_refl_state": lambda bits: np.isin(bits & 0b11, (1, 2)) | (bits & 0b100 > 0),
}
# PlanetScope's, once it has been reduced to whether the ground is seen.
_IS_FLAGGED["udm2"] = lambda is_seen: is_seen == 0
_IS_FLAGGED["state_1km"] = _IS_FLAGGED["sur_refl_state"]


def is_cloud_layer(name: object) -> bool:
    return _plain(name) in _IS_FLAGGED.keys() - {"udm2"}


def without_clouds(cube: xr.DataArray, layer: da.Array, name: str) -> xr.DataArray:
    """The cube with NaN where the layer of this name flags a pixel. It lacks only `band`."""
    axes = tuple(range(cube.ndim))
    layer = layer.rechunk(cube.data.chunks[:-1], method="tasks")
    flagged = layer.map_blocks(_flagged, _plain(name), meta=layer._meta.astype(bool))
    masked = da.blockwise(_masked, axes, cube.data, axes, flagged, axes[:-1], meta=cube.data._meta)
    return cube.copy(data=masked).assign_attrs(applied_mask=name)


def _plain(name: object) -> str:
    return re.sub(r"_\d+m$", "", str(name).lower())


def _flagged(layer: np.ndarray, name: str) -> np.ndarray:
    return _IS_FLAGGED[name](np.nan_to_num(layer).astype(np.int32))


def _masked(values: np.ndarray, flagged: np.ndarray) -> np.ndarray:
    return np.where(flagged[..., None], np.float32("nan"), values) if flagged.any() else values
