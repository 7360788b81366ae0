"""The files that lie beside a file, whatever its URL carries after the name."""

import os
import re
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from xglmm.storage.location import PathLike, StorageOptions, is_remote, locate

_SHAPEFILE_PARTS = ("shx", "dbf", "prj", "cpg")


def split_url(url: PathLike) -> tuple[str, str]:
    """The URL up to the file's name, and the rest: a signed query, or the archive it is in."""
    url = os.fspath(url)
    match = re.fullmatch(r"(.*?://(?:\[.*?\])?.*?)((?:\?|::).*)", url) if is_remote(url) else None
    return (match[1], match[2]) if match else (url, "")


def split_name(url: PathLike) -> tuple[str, str]:
    """The stem and the suffix of the file's name."""
    return os.path.splitext(os.path.basename(split_url(url)[0]))


def beside(url: PathLike, name: str) -> str:
    """The URL of the file of this name in the same folder."""
    path, rest = split_url(url)
    return path.removesuffix(os.path.basename(path)) + name + rest


def first_beside(url: PathLike, names: Iterable[str], options: StorageOptions) -> str | None:
    """The URL of the first of these files that the same folder holds."""
    for name in names:
        filesystem, path = locate(candidate := beside(url, name), options)
        if filesystem.isfile(path):
            return candidate
    return None


@contextmanager
def local_copy(source: str, options: StorageOptions) -> Iterator[str]:
    """GDAL knows nothing of fsspec's options, so a remote file is fetched, with its parts."""
    system, path = locate(source, options)
    if not is_remote(source):
        yield path
        return
    stem, suffix = split_name(source)
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, f"{stem}{suffix}")
        copy.write_bytes(system.cat_file(path))
        for part in _SHAPEFILE_PARTS if suffix.lower() == ".shp" else ():
            if url := first_beside(source, [f"{stem}.{part}", f"{stem}.{part.upper()}"], options):
                system, path = locate(url, options)
                copy.with_suffix(f".{part}").write_bytes(system.cat_file(path))
        yield str(copy)
