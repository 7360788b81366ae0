"""The files of a library: which ones a source stands for, how to read them, and their text."""

import os
import posixpath
import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from xglmm._messages import Message, listed, suggest, where_it_goes
from xglmm.io.sidecars import beside, split_name, split_url
from xglmm.io.text import decode, decode_loosely
from xglmm.storage.location import PathLike, StorageOptions, is_remote, locate, redact

# Judgements: a library is held in memory, and these refuse a wrong file or glob before it fills it.
MAX_BYTES = 2**30
MAX_SPECTRA = 1_000_000
LAYOUT_ARGUMENTS = ("orientation", "wavelengths_from", "names_from", "values_from", "skip")
ORIENTATIONS = ("columns", "rows", "long")
# A column or a row of a table: its title, or its number counting from 1.
Place = str | int

TEXT_SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".asc")
CHOOSE_VARIABLE = Message("Choose with $variable=.", variable=...)
# Lines searched for a header's field. A judgement: long headers against the time to tell a format.
_LONGEST_HEADER = 200
_BINARY = re.compile(rb"\0{8}|^(\x89HDF|CDF[\1\2]|II[*+]\0|MM\0[*+]|PK\x03\x04)")

MAX_FILES = 20_000

_ENVI_SUFFIXES = (".sli", ".lib", ".spec")
_INSTRUMENT_SUFFIXES = (".asd", ".sig", ".sed")
# The second group are more often field notes or plots, so they count only without the first.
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


class NotALibrary(ValueError):
    """The file is of another kind altogether, rather than a faulty library."""


@dataclass(frozen=True)
class Reading:
    """What the user says of how to read the files. `open_endmembers` explains each part."""

    variable: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    orientation: str | None = None
    wavelengths_from: Place | None = None
    names_from: Place | None = None
    values_from: tuple[Place, ...] = ()
    skip: tuple[Place, ...] = ()
    # The spectra are samples, so equal names will not merge them.
    keeps_apart: bool = False

    @classmethod
    def of(cls, **stated: Any) -> "Reading":
        stated = {name: value for name, value in stated.items() if value is not None}
        for name in stated.keys() & {"values_from", "skip"}:
            is_one = isinstance(stated[name], str) or not isinstance(stated[name], Iterable)
            stated[name] = (stated[name],) if is_one else tuple(stated[name])
        reading = cls(**stated)
        if reading.orientation not in (None, *ORIENTATIONS):
            said = f"$orientation is unknown. {suggest(reading.orientation, ORIENTATIONS)}"
            raise ValueError(Message(said, orientation=reading.orientation))
        if reading.decimal not in (None, ".", ","):
            said = f"$decimal must be '.' or ',', not {reading.decimal!r}."
            raise ValueError(Message(said, decimal=...))
        return reading

    @property
    def states_layout(self) -> bool:
        return any(getattr(self, name) not in (None, ()) for name in LAYOUT_ARGUMENTS)


@dataclass(frozen=True)
class File:
    """A file and how to read it. As a string, it is its address without secrets."""

    url: str
    storage_options: StorageOptions = None
    reading: Reading = Reading()

    def __str__(self) -> str:
        return redact(self.url)

    @property
    def name(self) -> str:
        return "".join(split_name(self.url))

    @property
    def stem(self) -> str:
        return split_name(self.url)[0]

    @property
    def suffix(self) -> str:
        return split_name(self.url)[1].lower()

    @property
    def size(self) -> int | None:
        filesystem, path = locate(self.url, self.storage_options)
        return filesystem.size(path)

    def read(self, count: int) -> bytes:
        """The first `count` bytes, or all there are."""
        filesystem, path = locate(self.url, self.storage_options)
        with filesystem.open(path, "rb") as stream:
            return stream.read(count)

    def content(self) -> bytes:
        size = self.size
        if (size or 0) > MAX_BYTES or len(content := self.read(size or MAX_BYTES + 1)) > MAX_BYTES:
            raise self.too_large()
        return content

    @cached_property
    def opening(self) -> bytes:
        """Enough of the file to tell its format."""
        return self.read(4096)

    def find(self, pattern: re.Pattern[str]) -> int | None:
        """The index of the first line near the top of a text file in which the pattern is."""
        lines = enumerate(self.lines[:_LONGEST_HEADER])
        return next((index for index, line in lines if pattern.search(line[:1000])), None)

    def choose(self, choices: Collection[str], kinds: str, usual: str | None = None) -> str:
        """The one that the user asks for by `variable`, or else the usual or the only one."""
        if (wanted := self.reading.variable) is not None:
            if wanted not in choices:
                raise ValueError(
                    f"{self} has no {wanted!r} among its {kinds}. {suggest(wanted, choices)}"
                )
            return wanted
        if usual is not None and usual in choices:
            return usual
        if len(choices) > 1:
            said = f"Any of the {kinds} {listed(choices)} in {self} could hold the spectra."
            raise ValueError(Message(said, CHOOSE_VARIABLE))
        return next(iter(choices))

    @cached_property
    def lines(self) -> list[str]:
        """The lines of a text file, whatever its encoding and line ends."""
        if _BINARY.search(self.opening):
            raise self.not_a_library()
        if "\0" in (text := self.text()):
            line = text.count("\n", 0, text.index("\0")) + 1
            raise ValueError(
                f"Line {line} of {self} has a NUL byte: it is damaged, or is not text."
            )
        return text.split("\n")

    def text(self) -> str:
        if self.suffix in (".sig", ".sed"):
            # Only their numbers are read, so a remark in any code page does no harm.
            return decode_loosely(self.content())
        return decode(self.content(), self, self.reading.encoding)

    def doubt_mark(self, line: int, cell: str) -> None:
        """Nothing in the file shows what the mark in this number is."""
        said = f"Line {line} of {self} has {cell}, whose mark may be a decimal one or"
        point = Message("may group thousands. Name the decimal mark: $decimal or", decimal=".")
        raise ValueError(Message(said, point, Message("$decimal.", decimal=",")))

    def too_large(self) -> ValueError:
        return ValueError(
            f"{self} is over the limit of 1 GiB for a library. Save the spectra you need apart."
        )

    def not_a_library(self) -> ValueError:
        if self.suffix in (".xlsx", ".xls", ".ods"):
            return ValueError(
                f"{self} is a spreadsheet in a format that is not read, or is locked by a "
                "password. Save it as a plain .xlsx, or as CSV."
            )
        return NotALibrary(
            f"{self} is not a spectral library in a format that xglmm reads. An ENVI library needs "
            f"its .hdr beside it. If it is an image cube, {where_it_goes('cube')}."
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
