"""A result as xarray's steps leave it: selected, masked, averaged, or less another."""

from typing import Any

import numpy as np
import xarray as xr

from xglmm.kernels.screen import Flag
from xglmm.result.trust import QUALITIES

_NOT_BY_ENDMEMBER = ("rmse", "sam", "reconstruction", "noise", "quality", "novelty", "shade")
_NO_MAPS = ("endmembers", "refined_endmembers", "noise", "variability", "endmember_percentiles")
# How far below zero rounding may leave a value.
_ROUNDING = 1e-6


def any_result(result: xr.Dataset) -> xr.Dataset:
    """That of an image, a stack or separate samples, with its abundances along `endmember`."""
    if isinstance(result, xr.Dataset) and "changed" in result:
        raise ValueError(
            "This takes abundances, and these are changes. They have areas, export and "
            "plot_changes; the report of their series shows them too."
        )
    if isinstance(result, xr.Dataset) and "position" in result and "abundances" not in result:
        raise ValueError(
            "This takes abundances, and these are absorptions. They have export and "
            "plot_absorptions, and to_geotiff with a variable."
        )
    if not isinstance(result, xr.Dataset) or "abundances" not in result:
        raise ValueError(
            "This takes a result of unmix, with its abundances, and this has none. To see a cube, "
            "use plot_rgb. For a map of the dominant class, use export."
        )
    if "endmember" in result.coords and "endmember" not in result.dims:
        result = _with_endmember_dimension(result)
    if "endmember" not in result["abundances"].dims:
        raise ValueError(
            "This takes abundances along endmember, and these have lost that dimension. To join "
            "or to choose classes, keep it, as with .sel(endmember=[...])."
        )
    return _with_own_dimensions(result)


def _with_own_dimensions(result: xr.Dataset) -> xr.Dataset:
    """Undo what a step did to the dimensions, and drop the variables that it has spoilt."""
    small = [n for n, array in result.items() if n in _NO_MAPS or "iteration" in array.dims]
    if "spatial_ref" in result.coords and all(axis in result.coords for axis in "yx"):
        # A point or a row of a map is still a map.
        lost = [axis for axis in "yx" if not result[axis].ndim]
        if lost and all(result[axis].dims in ((), (axis,)) for axis in "yx"):
            maps = result.drop_vars(small).expand_dims(lost).transpose(..., "y", "x")
            result = maps.assign({name: result[name].variable for name in small})
    # `where` repeats these for each pixel. To find them again could take gigabytes.
    result = result.drop_vars([name for name in small if {"y", "x"} & set(result[name].dims)])
    if "endmembers" not in result:
        return result
    # `resample` and `groupby` repeat them for each slice, and a difference leaves zeros.
    spectra = result["endmembers"].variable
    if stack := set(spectra.dims) - {"band", "endmember"}:
        spectra = spectra.max(stack, keep_attrs=True)
    is_left = spectra.chunks or spectra.fillna(0).any()
    return result.assign(endmembers=spectra) if is_left else result.drop_vars("endmembers")


def is_signed(values: Any) -> Any:
    """Whether some are negative. No map of a result is so, but a difference of two may be."""
    return (values < -_ROUNDING).any()


def _with_endmember_dimension(result: xr.Dataset) -> xr.Dataset:
    """Undo the loss of the dimension in `result.sel(endmember="tree")`."""
    names = [
        name
        for name, array in result.data_vars.items()
        if name not in _NOT_BY_ENDMEMBER and "iteration" not in array.dims
    ]
    rest = result.drop_vars([*names, "endmember"])
    return rest.assign(result[names].expand_dims("endmember").data_vars)


def is_mapped(result: xr.Dataset) -> bool:
    return {"y", "x"} <= set(result["abundances"].dims)


def as_image(result: xr.Dataset) -> xr.Dataset:
    """A result for separate samples as one row of pixels; any other as it is."""
    if is_mapped(result):
        return result
    dims = [dim for dim in result["abundances"].dims if dim != "endmember"]
    labels = [name for name, coord in result.coords.items() if coord.dims != ("endmember",)]
    maps = result.drop_vars(labels)
    maps = maps[
        [name for name, array in maps.items() if set(array.dims) - {"endmember"} == {*dims}]
    ]
    maps = maps.stack(x=dims, create_index=False) if dims and dims != ["x"] else maps
    return maps.expand_dims([dim for dim in ("y", "x") if dim not in maps.dims])


def flags_of(result: xr.Dataset) -> tuple[xr.Variable, xr.Variable]:
    """Lazily: `quality` at the pixels that have data, else 0; and where it is no set of flags.

    A mean or a difference of flags means nothing. One such pixel shows that all of them are so.
    """
    abundances, given = (result[name].variable.chunk() for name in ("abundances", "quality"))
    quality = given.where(abundances.notnull().any("endmember"), 0).fillna(0)
    flags = quality.clip(0, QUALITIES - 1).astype(np.uint8)
    is_spoilt = flags != quality
    if given.dtype != np.uint8:  # `fillna` leaves true flags, and this one, beside its values
        is_spoilt = is_spoilt | (flags & int(Flag.NO_DATA) > 0)
    for flag, implied in ((Flag.CLOUD, Flag.TOO_BRIGHT), (Flag.SHADOW, Flag.TOO_DARK)):
        is_spoilt = is_spoilt | (flags & int(flag | implied) == int(flag))
    is_spoilt = is_spoilt | (abundances < -_ROUNDING).any("endmember")
    # The mean of 0 and 16 looks like a flag. But it is float64, which a mask gives only with NaN.
    if given.dtype == np.float64:
        is_spoilt = is_spoilt | ((flags > 0) & given.notnull().all())
    return flags, is_spoilt


def has_flags(result: xr.Dataset) -> bool:
    """Whether it has a `quality` that is still a set of flags. This reads the maps."""
    return "quality" in result and not flags_of(result)[1].any()


def check_flags(result: xr.Dataset) -> None:
    if "quality" in result and not has_flags(result):
        raise ValueError(
            "The result's quality is no set of flags any more: a mean or a difference of flags "
            "means nothing. Take it from the result before that step, and mask with "
            "result.where(result.quality == 0) first."
        )
