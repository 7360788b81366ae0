"""The cube among the groups and variables of a netCDF, HDF5 or Zarr file."""

import posixpath
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import xarray as xr

from xglmm._messages import Message, listed, suggest, warn, where_it_goes
from xglmm.cube import datasets
from xglmm.cube.attributes import as_numbers, named
from xglmm.cube.dimensions import ROLES, WAVELENGTH_NAMES, find_dims, is_time, usual_role
from xglmm.io.cubes.request import NotACube, Request

Groups = Mapping[str, xr.Dataset]
# Makes a variable Dask-backed, given its path in the file and the dimensions it is to have.
MakeLazy = Callable[[str, xr.Variable, tuple[Hashable, ...]], xr.Variable]

# `as_cube` unpacks the values: xarray would trust a scale factor that divides.
AS_STORED: dict[str, Any] = {
    "mask_and_scale": False,
    "decode_times": False,
    "decode_timedelta": False,
}


def refuse_result(request: Request, attrs: Mapping) -> None:
    if "xglmm_format_version" in attrs:
        raise NotACube(f"{request} is an unmixing result, not a cube: {where_it_goes('result')}.")
    if "xglmm_model_version" in attrs:
        raise NotACube(f"{request} is a fitted model, not a cube: {where_it_goes('model')}.")


def several_cubes(request: Request, names: list[str]) -> ValueError:
    fix = Message("Choose with $variable=.", variable=...)
    return ValueError(Message(f"{request} holds several cubes: {listed(names)}.", fix))


def assemble(request: Request, groups: Groups, make_lazy: MakeLazy) -> xr.Dataset:
    """The cube's variable, or its variable for each band, with the labels from every group."""
    groups = {path: datasets.with_labels_as_coords(group) for path, group in groups.items()}
    if request.variable is None:
        refuse_result(request, groups["/"].attrs)
    home, names = _choose(request, groups)
    sizes = groups[home][names].sizes
    values, coords = {}, {}
    for path in sorted(groups, key=lambda path: path != home):
        for name, coord in groups[path].coords.items():
            if name not in coords and _fits(coord.variable, sizes):
                coords[name] = (posixpath.join(path, str(name)), coord.variable)
    for name in names:
        values[name] = (posixpath.join(home, str(name)), groups[home][name].variable)
    attrs = groups["/"].attrs | groups[home].attrs
    first = groups[home][names[0]]
    if len(names) == 1:
        renames = _unnamed_dims(request, first, coords, attrs | first.attrs)
    else:
        renames = _rows_and_columns(first)

    def loaded(path: str, variable: xr.Variable) -> xr.Variable:
        dims = tuple(renames.get(dim, dim) for dim in variable.dims)
        if variable.ndim == 1 and _is_unnamed(dims[0]):
            dims = ("band",)
        data = make_lazy(path, variable, dims).data if variable.ndim > 1 else variable.values
        return xr.Variable(dims, data, variable.attrs)

    labels = {name: loaded(*source) for name, source in coords.items()}
    return xr.Dataset(
        {name: loaded(*source) for name, source in values.items()},
        xr.decode_cf(xr.Dataset(coords=labels), decode_timedelta=False).coords,
        attrs,
    )


def _choose(request: Request, groups: Groups) -> tuple[str, list[Hashable]]:
    """The group that holds the cube, and the cube's variables in it."""
    everything = {
        posixpath.join(path, str(name)).lstrip("/"): (path, name)
        for path, group in groups.items()
        for name in group.data_vars
    }
    if request.variable is not None:
        wanted = request.variable.strip("/")
        found = [key for key, (_, name) in everything.items() if wanted in (key, name)]
        if not found:
            for path, group in groups.items():
                for quantity, names in datasets.by_quantity(group.data_vars).items():
                    if wanted in (quantity, posixpath.join(path, quantity).lstrip("/")):
                        return path, names
            raise ValueError(f"{request} has no variable {wanted!r}. {suggest(wanted, everything)}")
        found = [wanted] if wanted in found else found
    else:
        cubes = {path: datasets.cube_variables(group) for path, group in groups.items()}
        found = [key for key, (path, name) in everything.items() if name in cubes[path]]
    if not found:
        home = max(groups, key=lambda path: sum(v.ndim > 1 for v in groups[path].values()))
        try:
            return home, datasets.band_variables(groups[home])
        except ValueError as error:
            raise NotACube(Message(f"{request}:", Message.of(error))) from None
    if (key := datasets.likeliest_cube(found)) is None:
        raise several_cubes(request, found)
    path, name = everything[str(key)]
    if groups[path][name].ndim < len(ROLES):
        raise NotACube(f"{key!r} in {request} is not a cube: it lacks a third dimension.")
    return path, [name]


def _is_unnamed(dim: Hashable) -> bool:
    return str(dim).startswith("phony_dim")


def _fits(coord: xr.Variable, sizes: Mapping[Hashable, int]) -> bool:
    if coord.ndim == 1 and _is_unnamed(coord.dims[0]):
        return coord.size in sizes.values()
    return all(sizes.get(dim) == size for dim, size in coord.sizes.items())


def _rows_and_columns(band: xr.DataArray) -> dict[Hashable, Hashable]:
    """Roles for one band's dimensions, where their names do not tell: rows come first."""
    try:
        find_dims(band, roles=ROLES[:2])
    except ValueError:
        plane = [dim for dim in band.dims if not is_time(band, dim)]
        is_turned = any(usual_role(dim) == role for dim, role in zip(plane, "xy", strict=False))
        return dict(zip(plane, "xy" if is_turned else "yx", strict=False))
    return {}


def _unnamed_dims(
    request: Request,
    cube: xr.DataArray,
    coords: Mapping[Hashable, tuple[str, xr.Variable]],
    attrs: Mapping,
) -> dict[Hashable, Hashable]:
    """Roles for dimensions whose names say nothing. Wavelengths show the band, or it is last."""
    try:
        return {name: role for role, name in find_dims(cube).items() if _is_unnamed(name)}
    except ValueError:
        if cube.ndim != len(ROLES):
            raise ValueError(
                f"Cannot tell y, x and band among the dimensions {listed(cube.dims)} of {request}. "
                "Open it with xarray, and name them with dims= when unmixing."
            ) from None
    counts = [variable.size for _, variable in named(coords, WAVELENGTH_NAMES)]
    counts += [as_numbers(value).size for value in named(attrs, WAVELENGTH_NAMES)]
    band = [dim for dim in cube.dims if cube.sizes[dim] in counts or dim == "band"] or cube.dims
    order = [*(dim for dim in cube.dims if dim != band[-1]), band[-1]]
    if len(band) > 1:
        shape = " × ".join(str(cube.sizes[dim]) for dim in order)
        said = f"{request} does not name its dimensions; took its {shape} values as y × x × band."
        warn(said, kind="bands")
    return dict(zip(order, ROLES, strict=True))
