"""Which of an array's dimensions are y, x and band."""

from collections.abc import Hashable, Mapping

import xarray as xr

from xglmm._messages import listed, suggest

Dims = Mapping[str, Hashable] | None

ROLES = ("y", "x", "band")
WAVELENGTH_NAMES = (
    *("wavelength", "wavelengths", "wavelength_3d", "wl", "wvl", "lambda"),
    *("center_wavelength", "central_wavelength", "centre_wavelength"),
)
_USUAL_NAMES = {
    "y": (
        *("y", "downtrack", "northing", "latitude", "lat", "line", "lines", "row", "rows"),
        *("number_of_lines", "along_track", "ydim"),
    ),
    "x": (
        *("x", "crosstrack", "easting", "longitude", "lon", "sample", "samples", "col", "cols"),
        *("column", "columns", "pixels_per_line", "across_track", "xdim"),
    ),
    "band": ("band", "bands", "channel", "channels", *WAVELENGTH_NAMES),
}
_EXAMPLE = "dims={'y': ..., 'x': ..., 'band': ...}"


def usual_role(name: Hashable) -> str | None:
    """The role that a dimension of this name usually has."""
    return next((role for role in ROLES if str(name).lower() in _USUAL_NAMES[role]), None)


def is_time(data: xr.DataArray, dim: Hashable) -> bool:
    return str(dim).lower() in ("time", "t", "date", "year") or data[dim].dtype.kind in "mM"


def find_dims(
    data: xr.DataArray, dims: Dims = None, roles: tuple[str, ...] = ROLES
) -> dict[str, Hashable]:
    """The dimension that plays each role: as given in `dims`, or else as its labels suggest."""
    found = _checked(data, dims or {})
    for role in roles:
        if role in found:
            continue
        free = [dim for dim in data.dims if dim not in found.values()]
        candidates = _candidates(data, role, free)
        if len(candidates) != 1:
            raise ValueError(
                f"Cannot tell which of the dimensions ({listed(data.dims)}) is {role!r}. "
                "A cube has two spatial dimensions and a spectral one. Rename them to y, x and "
                f"band, or when unmixing name them with {_EXAMPLE}."
            )
        found[role] = candidates[0]
    return {role: found[role] for role in roles}


def _checked(data: xr.DataArray, dims: Mapping[str, Hashable]) -> dict[str, Hashable]:
    if not isinstance(dims, Mapping):
        raise TypeError(f"Expected a mapping such as {_EXAMPLE}, not {dims!r}.")
    for role, name in dims.items():
        if role not in ROLES:
            raise ValueError(f"dims= has the unknown key {role!r}. {suggest(role, ROLES)}")
        if name not in data.dims:
            raise ValueError(f"dims= names {name!r}, not a dimension. {suggest(name, data.dims)}")
    if len(set(dims.values())) < len(dims):
        raise ValueError(f"dims= gives one dimension two roles: {dict(dims)}.")
    return dict(dims)


def _candidates(data: xr.DataArray, role: str, free: list[Hashable]) -> list[Hashable]:
    if named := [dim for dim in free if usual_role(dim) == role]:
        return named
    if role != "band":
        return [dim for dim in free if _declares_axis(data[dim], role)]
    spectral = {
        coord.dims for name, coord in data.coords.items() if str(name).lower() in WAVELENGTH_NAMES
    }
    return [dim for dim in free if (dim,) in spectral] or [
        dim for dim in free if not is_time(data, dim)
    ]


def _declares_axis(coord: xr.DataArray, axis: str) -> bool:
    standard_name = coord.attrs.get("standard_name")
    return (
        str(coord.attrs.get("axis")).lower() == axis
        or standard_name == f"projection_{axis}_coordinate"
        or usual_role(standard_name) == axis
    )
