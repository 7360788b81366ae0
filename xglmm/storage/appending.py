"""What a stored result and some new dates must have in common, and what they make together."""

from collections.abc import Hashable

import dask.array as da
import numpy as np
import rioxarray  # noqa: F401
import xarray as xr

from xglmm._messages import listed
from xglmm.storage.encoding import Chunks
from xglmm.storage.location import Location

_CURE = "Choose another store."
_CAUSES = {"y": "grid", "x": "grid", "band": "bands", "endmember": "endmembers"}


def check_dates(new: xr.Dataset, dim: str) -> None:
    if dim not in new.indexes:
        raise ValueError(
            f"To append along {dim!r}, the cube needs that dimension and a coordinate for it, by "
            "which a date that is stored already can be told."
        )
    if (index := new.indexes[dim]).has_duplicates:
        raise ValueError(f"The cube has {dim} {listed(index[index.duplicated()])} more than once.")


def check_model(place: Location, old: xr.Dataset, new: xr.Dataset) -> None:
    if "model_id" not in old.attrs or old.attrs["model_id"] != new.attrs.get("model_id"):
        raise ValueError(
            f"Nothing can be appended to {place}: it was made by another model. Use that model, "
            "or choose another store."
        )


def check_fit(place: Location, old: xr.Dataset, new: xr.Dataset, dim: str, chunks: Chunks) -> None:
    """`chunks` are those of the variables that windows fill."""
    refusal = f"Nothing can be appended to {place}"
    if dim not in old.indexes:
        raise ValueError(f"{refusal}: it has no dimension {dim!r} with a coordinate. {_CURE}")
    if cause := _other_axes(old, new, dim):
        raise ValueError(f"{refusal}: it differs from the new dates in its {cause}. {_CURE}")
    if names := _other_variables(old, new, dim):
        raise ValueError(
            f"{refusal}: it has other variables than the new dates, as to {listed(names)}. Ask for "
            "the same variables, and give the cube the same coordinates."
        )
    if (there := new.indexes[dim].intersection(old.indexes[dim])).size:
        raise ValueError(
            f"{place} holds {dim} {listed(there)} already. Leave that out, or choose another store."
        )
    for name, asked in chunks.items():
        stored = old[name].encoding["chunks"]
        for axis, ours, theirs in zip(old[name].dims, asked, stored, strict=True):
            if theirs != 1 if axis == dim else ours % theirs and ours < new.sizes[axis]:
                raise ValueError(
                    f"{refusal}: its {name} has chunks of {theirs} along {axis}, which this run's "
                    f"windows of {ours} do not cover. {_CURE}"
                )


def joined(old: xr.Dataset, new: xr.Dataset, dim: str, chunks: Chunks) -> xr.Dataset:
    """The whole result. The variables named in `chunks` have their shape, and no values."""
    filled = {}
    name: Hashable
    for name in chunks:
        sizes = {**old[name].sizes, dim: old.sizes[dim] + new.sizes[dim]}
        values = da.empty(tuple(sizes.values()), dtype=old[name].dtype, chunks=-1)
        filled[name] = xr.Variable(old[name].dims, values, old[name].attrs)
    # Of the rest, the new dates bring only what lies along `dim`, and perhaps more iterations.
    along = [name for name, variable in new.variables.items() if dim in variable.dims]
    unused = [name for name in new.variables if name not in (*along, "iteration")]
    parts = [old.drop_vars(chunks), new.drop_vars([*chunks, *unused])]
    parts = list(xr.align(*parts, join="outer", exclude=set(old.dims) - {"iteration"}))
    variables = dict(parts[0].variables)
    for name in {*parts[0].variables, *parts[1].variables}:
        like = next(part.variables[name] for part in parts if name in part.variables)
        if dim in like.dims:
            pieces = [_piece(part, name, like, dim) for part in parts]
            variables[name] = xr.Variable.concat(pieces, dim, combine_attrs="override")
        variables.setdefault(name, like)
    coords = {name: variables.pop(name) for name in {*old.coords, *parts[1].coords} - {*chunks}}
    return xr.Dataset({**filled, **variables}, coords, old.attrs)


def _piece(part: xr.Dataset, name: object, like: xr.Variable, dim: str) -> xr.Variable:
    if name in part.variables:
        return part.variables[name].to_base_variable()
    shape = tuple({**like.sizes, dim: part.sizes[dim]}.values())
    return xr.Variable(like.dims, np.full(shape, np.nan), like.attrs)


def _other_axes(old: xr.Dataset, new: xr.Dataset, dim: str) -> str | None:
    for axis in set(new.dims) - {dim, "iteration"}:
        labels = [axis, "wavelength"] if axis == "band" else [axis]
        if old.sizes.get(axis) != new.sizes[axis] or not all(_same(old, new, n) for n in labels):
            return _CAUSES.get(str(axis), f"dimension {axis!r}")
    systems = [one.coords.get("spatial_ref", one).attrs.get("crs_wkt") for one in (old, new)]
    if systems[0] != systems[1] and (None in systems or old.rio.crs != new.rio.crs):
        return "grid's coordinate system"
    return None


def _same(old: xr.Dataset, new: xr.Dataset, name: object) -> bool:
    if name not in old.coords or name not in new.coords:
        return (name in old.coords) == (name in new.coords)
    first, second = old[name].values, new[name].values
    if first.shape == second.shape and first.dtype.kind == second.dtype.kind == "f":
        # Coordinates worked out from a transform differ in their last digits.
        step = np.abs(np.diff(first)).min(initial=np.inf) if first.size > 1 else 0
        return bool(np.allclose(first, second, rtol=1e-12, atol=1e-3 * step, equal_nan=True))
    return first.tolist() == second.tolist()


def _other_variables(old: xr.Dataset, new: xr.Dataset, dim: str) -> list[str]:
    def described(dataset: xr.Dataset) -> dict[str, tuple]:
        return {
            str(name): (variable.dims, _sort(variable.dtype))
            for name, variable in dataset.variables.items()
            if dim in variable.dims and "iteration" not in variable.dims
        }

    before, now = described(old), described(new)
    # Small variables may be added at the commit, so the template need not have them.
    before = {
        name: form
        for name, form in before.items()
        if name in now or name in old.coords or {"y", "x"} <= set(form[0])
    }
    return sorted(name for name in {*before, *now} if before.get(name) != now.get(name))


def _sort(dtype: np.dtype) -> str:
    return "number" if dtype.kind in "fiub" else "text" if dtype.kind in "OUST" else dtype.kind
