"""A result that is being written. A rerun does only the windows that are missing."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xglmm._messages import listed
from xglmm.scheduler import Scheduler
from xglmm.storage import appending
from xglmm.storage.chunks import checksum, size_in
from xglmm.storage.destination import WINDOWS, Destination
from xglmm.storage.encoding import RECORDS_KEY, Encoded, encode, plain_attributes, storable
from xglmm.storage.identity import Stamp
from xglmm.storage.reading import Group
from xglmm.storage.writer import Layout, Writer, chunked

Receipt = dict[str, Any]


class Draft:
    """The variables named in `chunks` are filled through `writer`, and the others by `commit`.

    A draft without an `identity` is never resumed. With `append_dim`, `template` is added to the
    result in the store.
    """

    def __init__(
        self,
        destination: Destination,
        template: xr.Dataset,
        chunks: Mapping[str, Sequence[int]],
        identity: Mapping[str, Any] | None,
        scheduler: Scheduler,
        zarr_format: int,
        append_dim: str | None = None,
    ) -> None:
        self._destination, self._scheduler, self._dim = destination, scheduler, append_dim
        self._template = storable(template)
        self._chunks = {name: tuple(map(int, sizes)) for name, sizes in chunks.items()}
        self._old = Group(destination.place, destination.kind) if append_dim else None
        self._zarr_format = self._old.zarr_format if self._old else zarr_format
        if self._old and append_dim:
            place, self._stored = destination.place, self._old.dataset()
            appending.check_model(place, self._stored, self._template)
            if added := set(self._stored.variables) - set(self._old.checksums):
                raise ValueError(
                    f"Nothing can be appended to {place}: it has {listed(added)}, which xglmm did "
                    "not write. Choose another store."
                )
            appending.check_fit(place, self._stored, self._template, append_dim, self._chunks)
            self._chunks = {name: self._stored[name].encoding["chunks"] for name in chunks}

        layouts = self._layouts()
        token = "" if identity is None else self._token(identity)
        tiles = dict(zip(*self._abundances(), strict=True))
        plan = {"tiles": {dim: tiles[dim] for dim in ("y", "x") if dim in tiles}}
        names = list(map(str, self._template.variables))
        self._folder, target = destination.begin(names, plan, token, append=bool(append_dim))
        self.writer = Writer(self._folder, target, layouts, self._zarr_format)
        self._receipts: dict[str, Receipt] = {}
        self._read_receipts()
        self._forget_damaged_windows()
        # The key and the report of each window that was finished when this draft was opened.
        self.done = {one["key"]: one["report"] for one in self._receipts.values()}

    def commit(
        self,
        variables: xr.Dataset | None = None,
        attrs: Mapping[Any, Any] | None = None,
        inputs: Stamp | None = None,
    ) -> xr.Dataset:
        """Add these small `variables` and `attrs`, and put the result in its place.

        Lazy variables read the `inputs` while they are written, so those are checked after that.
        """
        self._read_receipts()
        self._check_coverage()
        result = self._template if variables is None else _with(self._template, variables)
        kept = {}
        if self._old and self._dim:
            result = storable(appending.joined(self._stored, result, self._dim, self._chunks))
            kept = {
                str(name): self._old.encoded(str(name))
                for name, variable in self._stored.variables.items()
                if result[name].shape == variable.shape
            }
        result = result.assign_attrs(plain_attributes(attrs or {}))

        # An append rewrites arrays that readers still need, so their chunks wait for the commit.
        lazy, lazy_chunks = ({}, {}) if self._old else chunked(result, but=self._chunks)
        unwritten = {name: () for name in kept if result[name].chunks}
        chunks = {**unwritten, **lazy_chunks, **self._chunks}
        root, arrays = encode(result, chunks, self._zarr_format)
        arrays |= kept
        for name in self._chunks:
            arrays[name].checksums = dict(self._old.checksums[name]) if self._old else {}
        for receipt in self._receipts.values():
            for name, checksums in receipt["checksums"].items():
                arrays[name].checksums |= checksums
        layouts = {name: _layout(result[name], lazy_chunks[name], arrays[name]) for name in lazy}
        writer = Writer(self._folder, self.writer.target, layouts, self._zarr_format)
        with self._destination.explaining():
            for name, checksums in writer.write_lazy(lazy, self._scheduler).items():
                arrays[name].checksums = checksums
        if inputs:
            inputs.check()
        self._destination.commit(self._folder, root, arrays, self._zarr_format)

        return Group(self._destination.place, self._destination.kind).dataset()

    def _abundances(self) -> tuple[tuple, tuple]:
        if "abundances" not in self._chunks:
            return (), ()
        return self._template["abundances"].dims, self._chunks["abundances"]

    def _layouts(self) -> dict[str, Layout]:
        if not self._chunks:
            return {}
        filled = self._template[list(self._chunks)]
        filled = filled.drop_vars(set(filled.coords) - set(self._chunks))
        if self._old and self._dim:
            whole = appending.joined(self._stored, self._template, self._dim, self._chunks)
            start = {self._dim: self._stored.sizes[self._dim]}
        else:
            whole, start = filled, {}
        whole = whole.drop_vars(set(whole.variables) - set(self._chunks))
        arrays = encode(whole, self._chunks, self._zarr_format)[1]
        return {
            name: _layout(filled[name], chunks, arrays[name], start)
            for name, chunks in self._chunks.items()
        }

    def _token(self, identity: Mapping[str, Any]) -> str:
        """The same for two drafts only if the windows of one can stand for those of the other."""
        forms = {
            str(name): (variable.dims, variable.shape, str(variable.dtype), variable.attrs)
            for name, variable in self._template.variables.items()
        }
        values = {
            str(name): _digest(variable.values)
            for name, variable in self._template.variables.items()
            if name not in self._chunks and not variable.chunks
        }
        onto = self._old and (self._dim, self._old.attributes[RECORDS_KEY])
        parts = identity, forms, values, self._chunks, self._zarr_format, onto
        return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:32]

    def _read_receipts(self) -> None:
        folder = self._folder / WINDOWS
        names = [name for name in folder.children() if not name.startswith(".")]
        new = [name for name in names if name not in self._receipts]
        receipts = folder.each(lambda name: (folder / name).read_json(), new)
        self._receipts |= {name: one for name, one in zip(new, receipts, strict=True) if one}

    def _forget_damaged_windows(self) -> None:
        found = self.writer.target.files() if self._receipts else {}
        for file, receipt in list(self._receipts.items()):
            if any(
                found.get(f"{name}/{key}") != size_in(expected)
                for name, checksums in receipt["checksums"].items()
                for key, expected in checksums.items()
            ):
                (self._folder / WINDOWS / file).remove_file()
                del self._receipts[file]

    def _check_coverage(self) -> None:
        regions = [
            {dim: slice(*span) for dim, span in receipt["region"].items()}
            for receipt in self._receipts.values()
        ]
        for name, layout in self.writer.layouts.items():
            covered = np.zeros(-(-np.array([*layout.sizes.values()]) // layout.chunks), bool)
            for region in regions:
                pairs = zip(layout.spans(region), layout.chunks, strict=True)
                covered[tuple(slice(a // chunk, -(-b // chunk)) for (a, b), chunk in pairs)] = True
            if not covered.all():
                raise OSError(
                    f"{self._destination.place} was not committed, because no finished window "
                    f"covers {np.count_nonzero(~covered):,} of the chunks of {name}. "
                    "Repeat the call."
                )


def _layout(
    array: xr.DataArray,
    chunks: tuple[int, ...],
    encoded: Encoded,
    start: Mapping[str, int] | None = None,
) -> Layout:
    sizes = {str(dim): size for dim, size in array.sizes.items()}
    offsets = tuple((start or {}).get(dim, 0) for dim in sizes)
    return Layout(sizes, chunks, array.dtype, offsets, encoded.documents)


def _with(template: xr.Dataset, small: xr.Dataset) -> xr.Dataset:
    """By position: `small` has the template's coordinates, or none."""
    small = storable(small)
    variables = {**template.variables, **small.variables}
    coords = {
        name: variables.pop(name) for name in (*template.coords, *small.coords) if name in variables
    }
    return xr.Dataset(variables, coords, template.attrs)


def _digest(values: np.ndarray) -> str:
    return checksum(repr(values.tolist()).encode() if values.dtype.hasobject else values.tobytes())
