"""What is found in a table, whichever way it lies."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from xglmm.io.libraries._cells import SPACES, Row, Sheet
from xglmm.io.libraries.table.titles import (
    is_band,
    names_spectra,
)
from xglmm.library.titles import BAND_NAME


@dataclass
class Layout:
    """A table turned so that each spectrum is a column.

    `bands` are the cells that say which band each row is. `about` holds the cells that describe
    the spectra, by title; `names` are None where they are to be chosen from it.
    """

    values: NDArray[np.float64]
    bands: list[str] | None
    names: list[str] | None = None
    about: dict[str, list[str]] = field(default_factory=dict)
    axis_title: str = ""


def column_of(rows: Sequence[Row], index: int) -> list[str]:
    return [row.cells[index] if index < len(row.cells) else "" for row in rows]


def titles_of(sheet: Sheet, header: Row, body: list[Row]) -> list[str]:
    """A title for each column of the body."""
    width = max((row.extent for row in body), default=0)
    titles = header.cells[: max(header.extent, width)]
    if sheet.delimiter == SPACES and len(titles) > width:
        # Names that hold single spaces can still be told apart by wider ones.
        spaced = re.split(r"\s{2,}|\t", sheet.file.lines[header.line - 1].strip(" \t#"))
        titles = spaced if len(spaced) == width else titles
    # R gives the column of row names no title.
    if len(titles) == width - 1 and all(row.extent == width for row in body):
        first = column_of(body, 0)
        counts = first == [str(n + 1) for n in range(len(first))]
        has_names = not any(map(is_band, first)) and not names_spectra(titles[0])
        if has_names or (counts and not BAND_NAME.fullmatch(titles[0])):
            return ["", *titles]
    return titles
