"""A table as a rectangle of cells, and what a cell says: a band, a value or a column's title."""

import re
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xglmm._messages import Message, suggest
from xglmm.io.libraries._cells import SPACES, Row, Sheet, is_missing, is_number
from xglmm.io.libraries._files import MAX_BYTES, File, Place, Reading
from xglmm.library.titles import (
    BAND_NAME,
    CIRCUMSTANCE,
    INDEX,
    NAME_TITLE,
    PERCENT,
    QUANTITY,
    WAVELENGTH_AS_TITLE,
    WAVELENGTH_NAME,
    WAVENUMBER,
    WIDTH_NAME,
    is_label,
)

KIND_TITLE = re.compile(r"endmembers?|materials?|labels?|class([ _]?name)?|spectr(um|a)", re.I)
ID_TITLE = re.compile(r"((spectr\w+|sample)[ _]?)?id|sample", re.IGNORECASE)
# The title of a row of units, which has the wavelengths' unit where they are.
UNIT_TITLE = re.compile(r"[(\[]?(nm|[uµμ]m)[)\]]?|units?", re.IGNORECASE)
_FILE = re.compile(r"file[ _]?(name)?", re.IGNORECASE)
_UNIT = re.compile(r".*[(\[](nm|[uµμ]m)[)\]]|wellenl\w+|longueur.*|longitud de onda.*", re.I)
# What is left of a number that was mistyped, or that a spreadsheet failed to compute.
SPOILT_NUMBER = re.compile(r"#.+|.*(\d[.,]\d|\d{3}).*")

# Rows searched for titles. A judgement: long preambles against the time that a large table takes.
LONGEST_HEADING = 200
_TOTAL = re.compile(r"(grand )?(total|sum)s?:?", re.IGNORECASE)
# A judgement: so many last rows show a table's width. The first may be titles and notes.
_SAMPLED_ROWS = 50


def is_wavelength_title(cell: str) -> bool:
    patterns = (WAVELENGTH_NAME, WAVENUMBER, _UNIT)
    return not WAVELENGTH_AS_TITLE.fullmatch(cell) and any(
        each.fullmatch(cell) for each in patterns
    )


def is_band(cell: str) -> bool:
    return bool(is_number(cell) or WAVELENGTH_AS_TITLE.fullmatch(cell) or is_label(cell))


def is_mostly(test: Callable[[str], object], cells: Collection[str]) -> bool:
    return 2 * sum(bool(test(cell)) for cell in cells) > len(cells)


def names_spectra(cell: str) -> bool:
    return any(pattern.fullmatch(cell) for pattern in (NAME_TITLE, KIND_TITLE, ID_TITLE, _FILE))


def longest_series(titles: Iterable[str]) -> set[str]:
    """The most titles that differ only in a number, as lyr.1 and lyr.2 do; none if no two do."""
    stems = {title: re.sub(r"\d+(a\b|a(?=_))?", "#", title.lower()) for title in titles}
    counts = Counter(stems.values()).most_common(1)
    return {title for title, stem in stems.items() if stem == counts[0][0] and counts[0][1] > 1}


@dataclass(frozen=True)
class CellGrid:
    sheet: Sheet
    rows: list[Row]
    # The number of each column in the file, counting from 1.
    column_numbers: list[int]

    @property
    def file(self) -> File:
        return self.sheet.file

    @property
    def stated(self) -> Reading:
        return self.sheet.file.reading

    @cached_property
    def cells(self) -> NDArray[np.object_]:
        cells = np.full((len(self.rows), len(self.column_numbers)), "", dtype=object)
        for padded, row in zip(cells, self.rows, strict=True):
            padded[: row.extent] = row.cells[: row.extent]
        return cells

    @cached_property
    def numbers(self) -> NDArray[np.float64]:
        """NaN where a cell is no number."""
        values = np.empty(self.cells.shape)
        for row, cells in zip(values, self.cells.tolist(), strict=True):
            row[:] = list(map(self.sheet.number, cells))
        return values

    def as_typed(self, row: int, column: int) -> object:
        """A cell with its own spaces and line breaks, or with its type in a workbook."""
        cell, n = self.cells[row, column], self.column_numbers[column] - 1
        own = self.sheet.rows[bisect_left(self.sheet.rows, (self.rows[row].line,))]
        # A header may have been split again, or moved.
        return own.typed[n] if cell and own.typed and own.cells[n : n + 1] == [cell] else cell

    @cached_property
    def is_text(self) -> NDArray[np.bool_]:
        """Where a cell is neither a number nor a way to say that one is missing."""
        text = np.isnan(self.numbers) & (self.cells != "")
        text[text] = [not is_missing(cell) for cell in self.cells[text]]
        return text

    @cached_property
    def rows_with_numbers(self) -> list[int]:
        return np.flatnonzero(~np.isnan(self.numbers).all(axis=1)).tolist()

    @cached_property
    def width(self) -> int:
        """The usual number of cells in a row of values."""
        last = self.rows_with_numbers[-_SAMPLED_ROWS:]
        return int(np.ceil(np.median([self.rows[row].extent for row in last])))

    def holds_values(self, row: int) -> bool:
        """Whether a row is as wide as a row of values, and not mainly of words."""
        extent = self.rows[row].extent
        words = self.is_text[row, 1:].sum()
        has_number = not np.isnan(self.numbers[row]).all()
        is_wide = 2 * extent > min(self.width, 3) or len(self.rows[row].cells) >= self.width > 2
        return bool(has_number and is_wide and 2 * words <= max(extent - 1, 1))

    def holds_text(self, column: int, rows: Sequence[int]) -> bool:
        return bool(
            self.is_text[rows, column].sum() > np.sum(~np.isnan(self.numbers[rows, column]))
        )

    def wavelengths(self, cells: Iterable[str]) -> NDArray[np.float64]:
        """The number in each cell that may name a wavelength; NaN where there is none."""
        texts = (m[1] if (m := WAVELENGTH_AS_TITLE.fullmatch(cell)) else cell for cell in cells)
        return np.array(list(map(self.sheet.number, texts)), dtype=float)

    def width_of(self, rows: Iterable[int]) -> int:
        return max((self.rows[row].extent for row in rows), default=0)

    def fits(self, row: int, width: int) -> bool:
        return self.rows[row].extent <= width <= len(self.rows[row].cells)

    def require_whole(self, body: Sequence[int], header: int | None) -> int:
        """The width of the body, whose every row must have a cell under every title."""
        width = self.width_of(body)
        if header is not None:
            width = len(self.rows[header].cells[: max(self.rows[header].extent, width)])
        self.sheet.require_width((self.rows[row] for row in body), width)
        return width

    def column_at(self, place: Place, argument: str) -> int:
        """The column that the user names by its title or its number."""
        for row in self.cells[:LONGEST_HEADING]:
            if (column := _position(place, row)) is not None:
                return column
        return self._numbered(place, self.column_numbers, "column", argument)

    @property
    def stated_values(self) -> list[int]:
        """The columns that the user names in `values_from`."""
        return [self.column_at(place, "values_from") for place in self.stated.values_from]

    def row_at(self, place: Place, argument: str) -> int:
        """The row that the user names by its first cell or its line."""
        if (row := _position(place, self.cells[:, 0])) is not None:
            return row
        return self._numbered(place, [row.line for row in self.rows], "line", argument)

    def _numbered(self, place: Place, numbers: list[int], kind: str, argument: str) -> int:
        if str(place).isdecimal() and int(place) in numbers:
            return numbers.index(int(place))
        heading = self.cells[:LONGEST_HEADING][self.is_text[:LONGEST_HEADING]]
        titles = dict.fromkeys(heading if kind == "column" else self.cells[self.is_text[:, 0], 0])
        advice: dict[str, Any] = {argument: place}
        said = f"${argument} is no {kind} of {self.file}."
        fix = "Give its title, or its number counting from 1."
        raise ValueError(Message(said, fix, suggest(place, titles) if titles else "", **advice))


def make_grid(sheet: Sheet) -> CellGrid:
    rows = list(sheet.rows)
    if rows and any(map(_TOTAL.fullmatch, rows[-1].cells[:3])):
        rows.pop()
    if not any(is_number(cell) for row in rows for cell in row.cells):
        raise ValueError(
            f"{sheet.file} holds no spectra: no cell is a number. Check that it is whole or, if it "
            "is the class table of an ENVI library, open the .sli beside it."
        )
    grid = _without_margin(sheet, rows)
    mended = _with_titles_in_place(grid)
    grid = grid if mended == grid.rows else replace(grid, rows=mended)
    return _without_skipped(_with_merged_names(grid))


def _position(place: Place, titles: Iterable[str]) -> int | None:
    """Where a title is. Digits alone are taken for the number of a column or a line."""
    if not isinstance(place, str) or place.isdecimal():
        return None
    wanted = " ".join(place.split()).casefold()
    return next((n for n, title in enumerate(titles) if title.casefold() == wanted), None)


def _without_margin(sheet: Sheet, rows: list[Row]) -> CellGrid:
    wide = [row for row in rows if row.cells.count("") < len(row.cells) - 1]
    margin = min((next(n for n, cell in enumerate(row.cells) if cell) for row in wide), default=0)
    end = max(row.extent for row in rows)
    if 8 * len(rows) * end > MAX_BYTES:
        raise sheet.file.too_large()
    rows = [Row(row.line, row.cells[margin:]) for row in rows if row.extent > margin]
    return CellGrid(sheet, rows, list(range(margin + 1, end + 1)))


def _with_titles_in_place(grid: CellGrid) -> list[Row]:
    """The rows, with a header that is split otherwise than the values split again."""
    rows = list(grid.rows)
    full = (n for n in grid.rows_with_numbers if grid.holds_values(n) and grid.fits(n, grid.width))
    start = next(full, 0)
    for n, row in enumerate(rows[:start]):
        if grid.sheet.delimiter == SPACES and row.extent != grid.width:
            rows[n] = Row(row.line, _split_again(grid, row) or row.cells)
    if start and _lacks_title_of_row_names(grid, rows[start - 1].cells, start):
        rows[start - 1] = Row(rows[start - 1].line, ["", *rows[start - 1].cells])
    return rows


def _split_again(grid: CellGrid, row: Row) -> list[str] | None:
    """Titles that hold spaces, in a table delimited by spaces: split them at a stronger mark."""
    line = grid.file.lines[row.line - 1].strip(" \t#")
    for separator in (r"\s{2,}|\t", r"\s*[,;|]\s*"):
        titles = re.split(separator, line)
        has_remarks = len(titles) > grid.width and is_wavelength_title(titles[0])
        if len(titles) == grid.width > 1 or has_remarks:
            return titles[: grid.width]
    return None


def _lacks_title_of_row_names(grid: CellGrid, titles: list[str], start: int) -> bool:
    """R writes a header with one cell fewer than the rows."""
    if len(titles) != grid.width - 1 or not titles[-1] or grid.rows[start].extent != grid.width:
        return False
    first = grid.cells[[n for n in grid.rows_with_numbers if n >= start], 0].tolist()
    if first == [str(n + 1) for n in range(len(first))]:
        return not BAND_NAME.fullmatch(titles[0])
    return not any(map(is_band, first)) and not names_spectra(titles[0])


def _with_merged_names(grid: CellGrid) -> CellGrid:
    """Make one header of names in merged cells and the titles that repeat under each.

    A merged cell has its text in its first column only, in a workbook as in its export.
    """
    for at in range(min(grid.rows_with_numbers[0] + 1, LONGEST_HEADING, len(grid.rows) - 1)):
        names, titles = grid.cells[at : at + 2, : grid.width_of([at, at + 1])].tolist()
        are_untitled = is_number(titles[0]) and not any(map(is_number, names))
        if are_untitled:  # each name is above its own copy of the wavelengths
            titles = ["wavelength" if cell == titles[0] else "" for cell in titles]
        starts = [n for n, name in enumerate(names) if name and (n or titles[0] in titles[1:])]
        if len(starts) < 2 or min(np.diff(starts)) < 2 or not titles[starts[0]]:
            continue
        repeats = [n for n, title in enumerate(titles) if title == titles[starts[0]]]
        corner = titles[0] or names[0]
        has_bands = not corner or is_wavelength_title(corner) or BAND_NAME.fullmatch(corner)
        is_remark = starts[0] > 0 and CIRCUMSTANCE.fullmatch(names[0])
        if repeats != starts or not has_bands or is_remark:
            continue
        header = [title or name for name, title in zip(names, titles[: starts[0]], strict=False)]
        header += (
            _under_name(names[starts[bisect_right(starts, n) - 1]], titles[n])
            for n in range(starts[0], len(titles))
        )
        below = grid.rows[at + 2 - are_untitled :]
        return replace(grid, rows=[*grid.rows[:at], Row(grid.rows[at].line, header), *below])
    return grid


def _under_name(name: str, title: str) -> str:
    """Such as "oak" for the reflectance of oak, and "oak sd" for its spread."""
    if is_wavelength_title(title) or INDEX.fullmatch(title) or WIDTH_NAME.fullmatch(title):
        return title
    if not title or title == "%" or QUANTITY.fullmatch(title):
        return name + " (%)" * bool(PERCENT.search(title))
    return f"{name} {title}"


def _without_skipped(grid: CellGrid) -> CellGrid:
    if not grid.stated.skip:
        return grid
    header = next(n for n, row in enumerate(grid.rows) if row.extent >= grid.width)
    rows, columns = set(), set()
    for place in grid.stated.skip:
        # A title in the first column is that of a row, unless it is in the table's corner.
        row = _position(place, grid.cells[:, 0])
        if row is None or row == header:
            columns.add(grid.column_at(place, "skip"))
        else:
            rows.add(row)
    kept = [
        Row(row.line, [cell for column, cell in enumerate(row.cells) if column not in columns])
        for n, row in enumerate(grid.rows)
        if n not in rows
    ]
    numbers = [number for n, number in enumerate(grid.column_numbers) if n not in columns]
    grid = CellGrid(grid.sheet, [row for row in kept if row.extent], numbers)
    if not grid.rows_with_numbers:
        said = f"No number of {grid.file} is left by $skip=. Skip fewer columns."
        raise ValueError(Message(said, skip=...))
    return grid
