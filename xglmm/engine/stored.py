"""Dask arrays to and from plain Zarr arrays, written and read by the tasks."""

import math
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

import dask.array as da
import numpy as np
import zarr
from zarr.codecs import Crc32cCodec

from xglmm._storage import Location
from xglmm._stores.keys import Keys, every_chunk, is_document

_LARGEST_CHUNK = 16 * 2**20


class _EveryChunk(Keys):
    """For an array all of whose chunks were written. Zarr would read a lost one as zeros."""

    def read(self, key: str) -> bytes | None:
        if (content := super().read(key)) is None and not is_document(key):
            raise ValueError(f"its chunk {key} is missing")
        return content


@dataclass(eq=False)
class Stored:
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
        every_chunk(zarr.open_array(Keys(self.place), mode="r+", zarr_format=3))[window] = values

    @classmethod
    def open(cls, place: Location, cure: str) -> "Stored":
        with _explaining_damage(place, cure):
            array = _open(place)
        return cls(place, array.shape, array.dtype, cure=cure)

    def read(self, chunks: object) -> da.Array:
        name = f"read-state-{uuid.uuid4().hex}"
        meta = np.empty((0,) * self.ndim, self.dtype)
        return da.from_array(self, chunks, name, asarray=False, meta=meta, inline_array=True)


def write(
    array: da.Array, place: Location, finest: Sequence[float], checksums: bool = False
) -> tuple[Stored, da.Array]:
    """Create the Zarr array, with chunks no larger than `finest`, and the tasks that fill it."""
    array, chunks = aligned(array, finest)
    # Noisy floats hardly compress, and state is read back once.
    codecs = [Crc32cCodec()] if checksums else None
    zarr.create_array(
        Keys(place), shape=array.shape, dtype=array.dtype, chunks=chunks, compressors=codecs
    )
    stored = Stored(place, array.shape, array.dtype)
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
        if (excess := math.prod(chunks) * array.itemsize / _LARGEST_CHUNK) > 1:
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
        fault = error if str(error).startswith("its chunk") else "it is not as it was written"
        raise OSError(f"{place} is damaged: {fault}. {cure}") from error


def _write_block(block: np.ndarray, stored: Stored, block_info: dict) -> np.ndarray:
    stored[tuple(slice(*span) for span in block_info[0]["array-location"])] = block
    return np.ones((1,) * block.ndim, bool)
