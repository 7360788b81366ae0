"""Abundances as a Cloud-Optimized GeoTIFF, a band for each material."""

import os
import tempfile
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import rasterio
import rasterio.shutil
import xarray as xr
from rasterio.errors import NotGeoreferencedWarning, RasterioIOError
from rasterio.windows import Window

from xglmm._storage import Location, PathLike, StorageOptions, explaining_full_disk, locate
from xglmm.cube.grid import georeference
from xglmm.cube.scene import labels_along
from xglmm.engine.scheduler import Scheduler
from xglmm.io.results import FORMAT_VERSION, VERSION_KEY

_TILE = 512
_VALUES_AT_ONCE = 2**25


def export(result: xr.Dataset, path: PathLike, overwrite: bool, options: StorageOptions) -> None:
    if "abundances" not in result or not {"y", "x", "endmember"} <= set(result["abundances"].dims):
        raise ValueError(
            "A GeoTIFF is made from a result's abundances (y, x, endmember). To select one "
            "endmember, pass its name in a list."
        )
    GeoTiff(Location.of(path, options), overwrite).write(result, Scheduler.active())


@dataclass(frozen=True)
class GeoTiff:
    """A destination. This process writes the file, a strip of the maps at a time."""

    place: Location
    overwrite: bool

    def claim(self, scheduler: Scheduler) -> None:
        self.check_replaceable()
        self._workshop().cleanup()

    def check_replaceable(self) -> None:
        if not self.place.exists():
            return
        if not self.is_ours():
            raise FileExistsError(
                f"{self.place} exists and was not written by xglmm, so it is never replaced. "
                "Choose another path."
            )
        if not self.overwrite:
            raise FileExistsError(
                f"{self.place} exists. Pass overwrite=True to replace it, or choose another path."
            )

    def write(self, result: xr.Dataset, scheduler: Scheduler) -> None:
        self.check_replaceable()
        with (
            explaining_full_disk(self.place, "Free some space."),
            self._workshop() as folder,
            warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning),
        ):
            plain, final = Path(folder, "plain.tif"), Path(folder, "final.tif")
            _write_tiles(result, plain, scheduler)
            options = {"compress": "deflate", "predictor": "yes", "overview_resampling": "average"}
            rasterio.shutil.copy(plain, final, driver="COG", bigtiff="if_safer", **options)
            system, path = locate(self.place.url, self.place.options)
            system.put_file(final, path) if self.place.remote else os.replace(final, path)

    def _workshop(self) -> tempfile.TemporaryDirectory[str]:
        """On the same disk as the file, so that the finished one can be renamed into place."""
        if self.place.remote:
            return tempfile.TemporaryDirectory()
        folder = Path(self.place.url).parent
        folder.mkdir(parents=True, exist_ok=True)
        return tempfile.TemporaryDirectory(".xglmm-partial", dir=folder)

    def is_ours(self) -> bool:
        system, path = locate(self.place.url, self.place.options)
        try:
            with (
                warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning),
                rasterio.open(path, opener=system if self.place.remote else None) as file,
            ):
                return VERSION_KEY in file.tags()
        except RasterioIOError:
            return False


def _write_tiles(result: xr.Dataset, path: Path, scheduler: Scheduler) -> None:
    maps = result["abundances"].transpose(..., "endmember", "y", "x")
    labels = [labels_along(maps, dim) for dim in maps.dims[:-2]]
    descriptions = [
        " ".join(axis[i] for axis, i in zip(labels, index, strict=True))
        for index in np.ndindex(maps.shape[:-2])
    ]
    height, width = maps.shape[-2:]
    profile = {"height": height, "width": width, "count": len(descriptions), "dtype": "float32"}
    profile |= {"nodata": np.nan, "tiled": True, "blockxsize": _TILE, "blockysize": _TILE}
    rows = _TILE * max(1, _VALUES_AT_ONCE // (_TILE * width * len(descriptions)))
    with rasterio.open(path, "w", bigtiff="if_safer", **profile, **_georeferencing(maps)) as file:
        file.descriptions = tuple(descriptions)
        file.update_tags(**{VERSION_KEY: FORMAT_VERSION, **result.attrs})
        for first in range(0, height, rows):
            (strip,) = scheduler.compute(maps.data[..., first : first + rows, :], optimise=True)
            strip = strip.reshape(-1, *strip.shape[-2:]).astype(np.float32)
            file.write(strip, window=Window(0, first, width, strip.shape[1]))


def _georeferencing(maps: xr.DataArray) -> dict[str, object]:
    # The result may have been cropped since its transform was written.
    placed = georeference(maps.chunk(), {"x": "x"})
    if "GeoTransform" not in placed.coords.get("spatial_ref", placed).attrs:
        return {}
    terms = map(float, placed["spatial_ref"].attrs["GeoTransform"].split())
    return {"crs": placed.rio.crs, "transform": rasterio.Affine.from_gdal(*terms)}
