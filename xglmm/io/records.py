"""A table with a row for each plot or sample, from a DataFrame, a text file or a workbook."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from xglmm._messages import listed, misuse, warn
from xglmm.io.libraries import spreadsheet
from xglmm.io.libraries._cells import (
    SPACES,
    Row,
    Sheet,
    is_missing,
    is_number,
    is_value,
    read_sheet,
    sheet_of_values,
    ways_to_split,
)
from xglmm.io.libraries._files import TEXT_SUFFIXES, File, Reading
from xglmm.io.text import decode_loosely
from xglmm.io.titles import axes_among, is_cut_from, plain, positions, says_percent
from xglmm.storage.location import StorageOptions

TABLES = (*TEXT_SUFFIXES[:-1], ".xlsx", ".xlsm", ".xls", ".ods")  # an .asc file is a raster here
# A judgement: the header is among so many first lines. Long preambles against the time to find it.
_SEARCHED = 200
_SUMMARY = re.compile(r"((grand )?total|sum|mean|average)s?:?", re.IGNORECASE)


@dataclass(frozen=True)
class Records:
    """The cells of a file stay text until they are asked for as numbers, as 007 may be a name."""

    frame: pd.DataFrame
    name: str
    # Of a file: its marks, and its rows without the header.
    sheet: Sheet | None = None

    @classmethod
    def of(cls, frame: pd.DataFrame, name: str) -> "Records":
        """An index that says more than the order of the rows becomes a column."""
        index, frame = frame.index, frame.rename(columns=str).reset_index(drop=True)
        for level, title in enumerate(index.names):
            is_default = title is None and index.equals(frame.index)
            if not is_default and str(title or "") not in frame:
                frame[str(title or "")] = index.get_level_values(level)
        return cls(frame, name)

    @property
    def axes(self) -> tuple[str, str, bool] | None:
        return axes_among(self.frame)

    def titled(self, *titles: str) -> list[str]:
        return [own for title in titles for own in self.frame if plain(own) == title]

    def place(self, row: int) -> str:
        where = f"Line {self.sheet.rows[row].line}" if self.sheet else f"Row {row + 1}"
        return f"{where} of {self.name}"

    def column(self, title: str) -> pd.Series:
        if isinstance(column := self.frame[title], pd.DataFrame):
            raise ValueError(f"There are several columns {title!r} in {self.name}. Keep one.")
        return column

    def numbers(self, title: str) -> np.ndarray:
        """Each cell must be a number, or say that it is missing. 45% is 0.45."""
        if pd.api.types.is_numeric_dtype(column := self.column(title)):
            return column.to_numpy(float, na_value=np.nan)
        cells = texts(column)
        sheet = self.sheet or sheet_of_values(_PlotFile(self.name), [[cell] for cell in column])
        values = np.array([sheet.number(cell) for cell in cells])
        for row in np.flatnonzero(np.isnan(values)).tolist():
            if not is_missing(cells[row]):
                raise ValueError(
                    f"{self.place(row)} has {cells[row][:60]!r} in the column {title!r}, where a "
                    "number belongs. Correct it or leave it empty."
                )
        return values


def texts(column: pd.Series) -> list[str]:
    """Whole numbers lose the ".0" that a blank in their column gives them."""
    cells = column.astype(object).where(column.notna(), "")
    return [re.sub(r"^(-?\d+)\.0$", r"\1", str(cell).strip()) for cell in cells]


class _PlotFile(File):
    """Its readers have no `encoding` or `decimal` to advise, so they take the likelier reading."""

    def text(self) -> str:
        try:
            return super().text()
        except ValueError:
            text = decode_loosely(self.content())
            warn(f"{self} is in an unknown code page, so names may be garbled. Save it as UTF-8.")
            return text

    def doubt_mark(self, line: int, cell: str) -> None:
        warn(f"Line {line} of {self} has {cell}, whose mark is taken for a decimal one.")

    def not_a_library(self) -> ValueError:
        return ValueError(f"{self} is no table that xglmm reads. Save it as .xlsx, or as CSV.")


class _Header(NamedTuple):
    """The titles that it has above numbers, and its width. The greatest is the likeliest."""

    has_classes: bool
    known: int
    width: int


def read_records(
    url: str, options: StorageOptions, names: Sequence[str] = (), layer: str | None = None
) -> Records:
    """The delimiter, the sheet and the header are those that show the classes, `names`."""
    file = _PlotFile(url, options, Reading(variable=layer))
    if spreadsheet.recognises(file):
        return _below_header(*_of_workbook(file, names), names)
    ways = ways_to_split(file, _SEARCHED)
    found = {mark: _header(rows, names)[1] for mark, rows in ways.items()}
    # Spaces part the words of titles and notes as well, so they come last.
    mark = max(found, key=lambda m: (found[m].known > 0, found[m].width > 1, m != SPACES, found[m]))
    return _below_header(read_sheet(file, delimiter=mark), str(file), names)


def _of_workbook(file: File, names: Sequence[str]) -> tuple[Sheet, str]:
    books = spreadsheet.read_sheets(file, computed=True, signed=True)
    ranks = {}
    for name, cells in books.items():
        rows = [
            Row(0, ["" if c is None else str(c) for c in row]) for row in cells[:_SEARCHED] if row
        ]
        header = _header(rows, names)[1]
        has_names = (positions({cell for row in rows for cell in row.cells}, names) >= 0).any()
        ranks[name] = header.has_classes or has_names, header.known, header.width > 0
    best = [name for name, rank in ranks.items() if rank == max(ranks.values())]
    if len(best) != 1:
        said = f"Any of the sheets {listed(best)} in {file} could hold the plots."
        raise misuse(said, "Choose one with $layer=, or save it apart.", layer=...)
    spreadsheet.require_computed(file, best[0], books[best[0]])
    return sheet_of_values(file, books[best[0]]), f"the sheet {best[0]!r} of {file}"


def _header(rows: list[Row], names: Sequence[str]) -> tuple[int, _Header]:
    """The first of the likeliest rows, and its position."""
    rows = rows[:_SEARCHED]
    usual = int(np.median([row.extent for row in rows[len(rows) // 2 :]] or 0))
    last_number = {
        n: at for at, row in enumerate(rows) for n, c in enumerate(row.cells) if is_number(c)
    }
    found = []
    for at, row in enumerate(rows):
        titles = {c for n, c in enumerate(row.cells) if last_number.get(n, 0) > at}
        axes = axes_among(titles)
        # A class may have a number for its name, but a row of values has more numbers than those.
        if any(is_number(title) and title not in names for title in titles):
            titles = {title for title in titles if not is_number(title)}
        classes = {*positions(titles, names, titles=True)} - {-1}
        classes |= {n for n, name in enumerate(names) if any(is_cut_from(t, name) for t in titles)}
        found.append(_Header(bool(classes), len(classes) + 2 * bool(axes), min(row.extent, usual)))
    return max(enumerate(found), key=lambda each: each[1][1:], default=(0, _Header(False, 0, 0)))


def _below_header(sheet: Sheet, name: str, names: Sequence[str]) -> Records:
    at, header = _header(sheet.rows, names)
    titles = sheet.rows[at].cells if sheet.rows else []
    # A header comes again where files were joined.
    rows = [
        row
        for row in sheet.rows[at + 1 :]
        if row.cells != titles and not (header.width > 1 and _is_remark(row))
    ]
    while rows and _SUMMARY.fullmatch(next(filter(None, rows[-1].cells))):
        rows.pop()
    if header.known and rows and _has_units(rows[0]):
        units = rows.pop(0).cells + [""] * len(titles)
        titles = [title + " %" * says_percent(units[n]) for n, title in enumerate(titles)]
    if not rows:
        raise ValueError(f"There is no row below the header of {name}. Check that it is whole.")
    if all(len(row.cells) == len(titles) + 1 for row in rows) and any(r.cells[-1] for r in rows):
        titles = ["", *titles]  # R gives its row names no title
    width = len(titles)
    rows = [Row(row.line, row.cells + [""] * (width - len(row.cells))) for row in rows]
    sheet.require_width(rows, width)
    frame = pd.DataFrame([row.cells[:width] for row in rows], columns=titles, dtype=object)
    return Records(frame, name, Sheet(sheet.file, rows, sheet.delimiter, sheet.thousands))


def _is_remark(row: Row) -> bool:
    filled = [cell for cell in row.cells if cell]
    return not any(map(is_number, filled)) and (len(filled) == 1 or filled[0].startswith("#"))


def _has_units(row: Row) -> bool:
    return not any(map(is_number, row.cells)) and sum(not is_value(c) for c in row.cells) > 1
