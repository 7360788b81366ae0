"""The files that lie beside a file, whatever its URL carries after the name."""

import os
import re
from collections.abc import Iterable

from xglmm.storage.location import PathLike, StorageOptions, is_remote, locate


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
