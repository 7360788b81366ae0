"""Whether the files of an input are still those that a run began with."""

import hashlib
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import fsspec
import numpy as np

from xglmm.storage.location import StorageOptions, as_located, is_remote, locate, redact

# What file systems say of a file that changes when it is rewritten.
_TAGS = ("ETag", "etag", "generation")
_TIMES = ("mtime", "LastModified", "last_modified", "created")
# A folder is looked at through about this many listings and files, spread evenly over it.
_LOCAL_LISTINGS, _REMOTE_LISTINGS, _FILES = 200, 20, 2000
# A header and its data differ only in their ending.
_ENVI_DATA = ("", ".img", ".dat", ".bsq", ".bil", ".bip", ".raw", ".bin")
# In a product's folder, other files than these come and go: logs, notes, a viewer's sidecars.
_IMAGES = (*_ENVI_DATA[1:], ".tif", ".tiff", ".jp2", ".nc", ".h5", ".he5")
_ZARR_GROUPS = ("zarr.json", ".zgroup", ".zarray")

Signs = dict[str, str]


@dataclass(frozen=True, repr=False)
class Stamp:
    """The size and the time or tag of each file. No pixel is read."""

    # Each source's URL and options, and the signs of its files.
    sources: tuple[tuple[str, StorageOptions, Signs], ...]

    @classmethod
    def of(cls, sources: Any, storage_options: StorageOptions = None) -> "Stamp":
        """`sources` is a path or URL, a list of them, or None."""
        found: list[tuple[str, StorageOptions]] = []
        for source in np.ravel(np.array(sources, object)):
            if not isinstance(source, str | os.PathLike):
                continue
            if not is_remote(url := os.fspath(source)):
                found.append((locate(url)[1], None))
            elif located := as_located(redact(url)):
                found.append(located)
            elif storage_options:  # without them, the same name may lead to another service
                found.append((url, storage_options))
        return cls(tuple((url, options, _look(url, options) or {}) for url, options in found))

    @property
    def digest(self) -> str:
        signs = [(redact(url), sorted(files.items())) for url, _, files in self.sources]
        return hashlib.sha256(repr(signs).encode()).hexdigest()[:32]

    def check(self) -> None:
        for url, options, before in self.sources:
            # A source that cannot be looked at, then or now, is not known to have changed.
            if not before or (now := _look(url, options)) is None:
                continue
            for path, sign in before.items():
                # A file drops out of the sample when others are added.
                if sign != (now.get(path) or _look_again(url, options, path) or sign):
                    name = redact(path).rpartition("/")[2]
                    where = "" if redact(url).endswith(name) else f" (in {redact(path)})"
                    raise OSError(
                        f"{redact(url)} has changed since it was opened{where}. Open it again, "
                        "and repeat the call."
                    )


def _look(url: str, options: StorageOptions) -> Signs | None:
    try:
        system, path = locate(url, options)
        if (info := system.info(path))["type"] != "directory":
            return {path: _sign(info), **_data_of_header(system, path)}
        listings = _REMOTE_LISTINGS if is_remote(url) else _LOCAL_LISTINGS
        is_zarr = any(system.isfile(f"{path}/{name}") for name in _ZARR_GROUPS)
        files = _sample(system, path.rstrip("/"), listings, _FILES, is_zarr, is_top=True)
        return {one["name"]: _sign(one) for one in files}
    except FileNotFoundError:
        # HTTP says this of any failure, such as a login that has run out.
        return None if url.startswith("http") else {}
    except Exception:
        return None


def _look_again(url: str, options: StorageOptions, path: str) -> str | None:
    try:
        return _sign(locate(url, options)[0].info(path))
    except FileNotFoundError:
        return "gone"
    except Exception:
        return None


def _sign(info: Mapping[str, Any]) -> str:
    # A listing and a single request give a time to different digits, so a tag is preferred.
    tags = [info[key] for key in (*_TAGS, *_TIMES) if info.get(key)]
    return repr([info.get("size"), *map(str, tags[:1])])


def _data_of_header(system: fsspec.AbstractFileSystem, path: str) -> Signs:
    stem, ending = os.path.splitext(path)
    if ending.lower() != ".hdr":
        return {}
    names = dict.fromkeys(stem + case(end) for end in _ENVI_DATA for case in (str, str.upper))
    return {name: _sign(system.info(name)) for name in names if system.isfile(name)}


def _sample(
    system: fsspec.AbstractFileSystem,
    folder: str,
    listings: int,
    count: int,
    is_zarr: bool,
    is_top: bool = False,
) -> Iterator[dict[str, Any]]:
    entries = sorted(system.ls(folder, detail=True), key=lambda entry: entry["name"])
    entries = [one for one in entries if ".xglmm-" not in one["name"].removeprefix(folder)]
    files = [one for one in entries if one["type"] != "directory"]
    if not is_top and _is_an_output(system, files):
        return
    if not is_zarr:
        files = [one for one in files if one["name"].lower().endswith(_IMAGES)]
    yield from _spread(files, count)
    below = [one["name"].rstrip("/") for one in entries if one["type"] == "directory"]
    chosen = _spread([name for name in below if name != folder], max(listings - 1, 1))
    for name in chosen:
        share = (listings - 1) // len(chosen), max(count // len(chosen), 2)
        yield from _sample(system, name, *share, is_zarr)


def _is_an_output(system: fsspec.AbstractFileSystem, files: list[dict[str, Any]]) -> bool:
    """A result or a checkpoint may be written inside the store that it is made from."""
    documents = (one["name"] for one in files if one["name"].endswith(("zarr.json", ".zattrs")))
    return any(b'"xglmm_' in system.cat_file(name) for name in documents)


def _spread(items: list[Any], count: int) -> list[Any]:
    positions = np.linspace(0, len(items) - 1, min(count, len(items))).round().astype(int)
    return [items[position] for position in positions]
