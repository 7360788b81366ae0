"""The layout of a table with a spectrum in each row."""

import numpy as np

from xglmm._messages import Message, listed
from xglmm.io.libraries._cells import is_missing, is_number
from xglmm.io.libraries.table.grid import (
    SPOILT_NUMBER,
    CellGrid,
    is_mostly,
    longest_series,
    names_spectra,
)
from xglmm.io.libraries.table.layout import (
    TableLayout,
    column_of_names,
    header_above,
    is_none,
)
from xglmm.io.libraries.table.orientation import Axis, band_titles, counts, rows_of_values
from xglmm.library.titles import COLOUR, is_about_spectra, uncertainties

# A judgement: a row with only so many words or more is a note, and with fewer a sample's name.
_SHORTEST_NOTE = 3


def layout_of_rows(grid: CellGrid, axis: Axis | None) -> TableLayout:
    if axis:
        header: int | None = axis.position
        with_values = [row for row in grid.rows_with_numbers if row > axis.position]
    else:
        with_values = rows_of_values(grid) or grid.rows_with_numbers
        header = header_above(grid, with_values)
    if not with_values:
        raise ValueError(f"{grid.file} holds no spectra under its titles. Check that it is whole.")
    titles = [""] * grid.cells.shape[1] if header is None else grid.cells[header].tolist()
    bands = _band_columns(grid, header, titles, with_values)
    spectra = _spectra(grid, header, with_values, bands)
    width = grid.require_whole(spectra, header)
    described = {
        column: (titles[column], cells)
        for column in sorted(set(range(min(width, len(titles)))) - set(bands))
        if any(cells := grid.cells[spectra, column].tolist())
    }
    names = column_of_names(grid, described)
    return TableLayout(
        "rows",
        header,
        spectra,
        None if is_none(grid.stated.wavelengths_from) else header,
        bands,
        names,
        # Of two columns of one title, the first is kept.
        metadata={title: column for column, (title, _) in reversed(described.items())},
    ).without_other_series(
        grid, [""] * len(spectra) if names is None else grid.cells[spectra, names].tolist()
    )


def _spectra(
    grid: CellGrid, header: int | None, with_values: list[int], bands: list[int]
) -> list[int]:
    """The rows under the header, but for units, notes and the header over again."""
    start = with_values[0] if header is None else header + 1
    has_values = set(np.flatnonzero(~np.isnan(grid.numbers[:, bands]).all(axis=1)))
    rows = []
    for row in range(start, len(grid.rows)):
        cells = grid.cells[row]
        if header is not None and (cells == grid.cells[header]).all():
            continue
        is_units = row == start and (grid.is_text[row, bands].any() or all(map(is_missing, cells)))
        is_note = grid.rows[row].extent == 1 and len(cells[0].split()) >= _SHORTEST_NOTE
        is_full = len(grid.rows[row].cells) > bands[-1]
        if row in has_values or (is_full and not is_units and not is_note):
            rows.append(row)
    return rows


def _band_columns(
    grid: CellGrid, header: int | None, titles: list[str], body: list[int]
) -> list[int]:
    if grid.stated.values_from:
        return sorted(set(grid.stated_values))
    spreads = set(uncertainties(titles))
    # The columns of numbers that their titles do not rule out.
    numeric = [
        column
        for column, title in enumerate(titles)
        if not np.isnan(grid.numbers[body, column]).all() and not grid.holds_text(column, body)
        if not (column in spreads or is_about_spectra(title) or names_spectra(title))
        if not (column == 0 and not title and _is_index(grid, header, body))
    ]
    bands = [] if header is None else band_titles(grid, header)
    if is_mostly(is_number, [titles[n] for n in bands]):
        # Among plain wavelengths, a title like "red" or "R2" is something else.
        bands = [n for n in bands if is_number(titles[n])]
    if header is None or len(bands) < 2:
        return _unknown_bands(grid, titles, numeric)
    # Among bands named by colour, an unknown title may be one more band.
    has_colours = any(COLOUR.fullmatch(titles[n]) for n in bands)
    for n in sorted(set(numeric) - set(bands)):
        is_spoilt = is_missing(titles[n]) or SPOILT_NUMBER.fullmatch(titles[n])
        is_beside = n in (bands[0] - 1, bands[-1] + 1) and grid.numbers[header, n] != 0
        if bands[0] < n < bands[-1] or (is_beside and is_spoilt) or (has_colours and n > bands[0]):
            number = grid.column_numbers[n]
            said = (
                f"Line {grid.rows[header].line} of {grid.file} has {titles[n]!r} in column "
                f"{number}, among the bands. If it is no band, say $skip. If it is one, "
                "write its wavelength there, or list all the bands in $values_from=."
            )
            raise ValueError(Message(said, skip=number, values_from=...))
    return bands


def _is_index(grid: CellGrid, header: int | None, body: list[int]) -> bool:
    """Whether an untitled first column labels the rows, as it does wherever there are titles."""
    return header is not None or counts(grid.numbers[body, 0])


def _unknown_bands(grid: CellGrid, titles: list[str], numeric: list[int]) -> list[int]:
    """Where no title is known as a band's: those numbered in a series, or else one block."""
    series = longest_series(titles[n] for n in numeric)
    bands = [n for n in numeric if titles[n] in series] or numeric
    rival = longest_series(titles[n] for n in numeric if titles[n] not in series)
    is_block = bands and bands[-1] - bands[0] == len(bands) - 1
    if not (series or is_block) or rival:
        found = f" Numbers are under {listed(titles[n] for n in numeric)}." if numeric else ""
        said = f"It is not clear which columns of {grid.file} are bands.{found}"
        fix = "List them in $values_from=, or the others in $skip=."
        raise ValueError(Message(said, fix, values_from=..., skip=...))
    return bands
