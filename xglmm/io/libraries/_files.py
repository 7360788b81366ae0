"""A file of a library, and its text."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from xglmm._storage import StorageOptions, locate, redact
from xglmm.io.sidecars import split_name
from xglmm.io.text import decode

MAX_BYTES = 2**30

TEXT_SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".asc")
_BINARY = re.compile(rb"\0{8}|^(\x89HDF|CDF[\1\2]|II[*+]\0|MM\0[*+]|PK\x03\x04)")


@dataclass(frozen=True)
class Reading:
    """What the user says of how to read the files. `open_endmembers` explains each part."""

    variable: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    # The spectra are samples, so equal names will not merge them.
    keeps_apart: bool = False

    @classmethod
    def of(cls, **stated: Any) -> "Reading":
        reading = cls(**{name: value for name, value in stated.items() if value is not None})
        if reading.decimal not in (None, ".", ","):
            raise ValueError(f"decimal must be '.' or ',', not {reading.decimal!r}.")
        return reading


@dataclass(frozen=True)
class File:
    """A file and how to read it. As a string, it is its address without secrets."""

    url: str
    storage_options: StorageOptions = None
    reading: Reading = Reading()

    def __str__(self) -> str:
        return redact(self.url)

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

    @cached_property
    def lines(self) -> list[str]:
        """The lines of a text file, whatever its encoding and line ends."""
        if _BINARY.search(self.read(4096)):
            raise self.not_a_library()
        size = self.size
        if (size or 0) > MAX_BYTES or len(content := self.read(size or MAX_BYTES + 1)) > MAX_BYTES:
            raise self.too_large()
        text = decode(content, self, self.reading.encoding)
        if "\0" in text:
            line = text.count("\n", 0, text.index("\0")) + 1
            raise ValueError(
                f"Line {line} of {self} has a NUL byte: it is damaged, or is not text."
            )
        return text.split("\n")

    def too_large(self) -> ValueError:
        return ValueError(
            f"{self} is over the limit of 1 GiB for a library. Save the spectra you need apart."
        )

    def not_a_library(self) -> ValueError:
        if self.suffix in (".xlsx", ".xls", ".ods"):
            return ValueError(f"{self} is a spreadsheet. Save the sheet of spectra as CSV.")
        return ValueError(
            f"{self} is not a spectral library (a table, an ENVI library with its header, "
            "ECOSTRESS, USGS, .mat or netCDF). If it is an image cube, open it with open_cube."
        )
