"""What GDAL knows of a raster: its grid, and the labels of its bands."""

import threading
import uuid
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from typing import IO, Any

import rasterio
from affine import Affine
from rasterio.abc import FileContainer
from rasterio.errors import NotGeoreferencedWarning, RasterioIOError
from rasterio.io import DatasetReader, MemoryFile

from xglmm.cube.attributes import as_numbers, named
from xglmm.cube.band_metadata import FLAG_NAMES, WIDTH_NAMES
from xglmm.cube.dimensions import WAVELENGTH_NAMES
from xglmm.cube.georeferencing import grid_mapping, moved
from xglmm.cube.packing import COUNT_OFFSETS
from xglmm.io.cubes.request import Request
from xglmm.io.envi_header import standard_map_info
from xglmm.storage.location import is_remote

_BAND_TAGS = {
    "wavelength": (*WAVELENGTH_NAMES, "central_wavelength_um"),
    "fwhm": (*WIDTH_NAMES, "fwhm_um"),
    "bbl": FLAG_NAMES,
    "boa_add_offset": COUNT_OFFSETS,
}
_GRID_FIELDS = ("map info", "projection info", "coordinate system string")
_SIDECAR_SUFFIXES = (".hdr", ".tfw", ".wld")

_lock = threading.Lock()
_changed = ExitStack()
_readers = 0


class _Folder(FileContainer):
    """A remote file and its sidecars for GDAL, which would append their suffixes to a query."""

    def __init__(self, request: Request, has_sources: bool) -> None:
        self._request, self._has_sources = request, has_sources

    def open(self, path: str, mode: str = "rb", **options: Any) -> IO[bytes]:
        if not self.isfile(path):
            raise FileNotFoundError(path)
        return self._request.beside(path).open()

    def isfile(self, path: str) -> bool:
        name = self._request.name
        is_sidecar = path.startswith(name) or path.lower().endswith(_SIDECAR_SUFFIXES)
        return path == name or (
            (is_sidecar or self._has_sources) and self._request.beside(path).exists()
        )

    def size(self, path: str) -> int:
        return self._request.beside(path).size() if self.isfile(path) else 0

    def isdir(self, path: str) -> bool:
        return False

    def ls(self, path: str) -> list[str]:
        raise FileNotFoundError(path)

    def mtime(self, path: str) -> int:
        return 0

    def rm(self, path: str) -> None:
        raise PermissionError(f"{path} is open only for reading.")


def open_raster(request: Request, driver: str, has_grid: bool = False) -> DatasetReader:
    path, opener = (
        (request.name, _Folder(request, driver == "VRT"))
        if is_remote(request.url)
        else (request.url, None)
    )
    try:
        with ExitStack() if has_grid else without_grid_warning():
            return rasterio.open(path, driver=driver, opener=opener)
    except RasterioIOError as error:
        raise request.damaged() from error


def grid_coords(raster: DatasetReader) -> dict[str, Any]:
    if raster.transform.is_identity:
        return {}
    return {"spatial_ref": grid_mapping(raster.crs, raster.transform)}


def envi_grid_coords(header: Mapping[str, str]) -> dict[str, Any]:
    """The grid of an ENVI header, as GDAL reads it: it knows ENVI's projections and datums."""
    if not header.get("map info"):
        return {}
    header = {**header, "map info": standard_map_info(header["map info"])}
    lines = ["ENVI", "samples = 2", "lines = 1", "bands = 1", "data type = 1"]
    lines += [
        f"{key} = {{{' '.join(header[key].split())}}}" for key in _GRID_FIELDS if key in header
    ]
    folder = uuid.uuid4().hex
    with (
        MemoryFile("\n".join(lines).encode(), dirname=folder, filename="grid.hdr"),
        MemoryFile(bytes(2), dirname=folder, filename="grid.img") as image,
        without_grid_warning(),
        image.open(driver="ENVI") as raster,
    ):
        coords = grid_coords(raster)
        if raster.transform.b or raster.transform.d:
            transform = _about_the_tie_point(raster.transform, header["map info"])
            coords = {"spatial_ref": grid_mapping(raster.crs, transform)}
    if not coords and "arbitrary" not in header["map info"].lower():
        raise ValueError(f"Cannot read the map info {header['map info']!r}. Correct or remove it.")
    return coords


def _about_the_tie_point(gdal: Affine, map_info: str) -> Affine:
    """GDAL leaves the step to the first pixel unrotated, and mixes up the pixel's two sides."""
    column, row, easting, northing = as_numbers(map_info.split(",")[1:5])
    a, b, d, e = gdal.a, gdal.d, gdal.b, gdal.e
    west, north = moved(Affine(a, b, easting, d, e, northing), 1 - column, 1 - row)
    return Affine(a, b, west, d, e, north)


def band_attrs(raster: DatasetReader, bands: Sequence[int]) -> dict[str, Any]:
    """Lists of one value a band, from the bands' own tags or else from the whole file's."""
    tags = [
        raster.tags(band, ns="IMAGERY") | raster.tags(band, ns="ENVI") | raster.tags(band)
        for band in bands
    ]
    file_tags = raster.tags() | raster.tags(ns="ENVI")
    attrs: dict[str, Any] = {}
    for name, keys in _BAND_TAGS.items():
        sources = [[value for band in tags for value in named(band, [key])] for key in keys]
        for values in map(as_numbers, sources + named(file_tags, keys)):
            if values.size == len(bands):
                attrs.setdefault(name, values)
    for unit in named(file_tags | tags[0], ["wavelength_units"]):
        attrs["wavelength_units"] = unit
    return attrs


@contextmanager
def without_grid_warning() -> Iterator[None]:
    """The filters belong to the process: the first thread in saves them, the last restores them.

    rasterio's warping ignores all warnings for a moment. When two threads overlap there, that
    filter stays, and without this it would silence every later warning.
    """
    global _readers
    with _lock:
        if not _readers:
            _changed.enter_context(
                warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning)
            )
        _readers += 1
    try:
        yield
    finally:
        with _lock:
            _readers -= 1
            if not _readers:
                _changed.close()
