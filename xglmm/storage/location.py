"""Local paths and fsspec URLs, treated alike."""

import errno
import json
import os
import re
import shutil
import time
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

import fsspec

from xglmm._messages import Message, require

PathLike = str | os.PathLike[str]
StorageOptions = Mapping[str, Any] | None
Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_AZURE = ("abfs", "abfss", "az", "wasb", "wasbs")
_BUCKETS = ("s3", "s3a", "gs", "gcs", *_AZURE)
# The package that a protocol needs, and the extra that has it.
_CLIENTS = {
    **dict.fromkeys(("s3", "s3a"), ("s3fs", "s3")),
    **dict.fromkeys(("gs", "gcs"), ("gcsfs", "gcs")),
    **dict.fromkeys(("abfs", "abfss", "az"), ("adlfs", "azure")),
}
_ABSENT = (FileNotFoundError, NotADirectoryError, IsADirectoryError)
_STATUSES = {401: PermissionError, 403: PermissionError, 404: FileNotFoundError}
REQUESTS_AT_ONCE = 32
# A judgement: far longer than a chunk takes. After it, the next writer repeats the commit.
_COPY_SECONDS = 300
# The name of a local file while it is written.
_HALF_WRITTEN = re.compile(r"\.[0-9a-f]{12}\.xglmm-partial")


def locate(url: PathLike, options: StorageOptions = None) -> tuple[fsspec.AbstractFileSystem, str]:
    """The file system that holds `url`, and the path within it."""
    url = os.fspath(url)
    if client := _CLIENTS.get(fsspec.utils.get_protocol(url)):
        require(*client)
    if not is_remote(url):
        return fsspec.core.url_to_fs(url)
    # Workers write behind this process's back, so a cached listing would be stale. Other file
    # systems, such as SFTP, hand an option that they do not know to their client, which refuses it.
    caches = fsspec.utils.get_protocol(url) in (*_BUCKETS, "ftp", "http", "https")
    fresh = {"use_listings_cache": False} if caches else {}
    try:
        return fsspec.core.url_to_fs(url, **{**fresh, **(options or {})})
    except (ValueError, TypeError, ImportError, FileNotFoundError):
        raise
    except Exception as error:  # some file systems connect, and log in, as they are made
        reason = str(error).replace(url, redact(url)).rstrip(".")
        text = f"{redact(url)} cannot be reached: {reason}. Check the URL and $storage_options."
        raise OSError(Message(text, storage_options=...)) from error


def is_remote(url: PathLike) -> bool:
    return fsspec.utils.get_protocol(os.fspath(url)) not in ("file", "local")


def redact(url: PathLike) -> str:
    """`url` without the password or signed query it may carry, for messages and attributes."""
    url = os.fspath(url)
    if not is_remote(url):
        return url
    protocol = fsspec.utils.get_protocol(url)
    # On Azure a container stands before the @, and in a bucket a bare ? is part of a name.
    login = r"(?<=://)[^/@]*:[^/@]*@" if protocol in _AZURE else r"(?<=://)[^/@]*@"
    query = r"\?[^/]*=.*" if protocol in _BUCKETS else r"\?.*"
    return re.sub(query, "", re.sub(login, "", url))


@dataclass(frozen=True, repr=False)
class Location:
    """A place that xglmm writes to. Workers can be sent one, and printing it shows no secret.

    Each operation takes the name as it is, never as a pattern, and its errors name the place.
    """

    url: str
    options: StorageOptions = None

    @classmethod
    def of(cls, url: PathLike, options: StorageOptions = None) -> "Location":
        if is_remote(url):
            return cls(os.fspath(url).rstrip("/"), dict(options or {}))
        return cls(os.path.realpath(locate(url)[1]))

    def __repr__(self) -> str:
        return redact(self.url)

    def __truediv__(self, name: str) -> "Location":
        # In a chain such as zip://inner::archive, the first link that has a path is this place's.
        end = self.url.find("::", self.url.find("://")) if self.remote else -1
        end = end if end >= 0 and "[" not in self.url[:end] else len(self.url)  # not IPv6's
        return replace(self, url=f"{self.url[:end]}/{name}{self.url[end:]}")

    @property
    def name(self) -> str:
        return self.url.rpartition("/")[2]

    @property
    def remote(self) -> bool:
        return is_remote(self.url)

    @property
    def _is_bucket(self) -> bool:
        if not self.remote or "/" in (name := self.url.rpartition("://")[2]):
            return False
        # In memory://NAME the name is no bucket or host, but a path below the root.
        return locate(self.url, self.options)[1] != f"/{name}"

    def with_suffix(self, suffix: str) -> "Location":
        """A place beside this one. Nothing is beside a bucket's root, so there it is inside."""
        return self / suffix if self._is_bucket else replace(self, url=self.url + suffix)

    def contains(self, other: "Location") -> bool:
        return f"{other!r}/".startswith(f"{self!r}/")

    def exists(self) -> bool:
        with self._using("read") as (system, path):
            return bool(system.exists(path))

    def children(self) -> list[str]:
        """The names in a folder; for a file, its own."""
        try:
            with self._using("listed") as (system, path):
                names = {name.rstrip("/") for name in system.ls(path, detail=False)}
                if names != {path} or not system.isdir(path):
                    return sorted({name.rpartition("/")[2] for name in names - {path} or names})
        except FileNotFoundError:
            return []
        # A bucket's console makes a folder as an object named "folder/". Some list only that.
        return sorted({key.partition("/")[0] for key in self._below(with_folders=True)})

    def files(self) -> dict[str, int]:
        """The size of each file below a folder, by its path from there."""
        below = self._below(with_folders=False).items()
        return {key: one["size"] for key, one in below if one["type"] != "directory"}

    def _below(self, with_folders: bool) -> dict[str, dict[str, Any]]:
        with suppress(FileNotFoundError), self._using("listed") as (system, path):
            found = system.find(path, withdirs=with_folders, detail=True)
            # For a file, some file systems answer with a list of its name.
            below = (name for name in found if name.startswith(f"{path}/") and name[-1] != "/")
            return {name.removeprefix(f"{path}/"): found[name] for name in below}
        return {}

    def read(self) -> bytes | None:
        """None if there is no such file."""
        with suppress(*_ABSENT), self._using("read") as (system, path):
            content = bytes(system.cat_file(path))
            # Azure Data Lake reads a folder as an empty file.
            return None if not content and system.isdir(path) else content
        return None

    def read_json(self) -> dict[str, Any]:
        """Empty if there is no such file, or it holds something else."""
        try:
            document = json.loads(self.read() or b"{}")
        except ValueError:
            return {}
        return document if isinstance(document, dict) else {}

    def attributes(self) -> dict[str, Any]:
        """Those of the Zarr group here; none if there is no such group."""
        if (document := (self / "zarr.json").read_json()).get("node_type") == "group":
            return dict(document.get("attributes", {}))
        return (self / ".zattrs").read_json() if (self / ".zgroup").read_json() else {}

    def write(self, content: bytes) -> None:
        """Readers find the earlier file or all of this one."""
        with self._using("written") as (system, path):
            if self.remote:
                _make_parent(system, path)
                system.pipe_file(path, content)
            else:
                _write_and_rename(Path(path), content)

    def write_json(self, document: Mapping[str, Any]) -> None:
        self.write(json.dumps(document).encode())

    def take_file(self, local: Path) -> None:
        """`write`, for a finished file. If this place is local, it must be on the same disk."""
        with self._using("written") as (system, path):
            if self.remote:
                _make_parent(system, path)
                system.put_file(os.fspath(local), path)
            else:
                os.replace(local, path)

    def copy_from(self, source: "Location") -> None:
        """`write`, with the content of another file on the same file system."""
        with self._using("written") as (system, path):
            origin = locate(source.url, source.options)[1]
            if system.async_impl:  # object storage copies without a download
                return _copy_and_wait(system, origin, path)
            content = system.cat_file(origin)
        return self.write(content)

    def rename(self, target: "Location") -> None:
        """For a local file or folder."""
        with self._using("renamed"):
            os.rename(self.url, target.url)

    def remove_file(self) -> None:
        with suppress(*_ABSENT), self._using("removed") as (system, path):
            # Given a bucket, gcsfs would delete it.
            if not self._is_bucket or system.isfile(path):
                system.rm_file(path)

    def remove_if_empty(self) -> None:
        """For a folder. On most object storage it went with its last file."""
        if self._is_bucket:
            return
        with suppress(OSError), self._using("removed") as (system, path):
            # Some remove a folder only as they do a file, and then do not ask what it holds.
            ways = (system.rmdir, path), (system.rm_file, path), (system.rm_file, f"{path}/")
            for remove, name in ways:
                if not system.isdir(path) or self.children():
                    return
                with suppress(Exception):
                    remove(name)

    def remove_empty(self, folders: Iterable[str]) -> None:
        """These folders below this one, and those between, as far as they are empty."""
        left = set(folders)
        while left := left - {""}:
            depth = max(key.count("/") for key in left)
            deepest = {key for key in left if key.count("/") == depth}
            self.each(lambda key: (self / key).remove_if_empty(), deepest)
            left = (left - deepest) | {key.rpartition("/")[0] for key in deepest}

    def remove(self, quietly: bool = False) -> None:
        """A file, or a folder with all in it. What another writer adds meanwhile may stay.

        `quietly` is for tidying up, which must not hide another error or raise one at exit.
        """
        with suppress(Exception if quietly else FileNotFoundError):
            with self._using("removed") as (system, path):
                is_folder = system.isdir(path) and (self.remote or not os.path.islink(path))
                if is_folder and not self.remote:
                    return shutil.rmtree(path, onerror=_unless_in_use)
            if not is_folder:
                return self.remove_file()
            self.each(lambda key: (self / key).remove_file(), self.files())
            self.remove_empty(self._below(with_folders=True))
            self.remove_if_empty()
        return None

    def remove_children(self, names: Iterable[str]) -> None:
        self.each(lambda name: (self / name).remove(), names)

    def remove_half_written(self) -> None:
        """The files below a folder that a process was writing when it was killed."""
        for key in () if self.remote else self.files():
            if _HALF_WRITTEN.fullmatch(key.rpartition("/")[2]):
                (self / key).remove_file()

    def each(self, action: Callable[[Item], Outcome], items: Iterable[Item]) -> list[Outcome]:
        """Many small requests to this file system: side by side, where each one is a wait."""
        items = list(items)
        if len(items) > 1 and self.remote and locate(self.url, self.options)[0].async_impl:
            # At the interpreter's exit, where scratch is removed, no thread can be started.
            with suppress(RuntimeError), ThreadPoolExecutor(REQUESTS_AT_ONCE) as pool:
                return list(pool.map(action, items))
        return [action(item) for item in items]

    @contextmanager
    def _using(self, done: str) -> Iterator[tuple[fsspec.AbstractFileSystem, str]]:
        system, path = locate(self.url, self.options)
        try:
            yield system, path.rstrip("/") or path
        except Exception as error:
            # A file system's own error may name no path, or not be an OSError.
            reason = str(getattr(error, "strerror", None) or error).replace(self.url, repr(self))
            is_plain = isinstance(error, OSError) and type(error).__module__ == "builtins"
            kind = type(error) if is_plain else OSError
            if status := getattr(error, "status_code", None):  # Azure's, which go on with XML
                kind, reason = _STATUSES.get(status, OSError), reason.partition("\n")[0]
            named = kind(f"{self} cannot be {done}: {reason}")
            vars(named)["reason"] = reason
            named.errno = getattr(error, "errno", None)  # type: ignore[attr-defined]
            raise named from error


def _unless_in_use(_function: Any, _path: str, raised: Any) -> None:
    """A task that outlived its run may still add files to its draft, and take them away."""
    if raised[1].errno not in (errno.ENOTEMPTY, errno.ENOENT):
        raise raised[1]


def _make_parent(system: fsspec.AbstractFileSystem, path: str) -> None:
    """Object storage needs no folder, and would make a bucket of a mistyped name."""
    if not system.async_impl:
        system.makedirs(path.rpartition("/")[0], exist_ok=True)


def _copy_and_wait(system: fsspec.AbstractFileSystem, origin: str, path: str) -> None:
    """Azure may answer while the copy is still an empty file, which needs its origin to stay."""
    system.cp_file(origin, path)
    for _ in range(_COPY_SECONDS):
        if system.size(path) or not system.size(origin):
            return
        time.sleep(1)
    raise TimeoutError(f"the copy was begun, but is still empty after {_COPY_SECONDS} seconds")


def _write_and_rename(path: Path, content: bytes) -> None:
    partial = path.with_name(f".{uuid.uuid4().hex[:12]}.xglmm-partial")
    try:
        # Another process may remove the folder for being empty, just after it was made.
        for attempts_left in (3, 2, 1, 0):
            try:
                partial.write_bytes(content)
                break
            except FileNotFoundError:
                if not attempts_left:
                    raise
                with suppress(FileNotFoundError, FileExistsError):
                    path.parent.mkdir(parents=True)
        partial.replace(path)
    except BaseException:
        with suppress(OSError):
            partial.unlink()
        raise


def check_replaceable_file(place: Location, overwrite: bool, is_ours: Callable[[], Any]) -> None:
    """Of a single file, such as a GeoTIFF. `is_ours` tells whether xglmm wrote it."""
    if not place.exists():
        return
    if not is_ours():
        raise FileExistsError(
            f"{place} exists and was not written by xglmm, so it is never replaced. "
            "Choose another path."
        )
    if not overwrite:
        text = f"{place} exists. Pass $overwrite to replace it, or choose another path."
        raise FileExistsError(Message(text, overwrite=True))


@contextmanager
def explaining_full_disk(place: Location, remedy: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        raise OSError(error.errno, f"No room is left to write {place}. {remedy}") from error


@contextmanager
def explaining_refusal(place: Location, argument: str) -> Iterator[None]:
    """Name the path that the user gave, not that of the file which was tried first."""
    try:
        yield
    except (FileNotFoundError, NotADirectoryError, PermissionError) as error:
        reason = str(getattr(error, "reason", None) or error.strerror or error).rstrip(".")
        explained = type(error)(
            f"{place} cannot be written: {reason}. Check the path given for {argument}, and your "
            "right to write there."
        )
        vars(explained)["reason"] = reason
        raise explained from error
