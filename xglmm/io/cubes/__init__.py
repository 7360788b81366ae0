"""Open a cube of any format, lazily.

Each format is a module with `recognises(request)` and `read(request)`. A reader returns the values
as stored, with their packing and labels in the attributes, and `as_cube` does the rest.
"""

import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from types import ModuleType
from typing import Any, Literal

import xarray as xr
from numpy.typing import ArrayLike

from xglmm._messages import misuse, recording_warnings, warn
from xglmm.cube.blocks import rechunked
from xglmm.cube.canonical import as_cube
from xglmm.cube.clouds import without_clouds
from xglmm.cube.datasets import is_uncertainty
from xglmm.cube.stated import Stated
from xglmm.io.cubes import (
    emit,
    enmap,
    envi,
    folders,
    geotiff,
    mat,
    neon,
    netcdf,
    prisma,
    several,
    stac,
    tanager,
    zarr_store,
)
from xglmm.io.cubes.request import Chunks, NotACube, Request, chunks_by_name
from xglmm.storage.identity import Origin, marked, name_of
from xglmm.storage.location import PathLike, StorageOptions, redact

__all__ = ["holds_cube", "open_cube"]

# Products come before the containers they are delivered in.
_READERS = (zarr_store, enmap, geotiff, mat, emit, prisma, neon, tanager, netcdf, envi)
_HDF4 = b"\x0e\x03\x13\x01"


def open_cube(
    path: Any,
    *,
    variable: str | None = None,
    chunks: Chunks = None,
    storage_options: StorageOptions = None,
    mask_file: PathLike | Literal[False] | None = None,
    sensor: str | None = None,
    wavelengths: ArrayLike | None = None,
    scale: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    nodata: ArrayLike | None = None,
    **stac_options: Any,
) -> xr.DataArray:
    """Open a spectral image without reading its pixels.

    Parameters
    ----------
    path
        A local path or fsspec URL: GeoTIFF, JPEG 2000, VRT, ENVI (header or binary), Zarr, netCDF,
        HDF5, `.mat`, or an EMIT, EnMAP, DESIS, PRISMA, Tanager, AVIRIS or NEON product. Or a list
        or a folder of files that are bands, tiles or dates, such as a Landsat, Sentinel-2 or HLS
        scene. Or STAC items. Or a DataArray or Dataset from another reader.
    variable
        The variable to open, in a file or Dataset that holds several.
    chunks
        Chunk sizes, such as ``{"y": 256, "x": -1}``. The default is strips of up to 64 MB that
        follow the file's layout.
    storage_options
        Passed to the fsspec file system.
    mask_file
        EMIT's mask file, if it does not lie beside the reflectance. False leaves the clouds of any
        product unmasked.
    sensor
        The multispectral sensor whose bands these are, such as "sentinel-2", "landsat-8",
        "hls-l30", "modis" or "planetscope".
    wavelengths
        The centre of each band, in nm.
    scale, offset
        Reflectance is the stored value × scale + offset. Each replaces what is declared, and is one
        number, or one for each band or each date.
    nodata
        The stored value, or values, that mark a missing pixel, in place of those declared.
    **stac_options
        For STAC items: arguments of `odc.stac.load`, such as `bands`, `bbox`, `crs`, `resolution`
        and `patch_url`.

    Returns
    -------
    xarray.DataArray
        Dask-backed float32 with dimensions (y, x, band), after `time` if there are dates, with
        scale and offset applied, and NaN for no data. As far as the file tells, it has the
        coordinates `wavelength` and `fwhm` in nm, `good_band`, and `spatial_ref`.
    """
    stated = Stated(sensor, wavelengths, scale, offset, nodata)
    if isinstance(path, xr.DataArray | xr.Dataset):
        _refuse_unused(stac_options, mask_file)
        cube = as_cube(path if variable is None else path[variable], stated=stated)
        return rechunked(cube, chunks_by_name(chunks))

    sources = [
        source
        if stac.is_stac(source)
        else Request.of(source, variable, chunks, storage_options, mask_file)
        for source in _listed(path)
    ]
    if all(stac.is_stac(one) or stac.is_stac_file(one) for one in sources):
        _refuse_unused({}, mask_file)
        cube = stac.read(sources, stated, chunks_by_name(chunks), mask_file is None, stac_options)
    elif all(isinstance(one, Request) for one in sources):
        _refuse_unused(stac_options, None)
        cube = _open_files(sources, replace(stated, masks_clouds=mask_file is None))
    else:
        raise TypeError("open_cube takes STAC items or files, but not both at once.")
    cube.encoding.pop("source", None)
    if isinstance(path, str | os.PathLike):
        cube.encoding["source"] = name = redact(path)
    else:
        name = name_of(repr(one) if isinstance(one, Request) else "" for one in sources)
    given = (one.place for one in sources if isinstance(one, Request))
    return cube.copy(deep=False, data=marked(cube.data, Origin(tuple(given), name)))


def holds_cube(
    path: PathLike, storage_options: StorageOptions = None, variable: str | None = None
) -> bool:
    """Whether a reader takes the file for a cube, be it a faulty one. No pixel is read."""
    for source in _listed(path):
        Request.of(source, variable, None, storage_options, None)
    try:
        with recording_warnings(withheld=True):
            open_cube(path, variable=variable, storage_options=storage_options)
    except (ValueError, TypeError, FileNotFoundError) as error:
        return not isinstance(error, NotACube)
    return True


def _listed(given: Any) -> list[Any]:
    """The paths and STAC objects in what `open_cube` was given."""
    if isinstance(given, str | os.PathLike):
        return folders.matching(given) or [given]
    if stac.is_stac(given):
        return [given]
    sources = list(given) if isinstance(given, Iterable) else [given]
    for source in sources:
        if not (isinstance(source, str | os.PathLike) or stac.is_stac(source)):
            raise TypeError(
                "open_cube takes a path, a list of paths, STAC items, a DataArray or a Dataset, "
                f"not {type(given).__name__}. For plain numbers, pass "
                "xarray.DataArray(values, dims=('y', 'x', 'band'))."
            )
    if not sources:
        raise ValueError("The list of files or STAC items is empty. Check the pattern or search.")
    return sources


def _refuse_unused(stac_options: dict[str, Any], mask_file: object) -> None:
    for name in stac_options:
        raise TypeError(f"open_cube has no argument {name!r}, unless it is given STAC items.")
    if mask_file:
        raise misuse(
            "$mask_file= is for EMIT products, and this is not one. Use $mask=.",
            mask_file=...,
            mask=...,
        )


def _open_files(requests: Sequence[Request], stated: Stated) -> xr.DataArray:
    inside = [[] if _reader(request) else folders.files_of(request) for request in requests]
    files = [
        file for request, found in zip(requests, inside, strict=True) for file in found or [request]
    ]
    if len(files) == 1:
        return _open_file(files[0], stated)
    _refuse_unused({}, requests[0].mask_file)
    return several.read(files, stated, _open_file, from_folder=any(inside))


def _reader(request: Request) -> ModuleType | None:
    return next((reader for reader in _READERS if reader.recognises(request)), None)


def _open_file(request: Request, stated: Stated) -> xr.DataArray:
    if (reader := _reader(request)) is None:
        if any(file.signature.startswith(_HDF4) for file in request.children() or [request]):
            raise ValueError(
                f"{request} is in HDF4, as MODIS and ASTER products are, which xglmm does not "
                "read. Order GeoTIFFs from AppEEARS, or make them with a GDAL that has HDF4: "
                "gdal_translate -sds granule.hdf band.tif"
            )
        raise NotACube(
            f"{request} is not a cube in a known format: GeoTIFF, JPEG 2000, VRT, Zarr, netCDF, "
            "HDF5, .mat, ENVI with its .hdr file beside it, STAC items, or a folder of GeoTIFFs."
        )
    if reader is not emit:
        _refuse_unused({}, request.mask_file)
    if request.variable is not None and reader in (enmap, geotiff, prisma, envi):
        raise misuse(
            f"{request} holds one cube and no variables. Leave out $variable=.", variable=...
        )
    stored = reader.read(request)
    cube = as_cube(stored, stated=stated)
    cube.data = request.marked(cube.data)
    if (
        "time" in cube.coords
        and cube["time"].dims in (("y",), ("x",))
        and not {"y", "x"} <= set(stored.dims)
    ):
        warn(
            f"{request} has dates along one side, and is read as one image all the same. If it "
            "holds series of separate samples, open it with xarray and unmix that."
        )
    if cube.attrs.get("sensor") == "planetscope" and stated.masks_clouds:
        cube = _without_planets_clouds(cube, request)
    if request.variable is None and is_uncertainty(cube.name):
        raise misuse(
            f"{request} holds {cube.name!r}, and no reflectance. Open the product's reflectance "
            "file. To look at the uncertainty itself, pass $variable.",
            variable=cube.name,
        )
    if request.variable is None and is_uncertainty(request.name.rsplit(".", 1)[0]):
        warn(f"By its name, {request} holds a product's uncertainty, and not its reflectance.")
    cube.attrs["format"] = stored.attrs["format"]
    cube.encoding["source"] = repr(request)
    return cube


def _without_planets_clouds(cube: xr.DataArray, scene: Request) -> xr.DataArray:
    mask = scene.beside(re.sub(r"AnalyticMS_SR(_8b)?(_harmonized)?", "udm2", scene.name))
    if mask.name == scene.name or not mask.exists():
        return cube
    # Its first two bands mark clear ground and snow.
    layers = _open_file(mask, Stated(scale=1, offset=0)).data[..., :2]
    return without_clouds(cube, (layers == 1).any(axis=-1), "udm2")
