"""Planet's Tanager, in HDF-EOS5: an orthorectified grid, or a swath with its positions."""

import re

import h5py
import numpy as np
import xarray as xr
from affine import Affine

from xglmm._messages import Message, suggest, warn
from xglmm.cube.attributes import as_numbers
from xglmm.cube.datasets import likeliest_cube
from xglmm.cube.georeferencing import grid_mapping
from xglmm.io.cubes import hdf5
from xglmm.io.cubes.request import Request

_GRID, _SWATH = "HDFEOS/GRIDS/HYP", "HDFEOS/SWATHS/HYP"
_STRUCTURE = "HDFEOS INFORMATION/StructMetadata.0"
_POSITIONS = {"lat": "Geolocation Fields/Latitude", "lon": "Geolocation Fields/Longitude"}


def recognises(request: Request) -> bool:
    return any(hdf5.holds(request, f"{home}/Data Fields") for home in (_GRID, _SWATH))


def read(request: Request) -> xr.DataArray:
    with hdf5.opened(request) as root:
        home = root[_GRID if _GRID in root else _SWATH]
        cubes = {name: field for name, field in home["Data Fields"].items() if field.ndim == 3}
        name = str(request.variable or likeliest_cube(cubes)).rpartition("/")[2]
        if name not in cubes:
            said = f"Choose a cube of {request} with $variable=."
            raise ValueError(Message(said, suggest(name, cubes), variable=...))
        values = hdf5.lazy(request, cubes[name], ("band", "y", "x"))
        coords = {
            axis: hdf5.lazy(request, home[path], ("y", "x"))
            for axis, path in _POSITIONS.items()
            if path in home
        }
        if _GRID in root:
            coords |= _grid(request, root, *values.shape[1:])
        attrs = {
            key: hdf5.text(value) if isinstance(value, bytes) else value
            for key, value in cubes[name].attrs.items()
            if key != "DIMENSION_LIST"
        }
    return xr.DataArray(values, coords, attrs=attrs | {"format": "Tanager"}, name=name)


def _grid(request: Request, root: h5py.File, height: int, width: int) -> dict[str, xr.Variable]:
    structure = hdf5.text(root[_STRUCTURE]) if _STRUCTURE in root else ""
    corners = as_numbers(
        " ".join(re.findall(r"(?:UpperLeftPointMtrs|LowerRightMtrs)=\((.*?)\)", structure)[:2])
    )
    codes = [int(code) for code in as_numbers(root[_GRID].attrs.get("epsg_code"))]
    # A negative zone lies south of the equator.
    zones = map(int, re.findall(r"ZoneCode=(-?\d+)", structure))
    codes += [32600 + zone if zone > 0 else 32700 - zone for zone in zones]
    if corners.size != 4 or not np.isfinite(corners).all() or not codes:
        warn(f"{request} does not describe its map grid, so the result will have none.")
        return {}
    west, north, east, south = corners
    transform = Affine((east - west) / width, 0, west, 0, (south - north) / height, north)
    return {"spatial_ref": grid_mapping(f"EPSG:{codes[0]}", transform)}
