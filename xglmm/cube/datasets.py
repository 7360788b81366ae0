"""The cube in a Dataset: one of its variables, or one variable a band."""

import re
from collections.abc import Hashable, Iterable

import xarray as xr

from xglmm._messages import listed, warn
from xglmm.cube.attributes import plain_key
from xglmm.cube.band_metadata import SPECTRAL_NAMES
from xglmm.cube.dimensions import Dims, is_time, usual_role
from xglmm.cube.georeferencing import is_grid_mapping
from xglmm.cube.packing import ITEM_PROPERTIES

_CUBE_NAMES = (
    *("reflectance", "surface_reflectance", "rfl", "rhos", "rrs", "cube", "data", "band_data"),
    *("radiance", "toa_radiance"),
)
_POSITIONS = ("lat", "lon", "latitude", "longitude", "xc", "yc")
_UNCERTAINTY = re.compile(r"rfl_?unc|(^|_)(unc|uncert|uncertainty)(_ort)?$", re.IGNORECASE)
_NOT_SPECTRAL = re.compile(
    r"mask|cloud|cirrus_flag|quality|flag|angle|zenith|azimuth|uncertaint|classif|elevation|shadow"
    r"|(?<![a-z])(scl|qa|qc|aot|aod|wvp|cld|snw|snow|dem|elev|slope|aspect|visual|tci|udm|count"
    r"|valid|nodata|[sv][az]a|nd[a-z]i|evi|nbr|st|lwir|atran|cdist|[dtu]rad|emis|emsd|pan)(?![a-z])",
    re.IGNORECASE,
)


def with_labels_as_coords(dataset: xr.Dataset) -> xr.Dataset:
    """Make coordinates of the variables that describe a cube, so that they travel with it."""
    return dataset.set_coords(
        [
            name
            for name, variable in dataset.data_vars.items()
            if is_grid_mapping(variable)
            or (variable.ndim == 1 and plain_key(name) in SPECTRAL_NAMES)
            or (variable.ndim <= 1 and name in ITEM_PROPERTIES)
            or (variable.ndim <= 2 and plain_key(name) in _POSITIONS)
        ]
    )


def likeliest_cube(names: Iterable[Hashable]) -> Hashable | None:
    """The only name, or else the one that cubes usually go by."""
    names = list(names)
    for usual in _CUBE_NAMES:
        if matches := [name for name in names if plain_key(name).rpartition("/")[2] == usual]:
            names = matches
            break
    return names[0] if len(names) == 1 else None


def cube_variables(dataset: xr.Dataset, dims: Dims = None) -> list[Hashable]:
    """The variables that have a spectral dimension, or else those that might."""
    arrays = {name: array for name, array in dataset.data_vars.items() if array.ndim >= 3}
    if dims and "band" in dims:
        return [name for name, array in arrays.items() if dims["band"] in array.dims] or [*arrays]
    return [name for name, array in arrays.items() if "band" in map(usual_role, array.dims)] or [
        name
        for name, array in arrays.items()
        if sum(not is_time(array, dim) for dim in array.dims) >= 3
    ]


def pick_variable(dataset: xr.Dataset, dims: Dims = None) -> xr.DataArray | None:
    """The variable that is the cube; None if each variable is one band."""
    names = cube_variables(dataset, dims)
    if not names:
        return None
    if (name := likeliest_cube(names)) is None:
        raise ValueError(
            f"Several variables could be the cube: {listed(names)}. "
            f"Select one, as in dataset[{names[0]!r}]."
        )
    return dataset[name]


def by_quantity(names: Iterable[Hashable]) -> dict[str, list[Hashable]]:
    """The names that are a quantity and a wavelength, such as Rrs_443."""
    found: dict[str, list[Hashable]] = {}
    for name in names:
        if match := re.fullmatch(r"(.+)_\d{3,4}(\.\d+)?(_?nm)?", str(name)):
            found.setdefault(match[1], []).append(name)
    return {quantity: own for quantity, own in found.items() if len(own) > 1}


def band_variables(dataset: xr.Dataset) -> list[Hashable]:
    """The variables that are each one band, with a warning about the other layers."""
    layers = {name: array for name, array in dataset.data_vars.items() if array.ndim >= 2}
    spectral = [name for name, array in layers.items() if _is_spectral(array)]
    # Beside rhos_412, rhos_443 and so on lie other quantities, some of them also by wavelength.
    families = by_quantity(spectral)
    if (quantity := likeliest_cube(q for q in families if plain_key(q) in _CUBE_NAMES)) is not None:
        spectral = families[str(quantity)]
    most_dims = max((layers[name].dims for name in spectral), key=len, default=())
    bands = [name for name in spectral if set(layers[name].dims) == set(most_dims)]
    if len(bands) < 2:
        raise ValueError(
            f"Found no cube among the variables ({listed(dataset.data_vars)}): neither one with "
            "y, x and band dimensions nor several that are each a band."
        )
    if others := [name for name in layers if name not in bands]:
        warn(
            f"Left out the layers {listed(others)}, which do not look like spectral bands. "
            "To choose for yourself, set their nodata to NaN and pass "
            "dataset[names].to_dataarray('band').",
            kind="bands",
        )
    return bands


def _is_spectral(layer: xr.DataArray) -> bool:
    is_flag = not {"flag_values", "flag_masks", "flags_definition"}.isdisjoint(layer.attrs)
    return layer.dtype.kind in "iuf" and not is_flag and is_spectral_name(layer.name)


def is_uncertainty(name: Hashable) -> bool:
    """Whether a variable or a file is named as the uncertainty of a product's reflectance."""
    return bool(_UNCERTAINTY.search(str(name)))


def is_spectral_name(name: Hashable) -> bool:
    """False for the names of masks, angles, indices and the like."""
    return not _NOT_SPECTRAL.search(str(name))
