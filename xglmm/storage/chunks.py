"""Zarr arrays at a Location, whose chunks are written and read by tasks, and can be checked."""

import asyncio
import math
import uuid
import zlib
from collections.abc import AsyncIterator, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import dask.array as da
import numpy as np
import zarr
from zarr.abc.store import Store
from zarr.codecs import Crc32cCodec
from zarr.core.array_spec import ArrayConfig
from zarr.core.buffer import Buffer, BufferPrototype

from xglmm.storage.location import Location

_DOCUMENTS = ("zarr.json", ".zarray", ".zattrs", ".zgroup", ".zmetadata")

# The checksum of each chunk of an array, by its key within the array.
Checksums = dict[str, str]
# In bytes. A judgement: object storage reads this as fast as more, and a task holds several.
LARGEST_CHUNK = 16 * 2**20


def is_document(key: str) -> bool:
    """Zarr's metadata, as against a chunk."""
    return key.rpartition("/")[2] in _DOCUMENTS


def checksum(content: bytes) -> str:
    return f"{len(content)}:{zlib.crc32(content):08x}"


def size_in(checksum: str) -> int:
    return int(checksum.partition(":")[0])


def every_chunk(array: zarr.Array) -> zarr.Array:
    """`array`, made to write even the chunks that hold nothing but its fill value."""
    config = ArrayConfig.from_dict({"write_empty_chunks": True})
    return zarr.Array(zarr.AsyncArray(array.metadata, array.store_path, config))  # type: ignore[arg-type, type-var]


class LocationStore(Store):
    """Whole keys only, and none is ever removed. A subclass changes `read` or `write`."""

    supports_writes = supports_listing = True
    supports_deletes = False

    def __init__(self, place: Location, read_only: bool = False) -> None:
        super().__init__(read_only=read_only)
        self.place = place

    def read(self, key: str) -> bytes | None:
        return (self.place / key).read()

    def write(self, key: str, content: bytes) -> None:
        (self.place / key).write(content)

    def __repr__(self) -> str:
        return repr(self.place)

    def __eq__(self, other: object) -> bool:
        return self is other

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: Any = None
    ) -> Buffer | None:
        if byte_range is not None:
            raise ValueError(f"{self.place} has shards, which xglmm did not write.")
        content = await asyncio.to_thread(self.read, key)
        return None if content is None else prototype.buffer.from_bytes(content)

    async def get_partial_values(
        self, prototype: BufferPrototype, key_ranges: Iterable[tuple[str, Any]]
    ) -> list[Buffer | None]:
        return [await self.get(key, prototype, part) for key, part in key_ranges]

    async def exists(self, key: str) -> bool:
        return await asyncio.to_thread(self.read, key) is not None

    async def set(self, key: str, value: Buffer) -> None:
        self._check_writable()
        await asyncio.to_thread(self.write, key, value.to_bytes())

    async def delete(self, key: str) -> None:
        raise PermissionError(f"{self.place / key} cannot be removed through Zarr.")

    def list(self) -> AsyncIterator[str]:
        return self.list_prefix("")

    async def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        for key in await asyncio.to_thread(self.place.files):
            if key.startswith(prefix):
                yield key

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        folder = self.place / prefix.rstrip("/") if prefix else self.place
        for name in await asyncio.to_thread(folder.children):
            yield name


class Recording(LocationStore):
    """For writing whole chunks of one array, whose metadata is given and is not stored yet."""

    def __init__(self, place: Location, documents: Mapping[str, bytes]) -> None:
        super().__init__(place)
        self.documents = documents
        self.checksums: Checksums = {}

    def read(self, key: str) -> bytes | None:
        return self.documents.get(key)

    def write(self, key: str, content: bytes) -> None:
        super().write(key, content)
        self.checksums[key] = checksum(content)


class _LostChunk(ValueError):
    pass


class _EveryChunk(LocationStore):
    """For an array all of whose chunks were written. Zarr would read a lost one as zeros."""

    def read(self, key: str) -> bytes | None:
        if (content := super().read(key)) is None and not is_document(key):
            raise _LostChunk(f"its chunk {key} is missing")
        return content


@dataclass(eq=False)
class StoredArray:
    """An array on disk. Each task opens it anew, so a worker that cannot see it fails loudly."""

    place: Location
    shape: tuple[int, ...]
    dtype: np.dtype
    # Whatever must outlive the graphs that read this array.
    owner: object = field(default=None, repr=False)
    # What to do if it turns out to be damaged.
    cure: str = "Repeat the call."

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, window: tuple[slice, ...]) -> np.ndarray:
        with _explaining_damage(self.place, self.cure):
            return np.asarray(_open(self.place)[window])

    def __setitem__(self, window: tuple[slice, ...], values: np.ndarray) -> None:
        every_chunk(zarr.open_array(LocationStore(self.place), mode="r+", zarr_format=3))[
            window
        ] = values

    @classmethod
    def open(cls, place: Location, cure: str) -> "StoredArray":
        with _explaining_damage(place, cure):
            array = _open(place)
        return cls(place, array.shape, array.dtype, cure=cure)

    def read(self, chunks: object) -> da.Array:
        name = f"read-state-{uuid.uuid4().hex}"
        meta = np.empty((0,) * self.ndim, self.dtype)
        return da.from_array(self, chunks, name, asarray=False, meta=meta, inline_array=True)


def write(
    array: da.Array, place: Location, finest: Sequence[float], checksums: bool = False
) -> tuple[StoredArray, da.Array]:
    """Create the Zarr array, with chunks no larger than `finest`, and the tasks that fill it."""
    array, chunks = aligned(array, finest)
    # Noisy floats hardly compress, and state is read back once.
    codecs = [Crc32cCodec()] if checksums else None
    zarr.create_array(
        LocationStore(place),
        shape=array.shape,
        dtype=array.dtype,
        chunks=chunks,
        compressors=codecs,
    )
    stored = StoredArray(place, array.shape, array.dtype)
    name, meta = f"write-state-{uuid.uuid4().hex}", np.empty((0,) * array.ndim, bool)
    one_each = (1,) * array.ndim
    return stored, array.map_blocks(_write_block, stored, name=name, chunks=one_each, meta=meta)


def aligned(
    array: da.Array, finest: Sequence[float], cut_order: Sequence[int] = ()
) -> tuple[da.Array, tuple[int, ...]]:
    """Zarr chunks, and `array` cut so that no two of its blocks share one.

    Chunks that are too large are cut along the axes in `cut_order`, by default from the first.
    """
    chunks = [int(min(pair)) for pair in zip(finest, array.chunksize, strict=True)]
    for axis in cut_order or range(array.ndim):
        if (excess := math.prod(chunks) * array.itemsize / LARGEST_CHUNK) > 1:
            chunks[axis] = max(1, int(chunks[axis] / excess))
    blocks = {}
    for axis, sizes in enumerate(array.chunks):
        common = math.gcd(*sizes[:-1])
        # A somewhat smaller chunk is cheaper than a rechunk.
        fitting = next(size for size in range(chunks[axis], 0, -1) if common % size == 0)
        if 4 * fitting >= chunks[axis]:
            chunks[axis] = fitting
        else:
            blocks[axis] = max(sizes) // chunks[axis] * chunks[axis]
    return array.rechunk(blocks, method="tasks"), tuple(chunks)


def _open(place: Location) -> zarr.Array:
    return zarr.open_array(_EveryChunk(place, read_only=True), mode="r", zarr_format=3)


@contextmanager
def _explaining_damage(place: Location, cure: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, FileNotFoundError) as error:
        # A codec's own words are of checksums and shapes.
        fault = error if isinstance(error, _LostChunk) else "it is not as it was written"
        raise OSError(f"{place} is damaged: {fault}. {cure}") from error


def _write_block(block: np.ndarray, stored: StoredArray, block_info: dict) -> np.ndarray:
    stored[tuple(slice(*span) for span in block_info[0]["array-location"])] = block
    return np.ones((1,) * block.ndim, bool)
