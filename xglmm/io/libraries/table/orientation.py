"""Whether the bands of a table run across or down."""

import re

import numpy as np

from xglmm.io.libraries._cells import Row, Sheet, is_number
from xglmm.io.libraries._spectra import (
    SHORTEST_WAVELENGTH,
    look_like_wavelengths,
)
from xglmm.io.libraries.table.columns import by_columns
from xglmm.io.libraries.table.layout import Layout, column_of
from xglmm.io.libraries.table.rows import by_rows
from xglmm.io.libraries.table.titles import (
    is_band,
    is_label,
    is_mostly,
    is_wavelength_title,
    names_spectra,
    wavelength_of,
)
from xglmm.library.titles import BAND_NAME

_TOTAL = re.compile(r"(grand )?(total|sum)s?:?", re.IGNORECASE)
_LONGEST_PREAMBLE = 200


def find_layout(sheet: Sheet) -> Layout:
    rows = _without_margins(sheet.rows)
    if rows and any(map(_TOTAL.fullmatch, rows[-1].cells[:3])):
        rows.pop()
    counts = [sum(map(is_number, row.cells)) for row in rows]
    if not any(counts):
        raise ValueError(
            f"{sheet.file} holds no spectra: no cell is a number. Check that it is whole or, if it "
            "is the class table of an ENVI library, open the .sli beside it."
        )
    # Titles and notes are narrower than the rows that hold the numbers.
    usual = np.median([row.extent for row, count in zip(rows, counts, strict=True) if count][-50:])
    rows = [row for row, count in zip(rows, counts, strict=True) if count or 2 * row.extent > usual]
    width = int(usual)
    axis, header = _named_axis(rows, width), _header_of_bands(sheet, rows, width)
    if header is not None and not _runs_down(sheet, rows, header, axis):
        return by_rows(sheet, rows[header], rows[header + 1 :])
    return by_columns(sheet, rows, width, axis)


def _without_margins(rows: list[Row]) -> list[Row]:
    """Drop the empty columns to the left of a table."""
    wide = [row for row in rows if sum(map(bool, row.cells)) > 1]
    margin = min((next(n for n, cell in enumerate(row.cells) if cell) for row in wide), default=0)
    return [Row(row.line, row.cells[margin:]) for row in rows]


def _named_axis(rows: list[Row], width: int) -> tuple[int, int] | None:
    """The row and column of a title that says wavelengths, or else bands, run down from it."""
    for is_title, fits in ((is_wavelength_title, is_band), (BAND_NAME.fullmatch, bool)):
        for index, row in enumerate(rows[:_LONGEST_PREAMBLE]):
            if index and all(map(is_number, row.cells[: row.extent])):
                break
            for column in (n for n, cell in enumerate(row.cells) if is_title(cell)):
                below = column_of(rows[index + 1 :], column)
                is_setting = row.cells[column].endswith(":") or row.extent < min(width, 2)
                if not is_setting and is_mostly(fits, below):
                    return index, column
    return None


def _header_of_bands(sheet: Sheet, rows: list[Row], width: int) -> int | None:
    """The row that lists the bands, if the first row of numbers or labels does."""
    usual = np.median([sum(map(is_number, row.cells)) for row in rows[-50:]])
    for index, row in enumerate(rows[:-1][:_LONGEST_PREAMBLE]):
        bands = list(filter(is_band, row.cells))
        if len(bands) < max(2, usual / 2) or 2 * row.extent <= width:
            continue
        corner = row.cells[0]
        titled = is_wavelength_title(corner) or any(map(names_spectra, row.cells))
        if titled or not any(map(is_number, bands)):
            return index
        above = rows[index - 1] if index else None
        if above and above.extent == row.extent and not any(map(is_number, above.cells)):
            return None
        numbers = np.array([wavelength_of(sheet, cell) for cell in bands])
        counts_bands = np.array_equal(numbers, np.arange(len(numbers)) + min(numbers[0], 1))
        is_unsorted = not corner and numbers.min() >= SHORTEST_WAVELENGTH
        return index if counts_bands or is_unsorted or look_like_wavelengths(numbers) else None
    return None


def _runs_down(sheet: Sheet, rows: list[Row], header: int, axis: tuple[int, int] | None) -> bool:
    """Whether the bands run down a column, although the row `header` could list them too."""
    row, column = axis or (header, 0)
    cells = [cell for cell in column_of(rows[max(row, header) + 1 :], column) if is_band(cell)]
    down = np.array([wavelength_of(sheet, cell) for cell in cells])
    across = np.array([wavelength_of(sheet, cell) for cell in rows[header].cells if is_band(cell)])
    if axis and not look_like_wavelengths(across):
        return True
    if axis and row != header:
        return row < header
    if 2 * len(cells) <= len(rows) - header - 1 or not look_like_wavelengths(down):
        return False
    if axis or not look_like_wavelengths(across):
        return bool(axis) or not any(map(is_label, rows[header].cells))
    corner = rows[header].cells[0]
    return (
        not names_spectra(corner) and (is_number(corner) or not corner) and len(down) >= len(across)
    )
