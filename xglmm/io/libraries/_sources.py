"""Which files a source stands for: a path, a folder, a glob, or a list of these."""

import os
import posixpath
import re
from collections.abc import Iterable
from typing import Any

from xglmm._messages import listed
from xglmm.io.libraries._files import TEXT_SUFFIXES
from xglmm.io.sidecars import beside, split_name, split_url
from xglmm.storage.location import PathLike, StorageOptions, is_remote, locate, redact

MAX_FILES = 20_000

_ENVI_SUFFIXES = (".sli", ".lib")
_INSTRUMENT_SUFFIXES = (".asd", ".sig", ".sed")
# The second kinds are more often field notes or plots, so they count only if they are alone.
_SOUGHT_IN_FOLDERS: tuple[tuple[str, ...], ...] = (
    (*TEXT_SUFFIXES, *_ENVI_SUFFIXES, *_INSTRUMENT_SUFFIXES, ".hdr", ".mat"),
    (".xlsx", ".gpkg", ".geojson"),
)
# What lies among spectra without being one: notes, and the band files of the USGS library.
_COMPANION = re.compile(
    r"\.|~\$|(readme|licen[cs]e)\b|.*\.ancillary\.txt|errorbars_for_"
    r"|(splib|s)0\d.*_(wavelengths?|wavenumber|bandpass|resolution)s?_",
    re.IGNORECASE,
)


class NoLibraryInFolder(FileNotFoundError):
    """A folder of other things, such as a Zarr store."""


def find_files(source: PathLike | Iterable[PathLike], options: StorageOptions) -> list[str]:
    """Expand folders and globs, keeping the order given."""
    sources: list[Any] = [source]
    if isinstance(source, Iterable) and not isinstance(source, str):
        sources = list(source)
    if not sources or not all(isinstance(item, str | os.PathLike) for item in sources):
        raise ValueError(
            "The source must be a path or URL, or a list of them. Pass arrays straight to unmix."
        )
    urls = list(dict.fromkeys(url for item in sources for url in _expand(os.fspath(item), options)))
    if len(urls) > MAX_FILES:
        raise ValueError(f"{len(urls)} files are over the limit of {MAX_FILES}. Select fewer.")
    return urls


def list_folder(url: str, options: StorageOptions, levels_up: int = 0) -> list[str]:
    """The files directly in the folder at `url`, or in the one so many levels above it."""
    filesystem, path = locate(url, options)
    for _ in range(levels_up):
        path = posixpath.dirname(path)
    entries = filesystem.ls(path, detail=True)
    return _as_urls([item["name"] for item in entries if item["type"] != "directory"], url, options)


def _as_urls(paths: Iterable[str], url: str, options: StorageOptions) -> list[str]:
    """Paths in the file system of `url`, in order."""
    if not is_remote(url):
        return sorted(paths)
    filesystem, rest = locate(url, options)[0], split_url(url)[1]
    archive = rest if rest.startswith("::") else ""
    return [filesystem.unstrip_protocol(path) + archive for path in sorted(paths)]


def _expand(url: str, options: StorageOptions) -> list[str]:
    filesystem, path = locate(url, options)
    if filesystem.isfile(path):
        return [url]
    if filesystem.isdir(path):
        listing = list_folder(url, options)
        for suffixes in _SOUGHT_IN_FOLDERS:
            found = [each for each in listing if split_name(each)[1].lower() in suffixes]
            if urls := _without_companions(found):
                return urls
        suffixes = tuple(suffix for each in _SOUGHT_IN_FOLDERS for suffix in each)
        raise NoLibraryInFolder(
            f"The folder {redact(url)} holds no library: no file in it ends in "
            f"{listed(suffixes, 20)}. "
            "To reach into its folders use a glob, such as '**/*.txt'. A Zarr store is no library."
        )
    paths = filesystem.glob(path) if re.search(r"[*?[]", redact(url)) else []
    if urls := _without_companions(_as_urls(paths, url, options)):
        return urls
    raise FileNotFoundError(f"There is no library at {redact(url)}. Check the path.")


def _without_companions(urls: list[str]) -> list[str]:
    """Leave one file of each ENVI library, whose header and class table lie beside it."""
    names = {url: split_name(url) for url in urls}
    sidecars = {
        beside(url, base + end)
        for url, (stem, suffix) in names.items()
        if suffix.lower() in _ENVI_SUFFIXES
        for base in (stem, stem + suffix)
        for end in (".hdr", ".HDR", ".csv", ".CSV", ".aux.xml")
    }
    # An instrument's file is read through its export, if that lies beside it, and not twice.
    exported = {
        beside(url, stem + end)
        for url, (stem, suffix) in names.items()
        if suffix.lower() in TEXT_SUFFIXES
        for end in ("", *_INSTRUMENT_SUFFIXES)
        if (stem + end).lower().endswith(_INSTRUMENT_SUFFIXES)
    }
    sidecars |= exported
    return [
        url for url in urls if url not in sidecars and not _COMPANION.match("".join(names[url]))
    ]
