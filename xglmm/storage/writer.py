"""The part of a store that tasks hold: it writes whole chunks, and says what it wrote."""

import hashlib
import uuid
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import zarr

from xglmm.scheduler import Scheduler
from xglmm.storage.chunks import Checksums, Recording, every_chunk
from xglmm.storage.commit import PLAN, UNFINISHED
from xglmm.storage.destination import WINDOWS
from xglmm.storage.encoding import RECORD, fill_value
from xglmm.storage.location import Location

Region = Mapping[str, slice]
Values = Iterable[tuple[str, np.ndarray]]


class ArrayPart(NamedTuple):
    """The part of a stored array that a run writes."""

    sizes: Mapping[str, int]
    chunks: tuple[int, ...]
    dtype: np.dtype
    # Where that part starts in the stored array, and the stored array's metadata.
    offsets: tuple[int, ...]
    documents: Mapping[str, bytes]

    def spans(self, region: Region) -> list[tuple[int, int]]:
        return [region.get(dim, slice(None)).indices(size)[:2] for dim, size in self.sizes.items()]


@dataclass(frozen=True)
class Writer:
    draft: Location
    target: Location
    parts: Mapping[str, ArrayPart]
    zarr_format: int

    def put(self, key: str, region: Region, values: Values, report: Any) -> None:
        """Write a window, and then its receipt. With no `values`, it is a window without data."""
        written = self.write(region, values)
        if written and (missing := set(self.parts) - set(written)):
            raise ValueError(f"The window {key} of {self.target} came without {min(missing)}.")
        if not written and self.zarr_format == 2:
            written = self.write(region, self._blanks(region))
        spans = {
            dim: [None if end is None else int(end) for end in (span.start, span.stop)]
            for dim, span in region.items()
        }
        receipt = {"key": key, "region": spans, "report": report, "checksums": written}
        (self.draft / WINDOWS / hashlib.sha256(key.encode()).hexdigest()[:32]).write_json(receipt)

    def write(self, region: Region, values: Values) -> dict[str, Checksums]:
        """Threads and clusters go on with the tasks that they have begun after a run has ended."""
        written: dict[str, Checksums] = {}
        for name, block in values:
            if not written and not self._is_current():
                raise self._orphaned()
            written[name] = self._write_one(name, region, block)
        if self._is_current():
            return written
        for name, checksums in written.items():
            # If the run has cleared up already, the next would take these for someone else's.
            if not any((self.target / key).read() for key in (UNFINISHED, f"{name}/{RECORD}")):
                for key in checksums:
                    (self.target / name / key).remove_file()
        raise self._orphaned()

    def _write_one(self, name: str, region: Region, block: np.ndarray) -> Checksums:
        part = self.parts[name]
        spans = part.spans(region)
        if block.shape != tuple(stop - start for start, stop in spans):
            raise ValueError(f"A block of {name} of shape {block.shape} does not fit {spans}.")
        for span, chunk, size in zip(spans, part.chunks, part.sizes.values(), strict=True):
            if any(end % chunk and end != size for end in span):
                raise ValueError(f"The block {spans} of {name} covers only a part of a chunk.")
        keys = Recording(self.target / name, part.documents)
        version: Any = self.zarr_format
        array = zarr.open_array(keys, mode="r+", zarr_format=version)
        window = (slice(a + at, b + at) for (a, b), at in zip(spans, part.offsets, strict=True))
        every_chunk(array)[tuple(window)] = block
        return keys.checksums

    def write_lazy(
        self, arrays: Mapping[str, da.Array], scheduler: Scheduler
    ) -> dict[str, Checksums]:
        """Each block by a task. The blocks must cover whole chunks."""
        tasks = [
            array.map_blocks(
                partial(_write_block, self, name),
                name=f"store-{name}-{uuid.uuid4().hex}",
                chunks=(1,) * array.ndim,
                meta=np.empty((0,) * array.ndim, object),
            )
            for name, array in arrays.items()
        ]
        if not tasks:
            return {}
        # As one array, since Dask optimises each apart, and would repeat the work that they share.
        (done,) = scheduler.compute(da.concatenate([one.ravel() for one in tasks]), optimise=True)
        of_each = np.split(done, np.cumsum([one.size for one in tasks])[:-1])
        return {
            name: {key: value for block in blocks for key, value in block.items()}
            for name, blocks in zip(arrays, of_each, strict=True)
        }

    def _blanks(self, region: Region) -> Values:
        """In Zarr 2, whole numbers have no fill value, so theirs is written out."""
        for name, part in self.parts.items():
            if part.dtype.kind != "f":
                shape = [stop - start for start, stop in part.spans(region)]
                yield name, np.full(shape, fill_value(name, part.dtype), part.dtype)

    def _is_current(self) -> bool:
        return (self.draft / PLAN).read() is not None

    def _orphaned(self) -> OSError:
        return OSError(
            f"{self.draft} is gone, or this worker cannot see it. Another run may have taken the "
            "store over. Repeat the call."
        )


def _write_block(writer: Writer, name: str, block: np.ndarray, block_info: dict) -> np.ndarray:
    spans = (slice(*span) for span in block_info[0]["array-location"])
    region = dict(zip(writer.parts[name].sizes, spans, strict=True))
    return np.full((1,) * block.ndim, writer.write(region, [(name, block)])[name], object)
