"""A group that is being written. A rerun does only the windows that are missing."""

import hashlib
import json
from collections.abc import Collection, Mapping
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from xglmm.storage.appending import Append
from xglmm.storage.chunks import aligned, checksum, size_in
from xglmm.storage.destination import WINDOWS, Destination
from xglmm.storage.encoding import (
    RECORDS_KEY,
    Chunks,
    Encoded,
    encode,
    finest_chunks,
    storable,
)
from xglmm.storage.identity import Identity
from xglmm.storage.reading import StoredGroup
from xglmm.storage.writer import ArrayPart, Writer

Receipt = dict[str, Any]


def write_group(
    destination: Destination, dataset: xr.Dataset, inputs: Identity | None = None
) -> xr.Dataset:
    """Store all of `dataset` at once. Returns it as it is read from there."""
    return Draft(destination, dataset, {}, "").commit(inputs=inputs)


class Draft:
    """The variables named in `chunks` are filled through `writer`, and the others by `commit`.

    It resumes an earlier draft of the same `run`, which is text that tells runs apart. If the
    destination holds a group to append to, `template` is added to it along `append_dim`.
    """

    def __init__(
        self,
        destination: Destination,
        template: xr.Dataset,
        chunks: Chunks,
        run: str,
        append_dim: str = "",
    ) -> None:
        self._destination, self._template, self._chunks = destination, storable(template), chunks
        self._append = destination.earlier and Append.onto(destination.earlier, append_dim)
        if self._append:
            self._chunks = self._append.checked_chunks(self._template, chunks)
        sides = {
            d: s for n in chunks for d, s in zip(template[n].dims, self._chunks[n], strict=True)
        }
        tiles: dict[str, int] = {dim: sides[dim] for dim in ("y", "x") if dim in sides}
        names = list(map(str, self._template.variables))
        self._folder, target = destination.begin(names, tiles, run and self._token(run))
        self.writer = Writer(self._folder, target, self._parts(), destination.zarr_format)
        self._receipts: dict[str, Receipt] = {}
        self._read_receipts()
        self._forget_damaged_windows()
        # The key and the report of each window that was finished when this draft was opened.
        self.done = {one["key"]: one["report"] for one in self._receipts.values()}

    def commit(self, more: xr.Dataset | None = None, inputs: Identity | None = None) -> xr.Dataset:
        """Add the small variables and the attributes of `more`, and put the group in its place.

        Lazy variables read the `inputs` while they are written, so those are checked after that.
        """
        destination, append = self._destination, self._append
        self._read_receipts()
        self._check_coverage()
        result = self._template if more is None else _with(self._template, more)
        if append:
            # An append rewrites arrays that readers still need, so they wait for the commit.
            root, arrays = append.encode(result, self._chunks)
        else:
            lazy, chunks = _lazy_variables(result, but=self._chunks)
            root, arrays = encode(result, {**chunks, **self._chunks}, destination.zarr_format)
            parts = {name: _part(result[name], chunks[name], arrays[name], {}) for name in lazy}
            writer = Writer(self._folder, self.writer.target, parts, destination.zarr_format)
            with destination.explaining():
                for name, checksums in writer.write_lazy(lazy, destination.scheduler).items():
                    arrays[name].checksums = checksums
        for receipt in self._receipts.values():
            for name, checksums in receipt["checksums"].items():
                arrays[name].checksums |= checksums
        if inputs:
            inputs.check()
        moves = {name: append.moves(result[name], arrays[name]) for name in self._chunks if append}
        destination.commit(self._folder, root, arrays, moves)
        return StoredGroup(destination.place, destination.kind).dataset()

    def _parts(self) -> dict[str, ArrayPart]:
        """What the windows write. Appended dates go after those that are stored."""
        filled = {name: self._template[name].variable for name in self._chunks}
        start = {self._append.dim: self._append.count} if self._append else {}
        whole = xr.Dataset(
            self._append.lengthened(self._template, filled) if self._append else filled
        )
        arrays = encode(whole, self._chunks, self._destination.zarr_format)[1] if filled else {}
        return {
            name: _part(filled[name], self._chunks[name], arrays[name], start) for name in filled
        }

    def _token(self, run: str) -> str:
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
        onto = self._append and (self._append.dim, self._append.group.attributes[RECORDS_KEY])
        parts = run, forms, values, self._chunks, self._destination.zarr_format, onto
        return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:32]

    def _read_receipts(self) -> None:
        folder = self._folder / WINDOWS
        new = [name for name in folder.children() if name[0] != "." and name not in self._receipts]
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
        for name, part in self.writer.parts.items():
            covered = np.zeros(-(-np.array([*part.sizes.values()]) // part.chunks), bool)
            for region in regions:
                pairs = zip(part.spans(region), part.chunks, strict=True)
                covered[tuple(slice(a // chunk, -(-b // chunk)) for (a, b), chunk in pairs)] = True
            if not covered.all():
                raise OSError(
                    f"{self._destination.place} was not committed, because no finished window "
                    f"covers {np.count_nonzero(~covered):,} of the chunks of {name}. "
                    "Repeat the call."
                )


def _lazy_variables(
    dataset: xr.Dataset, but: Collection[str]
) -> tuple[dict[str, da.Array], Chunks]:
    """Each cut so that no two of its blocks share a chunk, and those chunks."""
    arrays, chunks = {}, {}
    for name, variable in dataset.variables.items():
        if variable.chunks and variable.size and variable.dtype.kind != "b" and name not in but:
            # Bands are cut before the maps are.
            late = [dim in ("y", "x", "endmember") for dim in variable.dims]
            order = np.argsort(late, kind="stable").tolist()
            arrays[str(name)], chunks[str(name)] = aligned(
                variable.data, finest_chunks(variable), order
            )
    return arrays, chunks


def _part(
    array: Any, chunks: tuple[int, ...], encoded: Encoded, start: Mapping[str, int]
) -> ArrayPart:
    offsets = tuple(start.get(dim, 0) for dim in array.dims)
    return ArrayPart(dict(array.sizes), chunks, array.dtype, offsets, encoded.documents)


def _with(template: xr.Dataset, small: xr.Dataset) -> xr.Dataset:
    """By position: `small` has the template's coordinates, or none."""
    small = storable(small)
    variables = {**template.variables, **small.variables}
    coords = {
        name: variables.pop(name) for name in (*template.coords, *small.coords) if name in variables
    }
    return xr.Dataset(variables, coords, {**template.attrs, **small.attrs})


def _digest(values: np.ndarray) -> str:
    return checksum(repr(values.tolist()).encode() if values.dtype.hasobject else values.tobytes())
