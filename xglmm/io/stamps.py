"""Whether the files of an input are still those that a run began with."""

import hashlib
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import fsspec
import numpy as np

from xglmm._storage import StorageOptions, is_remote, locate, redact

# What file systems say of a file that changes when it is rewritten.
_SIGNS = ("size", "mtime", "ETag", "etag", "generation", "LastModified", "last_modified", "created")
# A folder's files are looked at up to these counts, spread evenly over what it holds.
_MOST_FILES = 2000
_MOST_LISTINGS = {"local": 200, "remote": 20}
# A header and its data differ only in their ending, and a cube may be opened by either.
_ENVI_ENDINGS = ("", ".hdr", ".img", ".dat", ".bsq", ".bil", ".bip", ".raw", ".bin")


@dataclass(frozen=True)
class Stamp:
    """The size and the time or tag of each file. It reads none of them."""

    options: StorageOptions
    # By source, and then by file.
    signs: Mapping[str, Mapping[str, str]]

    @classmethod
    def of(cls, sources: Any, storage_options: StorageOptions = None) -> "Stamp":
        paths = [one for one in np.ravel(sources) if isinstance(one, str | os.PathLike)]
        urls = [
            os.fspath(one) if is_remote(one) else os.path.abspath(os.path.expanduser(one))
            for one in paths
        ]
        return cls(storage_options, {url: _look(url, storage_options) or {} for url in urls})

    @property
    def digest(self) -> str:
        signs = [sorted(files.items()) for files in self.signs.values()]
        return hashlib.sha256(repr(signs).encode()).hexdigest()[:32]

    def check(self) -> None:
        for source, before in self.signs.items():
            # A source that cannot be looked at, then or now, is not known to have changed.
            if not before or (now := _look(source, self.options)) is None:
                continue
            for name in before:
                if name in now and now[name] == before[name]:
                    continue
                if name in now or not _exists(source, name, self.options):
                    file = "" if redact(source).endswith(name) else f" (in {name})"
                    raise OSError(
                        f"{redact(source)} has changed since it was opened{file}. Open it again, "
                        "and repeat the call."
                    )


def _look(url: str, options: StorageOptions) -> dict[str, str] | None:
    try:
        system, path = locate(url, options)
        if not is_remote(url) and not os.path.exists(path):
            return {}
        if (info := system.info(path))["type"] == "directory":
            listings = _MOST_LISTINGS["remote" if is_remote(url) else "local"]
            files = list(_sample(system, path, listings, _MOST_FILES))
        else:
            files = [info, *_companions(system, path)]
    except FileNotFoundError:
        # HTTP says this of any failure, such as a login that has run out.
        return None if url.startswith("http") else {}
    except Exception:
        return None
    return {
        redact(one["name"]): repr([str(one.get(key)) for key in _SIGNS if _tells(one, key)])
        for one in files
    }


def _tells(info: Mapping[str, Any], key: str) -> bool:
    # Where there is a time of change, `created` is the inode's, which a chmod moves too.
    return key in info and not (key == "created" and "mtime" in info)


def _exists(url: str, path: str, options: StorageOptions) -> bool:
    """A file that has only dropped out of the sample has not changed."""
    return bool(locate(url, options)[0].exists(path))


def _companions(system: fsspec.AbstractFileSystem, path: str) -> list[dict[str, Any]]:
    stem, ending = os.path.splitext(path)
    if ending.lower() != ".hdr":
        return []
    names = (stem + case(end) for end in _ENVI_ENDINGS for case in (str.lower, str.upper))
    return [system.info(name) for name in dict.fromkeys(names) if system.isfile(name)]


def _sample(
    system: fsspec.AbstractFileSystem, folder: str, listings: int, count: int
) -> Iterator[dict[str, Any]]:
    entries = sorted(system.ls(folder, detail=True), key=lambda entry: entry["name"])
    # Results, checkpoints and reports may be written into the folder of a product.
    entries = [one for one in entries if ".xglmm-" not in one["name"].rpartition("/")[2]]
    yield from _spread([one for one in entries if one["type"] != "directory"], count)
    below = [one["name"] for one in entries if one["type"] == "directory"]
    chosen = _spread([name for name in below if name.rstrip("/") != folder], max(listings - 1, 1))
    for name in chosen:
        yield from _sample(
            system, name, (listings - 1) // len(chosen), max(count // len(chosen), 2)
        )


def _spread(items: list[Any], count: int) -> list[Any]:
    positions = np.linspace(0, len(items) - 1, min(count, len(items))).round().astype(int)
    return [items[position] for position in positions]
