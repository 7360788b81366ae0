"""A Location as a Zarr store, so that Zarr's reads can be checked and its errors name a path."""

import asyncio
import zlib
from collections.abc import AsyncIterator, Iterable, Mapping
from typing import Any

import zarr
from zarr.abc.store import Store
from zarr.core.array_spec import ArrayConfig
from zarr.core.buffer import Buffer, BufferPrototype

from xglmm._storage import Location

_DOCUMENTS = ("zarr.json", ".zarray", ".zattrs", ".zgroup", ".zmetadata")

# The checksum of each chunk of an array, by its key within the array.
Checksums = dict[str, str]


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


class Keys(Store):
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


class Recording(Keys):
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
