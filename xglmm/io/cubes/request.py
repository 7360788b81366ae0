"""What `open_cube` was asked for. Readers consult it, and their tasks carry it to the workers."""

import io
import os
import posixpath
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import IO, Any, Literal, Self
from xml.etree.ElementTree import Element, ParseError

import dask.array as da
import fsspec
import numpy as np
import xarray as xr
from defusedxml import DefusedXmlException, ElementTree
from numpy.typing import DTypeLike

from xglmm._messages import Message, misuse, suggest
from xglmm.cube.blocks import Window, from_reader, strip_chunks
from xglmm.cube.dimensions import ROLES, usual_role
from xglmm.io import sidecars
from xglmm.io.text import decode_loosely
from xglmm.storage.identity import Origin, marked
from xglmm.storage.location import Location, PathLike, StorageOptions, is_remote, locate, redact

Chunks = int | Literal["auto"] | Mapping[str, Any] | tuple[Any, ...] | None

# Formats with an index jump about, and the default read-ahead is tens of megabytes.
_BLOCK_BYTES = 2**20


class NotACube(ValueError):
    """The file is of another kind, rather than a faulty cube."""


@dataclass(frozen=True, repr=False)
class Request:
    url: str
    storage_options: StorageOptions = None
    variable: str | None = None
    chunks: Mapping[Any, Any] | None = None
    mask_file: PathLike | Literal[False] | None = None
    # How many files hold the cube's bands, and so share the size of a chunk.
    files: int = 1

    @classmethod
    def of(
        cls,
        path: PathLike,
        variable: str | None,
        chunks: Chunks,
        storage_options: StorageOptions,
        mask_file: PathLike | Literal[False] | None,
    ) -> Self:
        request = cls(absolute(path), storage_options, variable, chunks_by_name(chunks), mask_file)
        # A Zarr store behind a plain web server has no folder to find.
        if not request.exists() and not any(map(request.holds, ("zarr.json", ".zmetadata"))):
            request._explain_refusal()
            raise FileNotFoundError(f"{redact(path)} does not exist.")
        return request

    def _explain_refusal(self) -> None:
        """To fsspec, a file behind a login or on a server that is down does not exist."""
        filesystem, path = self.locate()
        if "http" not in filesystem.protocol:
            return
        try:
            filesystem.cat_file(path, start=0, end=1)
        except FileNotFoundError:
            return
        except Exception as error:
            # Its own message holds the URL, with any secret in it.
            status = getattr(error, "status", None)
            if status in (401, 403):
                raise PermissionError(
                    Message(
                        f"The server refuses {self} (HTTP {status}): it needs a login, or the link "
                        "has expired. Give your credentials in $storage_options, such as "
                        'headers={"Authorization": "Bearer TOKEN"}.',
                        storage_options=...,
                    )
                ) from None
            reason = f"answers with HTTP {status}" if status else "cannot be reached"
            raise OSError(f"The server of {self} {reason}. Check the URL, or try later.") from None

    def __repr__(self) -> str:
        return redact(self.url)

    def at(self, url: PathLike) -> Self:
        """The same request for another file."""
        return replace(self, url=absolute(url))

    @property
    def name(self) -> str:
        return "".join(sidecars.split_name(self.url))

    @property
    def place(self) -> Location:
        return Location(self.url, self.storage_options)

    def beside(self, name: str) -> Self:
        return self.at(sidecars.beside(self.url, name))

    def inside(self, name: str) -> Self:
        """The request for a file in this folder."""
        path, rest = sidecars.split_url(self.url)
        return self.at(f"{path if path.endswith('/') else path + '/'}{name}{rest}")

    def children(self) -> list[Self]:
        """What this folder holds, but for hidden files; nothing if it is no folder."""
        filesystem, path = self.locate()
        if not filesystem.isdir(path):
            return []
        found = (posixpath.basename(name.rstrip("/")) for name in filesystem.ls(path, detail=False))
        return [self.inside(name) for name in sorted(found) if name and not name.startswith(".")]

    def locate(self) -> tuple[fsspec.AbstractFileSystem, str]:
        return locate(self.url, self.storage_options)

    def exists(self) -> bool:
        filesystem, path = self.locate()
        return filesystem.exists(path)

    def holds(self, name: str) -> bool:
        filesystem, path = self.locate()
        has_query = is_remote(self.url) and "?" in path
        return not has_query and filesystem.isfile(f"{path.rstrip('/')}/{name}")

    def size(self) -> int:
        filesystem, path = self.locate()
        return filesystem.size(path)

    def open(self) -> IO[bytes]:
        filesystem, path = self.locate()
        if not is_remote(self.url):
            return filesystem.open(path, "rb")
        if filesystem.protocol == "memory":
            # Its files are one object with one position, which threads would move for each other.
            return io.BytesIO(filesystem.cat_file(path))
        return _RemoteFile(filesystem, path)

    def text(self, most_bytes: int, kind: str) -> str:
        """The whole of a metadata file. `kind` is what a message calls it."""
        if self.size() > most_bytes:
            raise ValueError(
                f"{self} is over {most_bytes >> 20} MiB, which is too large for {kind}."
            )
        filesystem, path = self.locate()
        return decode_loosely(filesystem.cat_file(path))

    def xml(self, most_bytes: int, kind: str) -> Element:
        try:
            return ElementTree.fromstring(self.text(most_bytes, kind).lstrip())
        except (ParseError, DefusedXmlException) as error:
            raise ValueError(
                f"{self} is damaged, or declares XML entities, which are never expanded. "
                "Copy it again."
            ) from error

    @cached_property
    def signature(self) -> bytes:
        """The first bytes, which tell formats apart; none for a folder."""
        filesystem, path = self.locate()
        content = filesystem.cat_file(path, start=0, end=8) if filesystem.isfile(path) else b""
        # A file of one block can be read whole each time.
        if len(content) > _BLOCK_BYTES:
            raise OSError(f"The server of {self} ignores range requests. Download the file.")
        return content[:8]

    def chunks_for(
        self, dims: Sequence[Hashable], shape: Sequence[int], block: Sequence[int] | None = None
    ) -> tuple[Any, ...]:
        """The user's chunk sizes, and for other dimensions whole `block`s of the file."""
        asked = self.chunks or {}
        return tuple(
            asked.get(dim, asked.get(usual_role(dim), default))
            for dim, default in zip(dims, strip_chunks(dims, shape, block, self.files), strict=True)
        )

    def lazy(
        self,
        read: Callable[[Window], np.ndarray],
        dims: Sequence[Hashable],
        shape: Sequence[int],
        dtype: DTypeLike,
        block: Sequence[int] | None = None,
    ) -> xr.Variable:
        chunks = self.chunks_for(dims, shape, block)
        values = from_reader(partial(self.reading, read), shape, dtype, chunks)
        return xr.Variable(dims, self.marked(values))

    def marked(self, values: da.Array) -> da.Array:
        """`values`, known to come from this file."""
        return marked(values, Origin((self.place,)))

    def reading(self, read: Callable[[Window], np.ndarray], window: Window) -> np.ndarray:
        """`read`, with errors that name the file. Those of a codec or a connection do not."""
        try:
            return read(window)
        except (MemoryError, ImportError, Warning):
            raise
        except Exception as error:
            if isinstance(error, FileNotFoundError) or Message.is_behind(error):
                raise
            reason = str(error.__cause__ or error).replace(self.url, repr(self)).rstrip(".")
            raise OSError(
                f"{self} cannot be read: {reason}. If it is damaged, copy it again."
            ) from error

    def damaged(self) -> ValueError:
        return misuse(f"{self} is damaged or cut short. Copy it again.")

    def truncated(self, promised: int) -> ValueError:
        return ValueError(
            f"{self} holds {self.size():,} bytes, but its header promises {promised:,}. "
            "Copy the file again, or correct the header."
        )


class _RemoteFile(io.BufferedReader):
    """Equal only to itself: fsspec's files are equal by path, and rasterio keeps them as keys."""

    def __init__(self, filesystem: fsspec.AbstractFileSystem, path: str) -> None:
        super().__init__(
            filesystem.open(path, "rb", block_size=_BLOCK_BYTES, cache_type="blockcache")
        )
        # An archive closes with its file system.
        self._filesystem = filesystem


def absolute(path: PathLike) -> str:
    """Workers have working directories of their own."""
    return os.fspath(path) if is_remote(path) else locate(path)[1]


def chunks_by_name(chunks: Chunks) -> dict[str, Any]:
    if chunks is None or chunks == "auto":
        return {}
    if not isinstance(chunks, Mapping):
        sizes = chunks if isinstance(chunks, tuple | list) else (chunks,) * len(ROLES)
        if len(sizes) != len(ROLES):
            raise ValueError(f"chunks= needs a size for each of y, x and band, not {chunks}.")
        chunks = dict(zip(ROLES, sizes, strict=True))
    for name, size in chunks.items():
        if name not in (*ROLES, "time"):
            raise ValueError(f"chunks= has the unknown key {name!r}. {suggest(name, ROLES)}")
        if isinstance(size, int) and size < 1 and size != -1:
            raise ValueError(f"A chunk size must be positive, or -1 for all; {name} has {size}.")
    return {name: size for name, size in chunks.items() if size not in (None, "auto")}
