"""The layout of a table whose bands run down."""

from dataclasses import replace

import numpy as np

from xglmm._messages import Message
from xglmm.cube.wavelengths import to_nanometres
from xglmm.io.libraries._cells import is_missing, is_number
from xglmm.io.libraries.table.axes import Axis, counts, may_name_a_spectrum, rows_of_values
from xglmm.io.libraries.table.grid import Grid
from xglmm.io.libraries.table.layout import Layout, is_none
from xglmm.io.libraries.table.long import layout_of_long
from xglmm.io.libraries.table.names import Candidates, choose_names, header_above, says_nothing
from xglmm.io.libraries.table.titles import (
    SPOILT_NUMBER,
    is_band,
    is_mostly,
    is_wavelength_title,
    names_spectra,
    wavelength_of,
)
from xglmm.library.resampling import ROUNDING
from xglmm.library.titles import (
    BAND_NAME,
    CIRCUMSTANCE,
    COLOUR,
    GOOD_BAND_TITLE,
    WAVENUMBER,
    WIDTH_NAME,
    is_about_spectra,
    is_bookkeeping,
)


def layout_of_columns(grid: Grid, axis: Axis | None) -> Layout:
    body = _body(grid, axis)
    header = axis.title if axis and axis.title is not None else header_above(grid, body)
    width = grid.require_whole(body, header)
    titles = [""] * width if header is None else [*grid.cells[header], *[""] * width][:width]
    column = axis.position if axis else None
    if column is not None:
        _require_bands(grid, body, column, titles[column])
        if layout := layout_of_long(grid, header, titles, body, column):
            return layout
        _require_one_axis(grid, body, titles, column)
    elif grid.stated.orientation == "long":
        said = f"Name the column of {grid.file} that has the bands: $wavelengths_from=."
        raise ValueError(Message(said, wavelengths_from=...))

    others = [n for n in range(width) if n != column]
    spectra = _spectra(grid, body, {n: titles[n] for n in others})
    heading = _heading(grid, body[0], width, spectra, column)
    layout = Layout(
        "columns",
        header,
        spectra,
        None if is_none(grid.stated.wavelengths_from) else column,
        body,
        names=None,
        ignored=[n for n in others if n not in spectra and any(grid.cells[body, n])],
    ).without_other_series(grid, [titles[n] for n in spectra])
    described = {
        row: (title, grid.cells[row, layout.spectra].tolist()) for row, title in heading.items()
    }
    names = _names(grid, described, header, is_titled=bool(axis and axis.title is not None))
    return replace(layout, names=names, metadata={t: row for row, (t, _) in described.items()})


def _body(grid: Grid, axis: Axis | None) -> list[int]:
    """The rows of the bands: from the first to the last with a number, less repeated headings."""
    starts = rows_of_values(grid) if axis is None else _rows_of_bands(grid, axis)
    if not starts:
        raise ValueError(f"{grid.file} holds no spectra under its titles. Check that it is whole.")
    heading = {tuple(cells) for cells in grid.cells[: starts[0]]}
    last = max(grid.rows_with_numbers[-1], starts[-1])
    if last + 1 < len(grid.rows) and is_band(grid.cells[last + 1, 0]):
        last += 1
    with_numbers = set(grid.rows_with_numbers)
    return [
        row
        for row in range(starts[0], last + 1)
        if row in with_numbers
        or 2 * grid.rows[row].extent > grid.width
        or is_band(grid.cells[row, 0])
        if tuple(grid.cells[row]) not in heading
    ]


def _rows_of_bands(grid: Grid, axis: Axis) -> list[int]:
    """The rows with numbers that are not of metadata."""
    cells = grid.cells[:, axis.position]
    if axis.title is None:
        rows = rows_of_values(grid)
    else:
        rows = [row for row in grid.rows_with_numbers if row > axis.title]
    if any(is_band(cell) and not COLOUR.fullmatch(cell) for cell in cells[rows]):
        return [row for row in rows if _may_be_band(grid, row, axis)]
    # Among words, any may be a band's label.
    return [
        row
        for row in rows
        if cells[row] and not (is_about_spectra(cells[row]) or names_spectra(cells[row]))
    ]


def _may_be_band(grid: Grid, row: int, axis: Axis) -> bool:
    """A row whose wavelength is missing or spoilt counts, so that it is refused and not lost."""
    cell = grid.cells[row, axis.position]
    has_title = not cell and axis.position > 0 and grid.is_text[row, 0]
    is_faulty = (is_missing(cell) and not has_title) or SPOILT_NUMBER.fullmatch(cell)
    return is_band(cell) or bool(is_faulty and grid.holds_values(row))


def _spectra(grid: Grid, body: list[int], titles: dict[int, str]) -> list[int]:
    if not grid.stated.values_from:
        return [n for n, title in titles.items() if _is_series(grid, body, n, title)]
    chosen = {grid.column_at(place, "values_from") for place in grid.stated.values_from}
    about_bands = (WIDTH_NAME, GOOD_BAND_TITLE)
    return [
        n
        for n, title in titles.items()
        if n in chosen or any(p.fullmatch(title) for p in about_bands)
    ]


def _is_series(grid: Grid, body: list[int], column: int, title: str) -> bool:
    """False for a column of text, of nothing, or of bands, indices or coordinates."""
    numbers = grid.numbers[body, column]
    if np.isnan(numbers).all():
        is_blank = not grid.is_text[body, column].any()
        return bool(title) and is_blank and not CIRCUMSTANCE.fullmatch(title)
    is_whole = np.all(numbers == np.round(numbers), where=np.isfinite(numbers))
    if _is_of_wavelengths(title) or (BAND_NAME.fullmatch(title) and is_whole):
        return False
    return not (is_bookkeeping(title, numbers) or (column == 0 and counts(numbers)))


def _is_of_wavelengths(title: str) -> bool:
    return is_wavelength_title(title) and not may_name_a_spectrum(title)


def _heading(
    grid: Grid, start: int, width: int, spectra: list[int], axis: int | None
) -> dict[int, str]:
    """The rows above the values that have a cell for each spectrum, and the title of each."""
    titling = [] if axis is None else [axis, *range(min(spectra, default=0))]
    return {
        row: next(filter(None, grid.cells[row, titling]), "")
        for row in range(start)
        if grid.fits(row, width) and 2 * grid.rows[row].extent > min(width, 3)
    }


def _names(grid: Grid, described: Candidates, header: int | None, is_titled: bool) -> int | None:
    place = grid.stated.names_from
    if place is not None:
        return None if is_none(place) else grid.row_at(place, "names_from")
    if header is None or header not in described:
        return None
    title, cells = described[header]
    others = {row: each for row, each in described.items() if row != header}
    is_one_heading = len(cells) > 1 and len(set(cells)) == 1 and not names_spectra(title)
    if says_nothing(cells) or is_one_heading:
        chosen = choose_names(grid, others)
        is_metadata = says_nothing(cells) or CIRCUMSTANCE.fullmatch(title)
        return header if chosen is None and not is_metadata else chosen
    if is_titled or not title or not (others or CIRCUMSTANCE.fullmatch(title)):
        return header
    return choose_names(grid, described)


def _require_bands(grid: Grid, body: list[int], column: int, title: str) -> None:
    cells = grid.cells[body, column]
    takes_any_label = not is_wavelength_title(title) and not is_mostly(is_number, cells)
    for row, cell in zip(body, cells, strict=True):
        if not cell or not (takes_any_label or is_band(cell)):
            raise ValueError(
                f"Line {grid.rows[row].line} of {grid.file} has {cell[:60]!r} in column "
                f"{grid.column_numbers[column]}, where a wavelength or band belongs. Correct it, "
                "or delete the line."
            )


def _require_one_axis(grid: Grid, body: list[int], titles: list[str], column: int) -> None:
    """Refuse spectra that each have wavelengths of their own. The same in another unit may stay."""
    if grid.stated.values_from and grid.stated.wavelengths_from is not None:
        return
    axes = [
        to_nanometres([wavelength_of(grid.sheet, cell) for cell in grid.cells[body, n]])
        for n, title in enumerate(titles)
        if n >= column and _is_of_wavelengths(title)
        if not WAVENUMBER.fullmatch(title)
        if n == column or not is_wavelength_title(titles[n - 1])
    ]
    if any(not np.allclose(axis, axes[0], rtol=0, atol=ROUNDING, equal_nan=True) for axis in axes):
        said = (
            f"{grid.file} has several columns of wavelengths, and they differ. Choose one with "
            "$wavelengths_from= and its spectra with $values_from=, or save each in a file of its "
            "own and pass the files together."
        )
        raise ValueError(Message(said, wavelengths_from=..., values_from=...))
