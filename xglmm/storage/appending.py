"""What a stored result and some new dates make together. The dates are kept in rising order."""

import re
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from xglmm._messages import listed
from xglmm._wording import recorded_warnings, warnings_as_attrs
from xglmm.storage.encoding import Chunks, Encoded, encode, storable
from xglmm.storage.reading import StoredGroup

# These place the pixels. Whoever appends has checked that they agree.
_OF_THE_GRID = ("spatial_ref", "xc", "yc", "lat", "lon", "latitude", "longitude")


@dataclass(frozen=True)
class Append:
    group: StoredGroup
    stored: xr.Dataset
    dim: str

    @classmethod
    def onto(cls, group: StoredGroup, dim: str) -> "Append":
        append = cls(group, group.dataset(), dim)
        if added := set(append.stored.variables) - set(group.checksums):
            raise append.refusal(f"it has {listed(added)}, which xglmm did not write")
        if dim not in append.stored.indexes:
            raise append.refusal(f"it has no dimension {dim!r} with a coordinate")
        return append

    @property
    def count(self) -> int:
        return self.stored.sizes[self.dim]

    def refusal(self, cause: str, remedy: str = "Choose another store") -> ValueError:
        return ValueError(f"Nothing can be appended to {self.group.place}: {cause}. {remedy}.")

    def checked_chunks(self, new: xr.Dataset, chunks: Chunks) -> Chunks:
        """The stored chunks of the variables that windows fill, if windows of `chunks` can."""
        old, dim = self.stored, self.dim
        maps = {str(name) for name, array in old.items() if {"y", "x"} <= set(array.dims)}
        if names := maps ^ set(chunks):
            cause = f"it has other variables than the new dates, as to {listed(sorted(names))}"
            raise self.refusal(cause, "Ask for the same variables")
        for axis in {*old["abundances"].dims, *new["abundances"].dims} - {dim, "y", "x"}:
            if any(axis not in one.dims for one in (old, new)) or not _same(old[axis], new[axis]):
                raise self.refusal(f"it differs from the new dates in its dimension {axis!r}")
        if _sort_of(old[dim].dtype) != _sort_of(new[dim].dtype):
            raise self.refusal(f"its {dim} is {old[dim].dtype}, and the cube's {new[dim].dtype}")
        if (there := new.indexes[dim].intersection(old.indexes[dim])).size:
            raise self.refusal(f"it holds {dim} {listed(there)} already", "Leave that out")
        stored = {name: old[name].encoding["chunks"] for name in chunks}
        for name in chunks:
            for axis, ours, theirs in zip(old[name].dims, chunks[name], stored[name], strict=True):
                if theirs != 1 if axis == dim else ours % theirs and ours < new.sizes[axis]:
                    raise self.refusal(
                        f"its {name} has chunks of {theirs} along {axis}, which this run's windows "
                        f"of {ours} do not cover"
                    )
        return stored

    def lengthened(self, new: xr.Dataset, names: Iterable[str]) -> dict[Hashable, xr.Variable]:
        """These variables in the shape that they will have, with no values."""
        variables: dict[Hashable, xr.Variable] = {}
        for old in (self.stored[name] for name in names):
            sizes = {**old.sizes, self.dim: self.count + new.sizes[self.dim]}
            values = da.empty(tuple(sizes.values()), dtype=old.dtype, chunks=-1)
            variables[old.name] = xr.Variable(old.dims, values, old.attrs)
        return variables

    def encode(self, new: xr.Dataset, chunks: Chunks) -> tuple[dict[str, Any], dict[str, Encoded]]:
        """The whole result. Of the variables in `chunks`, it knows the stored chunks alone."""
        whole = self._joined(new.drop_vars(chunks), self.stored.drop_vars(chunks))
        whole = storable(whole.assign(self.lengthened(new, chunks)))
        same = [str(n) for n, v in self.stored.variables.items() if whole[n].shape == v.shape]
        unread = {name: () for name in same if whole[name].chunks}
        root, arrays = encode(whole, {**unread, **chunks}, self.group.zarr_format)
        for name in chunks:
            arrays[name].checksums = dict(self.group.checksums[name])
        return root, arrays | {name: self.group.encoded(name) for name in same}

    def moves(self, new: xr.DataArray, array: Encoded) -> dict[str, str]:
        """The key that each chunk gets when the dates are put in order."""
        slots, axis = np.argsort(self._order(new)), new.dims.index(self.dim)

        def moved(key: str) -> str:
            pieces = re.split(r"(\d+)", key)
            pieces[2 * axis + 1] = str(slots[int(pieces[2 * axis + 1])])
            return "".join(pieces)

        return {key: moved(key) for key in array.checksums}

    def _order(self, new: xr.Dataset | xr.DataArray) -> np.ndarray:
        """Names, unlike dates and numbers, stay in the order in which they came."""
        labels = self.stored.indexes[self.dim].append(new.indexes[self.dim])
        return np.arange(len(labels)) if isinstance(labels[0], str) else labels.argsort()

    def _joined(self, new: xr.Dataset, old: xr.Dataset) -> xr.Dataset:
        dim, order = self.dim, self._order(new)
        attrs = {**old.attrs, **new.attrs}
        attrs |= warnings_as_attrs([*recorded_warnings(old.attrs), *recorded_warnings(new.attrs)])
        if "source" in old.coords or old.attrs.get("source") != new.attrs.get("source"):
            attrs.pop("source", None)
            old, new = (
                one.assign_coords(source=one.coords.get("source", one.attrs.get("source", "")))
                for one in (old, new)
            )
        # The new dates may bring more iterations.
        pair = xr.align(old, new, join="outer", exclude={*old.dims, *new.dims} - {"iteration"})
        variables = {}
        for name in dict.fromkeys([*old.variables, *new.variables]):
            found = [one.variables[name] for one in pair if name in one.variables]
            like = max(found, key=lambda variable: variable.ndim)
            is_shared = name in _OF_THE_GRID or name in like.dims or name in old.data_vars
            is_alike = _same(*found) if len(found) == 2 and not is_shared else like.ndim > 0
            if dim not in like.dims and (is_shared or is_alike):
                variables[name] = found[0]
            else:
                variables[name] = _by_date(name, pair, like, dim).isel({dim: order})
        coords = {name: variables.pop(name) for name in {*old.coords, *new.coords}}
        return xr.Dataset(variables, coords, attrs)


def _by_date(
    name: Hashable, pair: Iterable[xr.Dataset], like: xr.Variable, dim: str
) -> xr.Variable:
    """With a value for each date of both, which is blank where one lacks the variable."""
    blank: Any = {"number": np.nan, "text": ""}.get(_sort_of(like.dtype))
    blank = xr.Variable((), np.array("NaT", like.dtype) if blank is None else blank)
    pieces = []
    for one in pair:
        own = one.variables.get(name, blank)
        sizes = {dim: 0, **like.sizes} if dim not in like.dims else dict(like.sizes)
        pieces.append(own.to_base_variable().set_dims(sizes | {dim: one.sizes[dim]}))
    sorts = {_sort_of(piece.dtype) for piece in pieces}
    if len(sorts) > 1 or "text" in sorts:
        pieces = [piece.astype(object) for piece in pieces]
    joined = xr.Variable.concat(pieces, dim)
    return xr.Variable(joined.dims, joined.data, like.attrs)


def _same(first: Any, second: Any) -> bool:
    if "text" in (_sort_of(first.dtype), _sort_of(second.dtype)):
        return bool(first.values.tolist() == second.values.tolist())
    return xr.Variable(first.dims, first.data).equals(xr.Variable(second.dims, second.data))


def _sort_of(dtype: np.dtype) -> str:
    return "number" if dtype.kind in "fiub" else "text" if dtype.kind in "OUST" else dtype.kind
