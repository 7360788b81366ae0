"""Open a cube of any format, lazily.

Each format is a module with `recognises(request)` and `read(request)`. A reader returns the values
as stored, with their packing and labels in the attributes, and `as_cube` does the rest.
"""

from typing import Literal

import xarray as xr

from xglmm._messages import withholding_warnings
from xglmm._storage import PathLike, StorageOptions, redact
from xglmm.cube.canonical import as_cube
from xglmm.io.cubes import emit, enmap, envi, geotiff, mat, neon, netcdf, prisma, zarr_store
from xglmm.io.cubes.request import Chunks, NotACube, Request

__all__ = ["holds_cube", "open_cube"]

# Products come before the containers they are delivered in.
_READERS = (zarr_store, enmap, geotiff, mat, emit, prisma, neon, netcdf, envi)


def open_cube(
    path: PathLike,
    *,
    variable: str | None = None,
    chunks: Chunks = None,
    storage_options: StorageOptions = None,
    mask_file: PathLike | Literal[False] | None = None,
) -> xr.DataArray:
    """Open a spectral image without reading its pixels.

    Parameters
    ----------
    path
        A local path or fsspec URL: GeoTIFF, ENVI (header or binary), Zarr, netCDF, HDF5, `.mat`,
        or an EMIT, EnMAP, PRISMA, AVIRIS or NEON reflectance product.
    variable
        The variable to open, in a file that holds several.
    chunks
        Chunk sizes, such as ``{"y": 256, "x": -1}``. The default is strips of up to 64 MB that
        follow the file's layout.
    storage_options
        Passed to the fsspec file system.
    mask_file
        For EMIT: the mask file, if it does not lie beside the reflectance; False masks nothing.

    Returns
    -------
    xarray.DataArray
        Dask-backed float32 with dimensions (y, x, band), scale and offset applied, and NaN for no
        data. As far as the file tells, it has the coordinates `wavelength` and `fwhm` in nm,
        `good_band`, and `spatial_ref`.
    """
    request = Request.of(path, variable, chunks, storage_options, mask_file)
    reader = next((reader for reader in _READERS if reader.recognises(request)), None)
    if reader is None:
        raise NotACube(
            f"{request} is not a cube in a known format: GeoTIFF, Zarr, netCDF, HDF5, .mat, or "
            "ENVI with its .hdr file beside it."
        )
    if mask_file and reader is not emit:
        raise ValueError(f"mask_file= is for EMIT products, and {request} is not one. Use mask=.")
    if variable is not None and reader in (enmap, geotiff, prisma, envi):
        raise ValueError(f"{request} holds one cube and no variables. Leave out variable=.")
    stored = reader.read(request)
    cube = as_cube(stored)
    cube.attrs["format"] = stored.attrs["format"]
    cube.encoding["source"] = redact(path)
    return cube


def holds_cube(
    path: PathLike, storage_options: StorageOptions = None, variable: str | None = None
) -> bool:
    """Whether a reader takes the file for a cube, be it a faulty one. No pixel is read."""
    Request.of(path, variable, None, storage_options, None)
    try:
        with withholding_warnings():
            open_cube(path, variable=variable, storage_options=storage_options)
    except (ValueError, TypeError, FileNotFoundError) as error:
        return not isinstance(error, NotACube)
    return True
