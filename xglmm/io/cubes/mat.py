"""MATLAB benchmarks: a y × x × band cube, or a band × pixel matrix beside the image's size."""

import math
from collections.abc import Mapping
from functools import partial

import dask.array as da
import numpy as np
import xarray as xr

from xglmm._messages import suggest, where_it_goes
from xglmm.cube.attributes import named, plain_key
from xglmm.cube.band_metadata import SPECTRAL_NAMES
from xglmm.cube.blocks import Window, from_reader
from xglmm.cube.datasets import likeliest_cube
from xglmm.cube.dimensions import ROLES, WAVELENGTH_NAMES
from xglmm.io import matlab
from xglmm.io.cubes import groups, hdf5
from xglmm.io.cubes.request import NotACube, Request

Shapes = Mapping[str, tuple[int, ...]]

_SIZE_KEYS = (
    *(("nrow", "ncol"), ("nrows", "ncols"), ("rows", "cols"), ("nl", "nc"), ("h", "w")),
    *(("lines", "samples"), ("lines", "columns"), ("lines", "cols"), ("height", "width")),
)
# Files with these order their pixels row by row: those of the HySUPP toolbox and of PLMM's authors.
_ROW_MAJOR_KEYS = {"H", "W", "L", "N"}


def recognises(request: Request) -> bool:
    return request.signature.startswith(b"MATLAB") or request.name.lower().endswith(".mat")


def read(request: Request) -> xr.DataArray:
    shapes = matlab.numeric_shapes(request.url, request.storage_options)
    small = [
        name
        for name, shape in shapes.items()
        if math.prod(shape) == 1 or plain_key(name) in SPECTRAL_NAMES
    ]
    labels = matlab.read_variables(request.url, request.storage_options, small)
    labels = {plain_key(name): values.ravel() for name, values in labels.items()}
    size = _image_size(labels)
    name = _choose(request, shapes, size)

    is_hdf5 = matlab.is_hdf5(request.url, request.storage_options)
    values = (_in_parts if is_hdf5 else _whole)(request, name, shapes[name])
    if size and values.ndim == 2:
        values = _as_image(values, size, row_major=shapes.keys() >= _ROW_MAJOR_KEYS)
    counts = [wavelengths.size for wavelengths in named(labels, WAVELENGTH_NAMES)]
    if values.shape[0] in counts and values.shape[2] not in counts:
        values = values.transpose(1, 2, 0)
    attrs = {key: labels[key] for key in SPECTRAL_NAMES if key in labels} | {
        "reflectance_scale_factor": labels.get("maxvalue"),
        "format": "MATLAB v7.3" if is_hdf5 else "MATLAB",
    }
    values = values.rechunk(request.chunks_for(ROLES, values.shape))
    return xr.DataArray(values, dims=ROLES, attrs=attrs, name=name)


def _image_size(labels: Mapping[str, np.ndarray]) -> tuple[int, int] | None:
    for rows, columns in _SIZE_KEYS:
        if rows in labels and columns in labels:
            return int(labels[rows][0]), int(labels[columns][0])
    return None


def _choose(request: Request, shapes: Shapes, size: tuple[int, int] | None) -> str:
    cubes = [name for name, shape in shapes.items() if len(shape) == 3]
    matrices = [
        name
        for name, shape in shapes.items()
        if size and len(shape) == 2 and min(shape) > 1 and math.prod(size) in shape
    ]
    if (wanted := request.variable) is not None:
        if wanted not in shapes:
            refusal = ValueError if cubes + matrices else NotACube
            raise refusal(f"{request} has no variable {wanted!r}. {suggest(wanted, shapes)}")
        candidates = [wanted] if wanted in cubes + matrices else []
    else:
        # Beside the image there may be its abundances, which have far fewer layers.
        counts = {name: math.prod(shapes[name]) for name in cubes + matrices}
        candidates = [name for name in counts if 2 * counts[name] > max(counts.values())]
    if not candidates:
        raise NotACube(
            f"Found no cube in {request}: neither a y × x × band array nor a band × pixel matrix "
            f"with nRow and nCol. If it is a spectral library, {where_it_goes('library')}."
        )
    name = "Y" if "Y" in candidates else likeliest_cube(candidates)
    if name is None:
        raise groups.several_cubes(request, candidates)
    return str(name)


def _as_image(matrix: da.Array, size: tuple[int, int], row_major: bool) -> da.Array:
    pixels = matrix.T if matrix.shape[1] == math.prod(size) else matrix
    if row_major:
        return pixels.reshape(*size, -1)
    return pixels.reshape(*size[::-1], -1).transpose(1, 0, 2)


def _in_parts(request: Request, name: str, shape: tuple[int, ...]) -> da.Array:
    with hdf5.opened(request) as root:
        dims = ROLES[::-1] if len(shape) == 3 else ("y", "band")
        return hdf5.lazy(Request(request.url, request.storage_options), root[name], dims).data.T


def _whole(request: Request, name: str, shape: tuple[int, ...]) -> da.Array:
    """Before v7.3 a variable is one compressed stream, so one task reads it all."""
    matlab.check_size(request.url, name, shape, item_bytes=1)
    read = partial(request.reading, partial(_read_whole, request, name))
    return from_reader(read, shape, np.float32, -1)


def _read_whole(request: Request, name: str, _: Window) -> np.ndarray:
    variables = matlab.read_variables(request.url, request.storage_options, [name])
    if name not in variables:
        raise ValueError(f"{name!r} in {request} must hold real numbers.")
    return variables[name].astype(np.float32)
