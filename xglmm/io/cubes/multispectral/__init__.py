"""Products with a file for each band: Landsat, Sentinel-2, HLS and MODIS.

Their files say little about themselves. The sensor and the band are in a file's name, and the
packing is in a metadata file of the product.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from xglmm.cube.packing import declared_packing
from xglmm.io.cubes.multispectral import landsat, names, sentinel2
from xglmm.io.cubes.request import Request

# Of HLS and MODIS, whatever the scene.
FIXED_SCALE = 1e-4
SENSORS_OF_FIXED_SCALE = ("hls-l30", "hls-s30", "modis")


def described(raster: xr.DataArray, files: Sequence[Request], stored: np.dtype) -> xr.DataArray:
    """A raster as `stored`, with what its product says of it.

    `files` is the one that holds all its bands, or else one for each.
    """
    named = [names.band_file(file.name) for file in files]
    if len(files) == raster.sizes["band"] and all(named):
        labels = [file.label for file in named if file]
        products = [_product(file, [label]) for file, label in zip(files, labels, strict=True)]
        if len(files) > 1 or products[0]:
            raster = raster.assign_coords(band=labels)
    else:
        products = [_product(files[0], [str(name) for name in raster.attrs.get("long_name", ())])]
    if not all(products):
        return raster
    attrs = {"sensor": products[0]["sensor"]} if "sensor" in products[0] else {}
    packing = {
        key: np.hstack([product.get(key, np.nan) for product in products])
        for key in ("scales", "offsets", "missing_value")
    }
    own = declared_packing(raster.transpose(..., "band"))
    # Floats have been unpacked by whoever wrote them, and a file's own packing stands.
    has_same_scale = (own.scale == 1).all() or np.allclose(own.scale, packing["scales"], atol=0)
    if stored.kind in "iu" and has_same_scale and not own.offset.any():
        attrs |= packing
    return raster.assign_attrs(attrs)


def _product(file: Request, labels: Sequence[str]) -> dict[str, Any]:
    """The sensor and the packing of these bands of a file; nothing if it is of no product."""
    if not all(map(names.is_band, labels)):
        return {}
    if (sensor := names.sensor_of(file.name)) in SENSORS_OF_FIXED_SCALE:
        return {"sensor": sensor, "scales": FIXED_SCALE} if labels else {}
    return landsat.attrs(file, labels) or sentinel2.attrs(file, labels)
