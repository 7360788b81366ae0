"""NEON's airborne reflectance, in HDF5."""

import h5py
import numpy as np
import xarray as xr

from xglmm.cube.attributes import as_numbers
from xglmm.cube.dimensions import ROLES
from xglmm.cube.georeferencing import grid_mapping
from xglmm.cube.wavelengths import to_nanometres
from xglmm.io.cubes import gdal, hdf5
from xglmm.io.cubes.request import Request

_CUBE = "Reflectance/Reflectance_Data"
# Where water vapour absorbs, in nm. Whole products declare these, and subsets often lose them.
_USUAL_WINDOWS = np.array([(1340, 1445), (1790, 1955)])


def recognises(request: Request) -> bool:
    if request.signature != hdf5.SIGNATURE:
        return False
    with hdf5.opened(request) as root:
        return _site(root) is not None


def read(request: Request) -> xr.DataArray:
    with hdf5.opened(request) as root:
        cube = root[f"{_site(root)}/{_CUBE}"]
        metadata = cube.parent["Metadata"]
        wavelengths = to_nanometres(metadata["Spectral_Data/Wavelength"][()].ravel())
        coords = {"wavelength": ("band", wavelengths), **_grid(metadata["Coordinate_System"])}
        if "Spectral_Data/FWHM" in metadata:
            coords["fwhm"] = ("band", metadata["Spectral_Data/FWHM"][()].ravel())
        windows = _declared_windows(cube) or _USUAL_WINDOWS
        inside = [(low <= wavelengths) & (wavelengths <= high) for low, high in windows]
        coords["good_band"] = ("band", ~np.any(inside, axis=0))
        attrs = {
            "reflectance_scale_factor": cube.attrs.get("Scale_Factor"),
            "nodata": cube.attrs.get("Data_Ignore_Value"),
            "format": "NEON",
        }
        return xr.DataArray(hdf5.lazy(request, cube, ROLES), coords, attrs=attrs)


def _site(root: h5py.File) -> str | None:
    return next((name for name in root if f"{name}/{_CUBE}" in root), None)


def _declared_windows(cube: h5py.Dataset) -> list[np.ndarray]:
    attrs = {**cube.parent.attrs, **cube.attrs}
    return [as_numbers(value) for key, value in attrs.items() if key.startswith("Band_Window")]


def _grid(system: h5py.Group) -> dict:
    coords = gdal.envi_grid_coords({"map info": hdf5.text(system["Map_Info"])})
    if "EPSG Code" in system:
        crs = grid_mapping(f"EPSG:{hdf5.text(system['EPSG Code'])}", None)
        coords["spatial_ref"].attrs |= crs.attrs
    return coords
