"""The STAC item of some GeoTIFFs that share a grid and a date."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import rasterio.warp
import xarray as xr

from xglmm.cube.grid import Grid
from xglmm.io.cog import band_names

# Where odc-stac finds the grid, the bands' types and their names.
_EXTENSIONS = ("projection/v2.0.0", "raster/v1.1.0", "eo/v1.1.0")
_COG = "image/tiff; application=geotiff; profile=cloud-optimized"
VERSION_KEY = "xglmm_version"


def stac_item(
    name: str, date: pd.Timestamp, grid: Grid, files: Mapping[str, xr.DataArray], version: str
) -> dict[str, Any]:
    """`files` has the maps of each, `as_bands`, by its path from the item."""
    assert grid.crs is not None
    x, y = grid.corners
    # Anticlockwise, as GeoJSON asks. GDAL cuts a footprint that crosses the date line.
    order = [0, 1, 3, 2, 0] if grid.placement.determinant < 0 else [0, 2, 3, 1, 0]
    outline = {"type": "Polygon", "coordinates": [[(x[at], y[at]) for at in order]]}
    crs, code = grid.crs.to_wkt(), grid.crs.to_authority(min_confidence=100)
    return {
        "type": "Feature",
        "stac_version": "1.1.0",
        "stac_extensions": [
            f"https://stac-extensions.github.io/{each}/schema.json" for each in _EXTENSIONS
        ],
        "id": name,
        "geometry": rasterio.warp.transform_geom(crs, "EPSG:4326", outline),
        "bbox": rasterio.warp.transform_bounds(crs, "EPSG:4326", min(x), min(y), max(x), max(y)),
        "properties": {
            "datetime": f"{date.isoformat()}Z",
            **({"proj:code": ":".join(code)} if code else {"proj:code": None, "proj:wkt2": crs}),
            "proj:shape": [grid.rows, grid.columns],
            "proj:transform": grid.placement[:6],
            VERSION_KEY: version,
        },
        "links": [],
        "assets": {str(maps.name): _asset(path, maps) for path, maps in files.items()},
    }


def _asset(path: str, maps: xr.DataArray) -> dict[str, Any]:
    names, band = band_names(maps), {"data_type": maps.dtype.name}
    if (nodata := maps.attrs["nodata"]) is not None:
        band["nodata"] = "nan" if np.isnan(nodata) else np.asarray(nodata).item()
    asset = {"href": f"./{path}", "type": _COG, "roles": ["data"]}
    asset |= {"title": str(maps.attrs.get("long_name", maps.name))}
    if maps.ndim > 2:
        # A class's bare name must load its abundance, and no other of its maps.
        prefix = "" if maps.name == "abundances" else f"{maps.name}_"
        return asset | {
            "raster:bands": [band] * len(names),
            "eo:bands": [{"name": prefix + name} for name in names],
        }
    return asset | {"raster:bands": [band]}
