"""A result as xarray's steps leave it: selected, masked, averaged, or less another."""

import numpy as np
import xarray as xr

from xglmm.kernels.screen import Flag
from xglmm.result.trust import QUALITIES

_NOT_BY_ENDMEMBER = ("rmse", "sam", "reconstruction", "noise", "quality", "novelty", "shade")


def any_result(result: xr.Dataset) -> xr.Dataset:
    """That of an image, a stack or separate samples, with its abundances along `endmember`."""
    if not isinstance(result, xr.Dataset) or "abundances" not in result:
        raise ValueError(
            "This takes a result's abundances, and what it was given has none. Unmix first; to see "
            "a cube, use plot_rgb."
        )
    if "endmember" in result.coords and "endmember" not in result.dims:
        result = _with_endmember_dimension(result)
    if "endmember" not in result["abundances"].dims:
        raise ValueError(
            "This takes abundances along endmember, and these have lost that dimension. To join "
            "or to choose classes, keep it, as with .sel(endmember=[...])."
        )
    return result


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
    has_data = result["abundances"].variable.chunk().notnull().any("endmember")
    quality = result["quality"].variable.chunk().where(has_data, 0).fillna(0)
    flags = quality.clip(0, QUALITIES - 1).astype(np.uint8)
    is_spoilt = (flags != quality) | (flags & int(Flag.NO_DATA) > 0)
    for flag, implied in ((Flag.CLOUD, Flag.TOO_BRIGHT), (Flag.SHADOW, Flag.TOO_DARK)):
        is_spoilt = is_spoilt | (flags & int(flag | implied) == int(flag))
    return flags, is_spoilt
