"""What an input is: the files that it reads, and whether they are still as a run found them.

A reader marks its Dask graph with an `Origin`. Unlike an array's encoding, the marks survive
arithmetic, `where` and `concat`, so they tell of every file behind a cube and its mask.
"""

import hashlib
import os
import zlib
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, NamedTuple

import dask.array as da
import fsspec
import numpy as np
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.task_spec import DataNode, TaskRef

from xglmm.storage.location import REQUESTS_AT_ONCE, Location, is_remote, locate, redact

_MARK = "origin-"
# What file systems say of a file that changes when it is rewritten. A listing and a single request
# give a time to different digits, so the tags come first.
_SIGNS = ("ETag", "etag", "generation", "mtime", "LastModified", "last_modified", "Last-Modified")
# A Zarr store is looked at through about this many listings and files, spread evenly over it:
# as many as take a second or so.
_LOCAL_LISTINGS, _REMOTE_LISTINGS, _FILES = 200, 20, 2000
_ZARR_ROOTS = ("zarr.json", ".zgroup", ".zarray")

# The size, and the tag or time, of each file.
Signs = dict[str, str]


class Origin(NamedTuple):
    files: tuple[Location, ...] = ()
    # What the user opened, for a result to record.
    name: str = ""
    # Whatever else tells it from another input, such as a catalogue's checksums.
    details: str = ""


def marked(array: da.Array, origin: Origin) -> da.Array:
    """`array`, with `origin` as an entry of its graph that no task needs."""
    key = _MARK + _digest(origin)
    layers = {**array.dask.layers, key: MaterializedLayer({key: DataNode(key, origin)})}
    graph = HighLevelGraph(layers, {**array.dask.dependencies, key: set()})
    return da.Array(graph, array.name, array.chunks, meta=array._meta)


def literals(array: da.Array) -> Iterator[tuple[Any, Any]]:
    """The entries of its graph, among which are any arrays in memory and any futures."""
    for layer in array.dask.layers.values():
        if isinstance(layer, MaterializedLayer):
            for key, task in layer.mapping.items():
                yield key, task.value if isinstance(task, DataNode) else task


def origins_of(given: Any, options: Mapping[str, Any] | None = None) -> list[Origin]:
    """Those of an xarray object. One from another reader has only the source in its encoding."""
    graph = given.__dask_graph__() if hasattr(given, "__dask_graph__") else None
    layers = getattr(graph, "layers", {})
    if marks := [layers[key][key].value for key in layers if key.startswith(_MARK)]:
        return marks
    sources = np.ravel(np.array(getattr(given, "encoding", {}).get("source"), object))
    urls = [os.fspath(one) for one in sources if isinstance(one, str | os.PathLike)]
    return [
        Origin((Location(url, options) if is_remote(url) else Location.of(url),), redact(url))
        for url in urls
    ]


def name_of(names: Iterable[str], most: int = 3) -> str:
    """For the attribute `source`."""
    names = list(dict.fromkeys(filter(None, names)))
    return ", ".join(names[:most]) + f" and {len(names) - most} more" * (len(names) > most)


@dataclass(frozen=True)
class Identity:
    """Of all that a run reads, as it was when the run began. Taking it reads no pixel."""

    details: list[str]
    signs: list[tuple[Location, Signs]]

    @classmethod
    def of(cls, origins: Iterable[Origin]) -> "Identity":
        origins = list(origins)
        files = list({file.url: file for one in origins for file in one.files}.values())
        signs = [found or {} for found in _look_at(files)]
        return cls(sorted(one.details for one in origins), list(zip(files, signs, strict=True)))

    def digest(self, arrays: Iterable[da.Array]) -> str:
        """With whatever went into these arrays from memory, such as a mask. It computes nothing."""
        held = 0
        for key, value in (entry for array in arrays for entry in literals(array)):
            if isinstance(value, TaskRef):
                held += zlib.crc32(repr(value.key).encode())
            elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
                # A key's name is new in each run, and so is the order of the layers.
                place = zlib.crc32(repr(key[1:]).encode()) if isinstance(key, tuple) else 0
                held += zlib.crc32(np.ascontiguousarray(value).reshape(-1).view("u1").data, place)
        signs = [(file, sorted(map(_redacted, signs.items()))) for file, signs in self.signs]
        return _digest([self.details, signs, held])

    def check(self) -> None:
        """A file that cannot be looked at, then or now, is not known to have changed."""
        known = [(file, before) for file, before in self.signs if before]
        for (file, before), now in zip(known, _look_at([file for file, _ in known]), strict=True):
            for path, sign in before.items() if now is not None else ():
                # A chunk drops out of a store's sample when others are added.
                if sign != ((now or {}).get(path) or _look_again(file, path) or sign):
                    where = "" if len(before) == 1 else f" (in {redact(path)})"
                    raise OSError(
                        f"{file} has changed since it was opened{where}. Open it again, and repeat "
                        "the call."
                    )


def _digest(parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


def _redacted(sign: tuple[str, str]) -> tuple[str, str]:
    return redact(sign[0]), sign[1]


def _look_at(files: list[Location]) -> list[Signs | None]:
    with ThreadPoolExecutor(REQUESTS_AT_ONCE if any(file.remote for file in files) else 1) as pool:
        return list(pool.map(_look, files))


def _look(file: Location) -> Signs | None:
    try:
        system, path = locate(file.url, file.options)
        if (info := system.info(path))["type"] != "directory":
            return {path: _sign(info)}
        if not any(system.isfile(f"{path}/{name}") for name in _ZARR_ROOTS):
            return None
        listings = _REMOTE_LISTINGS if file.remote else _LOCAL_LISTINGS
        chunks = _sample(system, path.rstrip("/"), listings, _FILES, is_top=True)
        return {one["name"]: _sign(one) for one in chunks}
    except FileNotFoundError:
        # HTTP says this of any failure, such as a login that has run out.
        return None if file.url.startswith("http") else {}
    except Exception:
        return None


def _look_again(file: Location, path: str) -> str | None:
    try:
        return _sign(locate(file.url, file.options)[0].info(path))
    except FileNotFoundError:
        return "gone"
    except Exception:
        return None


def _sign(info: Mapping[str, Any]) -> str:
    tags = (info[key] for key in (*_SIGNS, "created") if info.get(key))
    return f"{info.get('size')} {next(tags, '')}"


def _sample(
    system: fsspec.AbstractFileSystem, folder: str, listings: int, count: int, is_top: bool = False
) -> Iterator[dict[str, Any]]:
    entries = sorted(system.ls(folder, detail=True), key=lambda entry: entry["name"])
    entries = [one for one in entries if ".xglmm-" not in one["name"].removeprefix(folder)]
    files = [one for one in entries if one["type"] != "directory"]
    # A result or a checkpoint may be written inside the store that it is made from.
    documents = (one["name"] for one in files if one["name"].endswith(("zarr.json", ".zattrs")))
    if not is_top and any(b'"xglmm_' in system.cat_file(name) for name in documents):
        return
    yield from _spread(files, count)
    below = [one["name"].rstrip("/") for one in entries if one["type"] == "directory"]
    chosen = _spread([name for name in below if name != folder], max(listings - 1, 1))
    for name in chosen:
        yield from _sample(
            system, name, (listings - 1) // len(chosen), max(count // len(chosen), 2)
        )


def _spread(items: list[Any], count: int) -> list[Any]:
    positions = np.linspace(0, len(items) - 1, min(count, len(items))).round().astype(int)
    return [items[position] for position in positions]
