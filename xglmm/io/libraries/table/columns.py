"""The layout of a table whose bands run down: a spectrum in each column, or a value in each row."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from xglmm._messages import Message, listed
from xglmm.cube.wavelengths import to_nanometres
from xglmm.io.libraries._cells import is_missing, is_number
from xglmm.io.libraries.table.grid import (
    SPOILT_NUMBER,
    CellGrid,
    is_band,
    is_mostly,
    is_wavelength_title,
    names_spectra,
)
from xglmm.io.libraries.table.layout import (
    Candidates,
    TableLayout,
    choose_names,
    column_of_names,
    header_above,
    is_none,
    is_quantity,
    says_nothing,
)
from xglmm.io.libraries.table.orientation import Axis, counts, may_name_a_spectrum, rows_of_values
from xglmm.library.resampling import ROUNDING
from xglmm.library.titles import (
    BAND_NAME,
    CIRCUMSTANCE,
    COLOUR,
    GOOD_BAND_TITLE,
    PERCENT,
    WAVENUMBER,
    WIDTH_NAME,
    is_about_spectra,
    is_bookkeeping,
    is_coordinate,
    uncertainties,
)


def layout_of_columns(grid: CellGrid, axis: Axis | None) -> TableLayout:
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
    layout = TableLayout(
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


def _body(grid: CellGrid, axis: Axis | None) -> list[int]:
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


def _rows_of_bands(grid: CellGrid, axis: Axis) -> list[int]:
    """The rows with numbers that are not of metadata."""
    cells = grid.cells[:, axis.position]
    if axis.title is None:
        rows = rows_of_values(grid)
    else:
        rows = [row for row in grid.rows_with_numbers if row > axis.title]
    if any(is_band(cell) and not COLOUR.fullmatch(cell) for cell in cells[rows]):
        return [row for row in rows if _may_be_band(grid, row, axis)]
    # The bands are labelled by words, so only known titles of metadata are left out.
    return [
        row
        for row in rows
        if cells[row] and not (is_about_spectra(cells[row]) or names_spectra(cells[row]))
    ]


def _may_be_band(grid: CellGrid, row: int, axis: Axis) -> bool:
    """A row whose wavelength is missing or spoilt counts, so that it is refused and not lost."""
    cell = grid.cells[row, axis.position]
    has_title = not cell and axis.position > 0 and grid.is_text[row, 0]
    is_faulty = (is_missing(cell) and not has_title) or SPOILT_NUMBER.fullmatch(cell)
    return is_band(cell) or bool(is_faulty and grid.holds_values(row))


def _spectra(grid: CellGrid, body: list[int], titles: dict[int, str]) -> list[int]:
    if not grid.stated.values_from:
        return [n for n, title in titles.items() if _is_series(grid, body, n, title)]
    chosen, about_bands = set(grid.stated_values), (WIDTH_NAME, GOOD_BAND_TITLE)
    return [
        n
        for n, title in titles.items()
        if n in chosen or any(p.fullmatch(title) for p in about_bands)
    ]


def _is_series(grid: CellGrid, body: list[int], column: int, title: str) -> bool:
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
    grid: CellGrid, start: int, width: int, spectra: list[int], axis: int | None
) -> dict[int, str]:
    """The rows above the values that have a cell for each spectrum, and the title of each."""
    titling = [] if axis is None else [axis, *range(min(spectra, default=0))]
    return {
        row: next(filter(None, grid.cells[row, titling]), "")
        for row in range(start)
        if grid.fits(row, width) and 2 * grid.rows[row].extent > min(width, 3)
    }


def _names(
    grid: CellGrid, described: Candidates, header: int | None, is_titled: bool
) -> int | None:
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


def _require_bands(grid: CellGrid, body: list[int], column: int, title: str) -> None:
    cells = grid.cells[body, column]
    takes_any_label = not is_wavelength_title(title) and not is_mostly(is_number, cells)
    for row, cell in zip(body, cells, strict=True):
        if not cell or not (takes_any_label or is_band(cell)):
            raise ValueError(
                f"Line {grid.rows[row].line} of {grid.file} has {cell[:60]!r} in column "
                f"{grid.column_numbers[column]}, where a wavelength or band belongs. Correct it, "
                "or delete the line."
            )


def _require_one_axis(grid: CellGrid, body: list[int], titles: list[str], column: int) -> None:
    """Refuse spectra that each have wavelengths of their own. The same in another unit may stay."""
    if grid.stated.values_from and grid.stated.wavelengths_from is not None:
        return
    axes = [
        to_nanometres(grid.wavelengths(grid.cells[body, n]))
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


def layout_of_long(
    grid: CellGrid, header: int | None, titles: list[str], body: list[int], axis: int
) -> TableLayout | None:
    """None unless the bands in column `axis` come round again for each spectrum."""
    bands = grid.cells[body, axis].tolist()
    do_repeat = len(set(bands)) <= 2 / 3 * len(bands)
    is_stated = grid.stated.orientation == "long"
    if grid.stated.orientation == "columns":
        return None
    if not (is_stated or do_repeat or _start_afresh(grid, bands)):
        return None
    others = [n for n, title in enumerate(titles) if n != axis and not _is_about_bands(title)]
    labels = [n for n in others if _is_label(grid, body, n, titles[n])]
    varying = [n for n in labels if _count(grid, body, [n]) > 1]
    if do_repeat:
        # A column that depends only on the band, such as its detector, tells no spectra apart.
        varying = [n for n in varying if _count(grid, body, [axis, n]) > len(set(bands))]
    elif not (varying or is_stated):
        return None
    keys = _keys(grid, body, axis, {n: titles[n] for n in varying})
    values = _values(grid, body, {n: titles[n] for n in others if n not in labels})
    spectrum_of_row = spectrum_numbers(grid, body, keys)
    firsts = np.array(body)[np.unique(spectrum_of_row, return_index=True)[1]]
    described = {
        n: (titles[n], grid.cells[firsts, n].tolist())
        for n in others
        if n != values and _count(grid, body, [*keys, n]) == len(firsts)
    }
    names = column_of_names(grid, {n: each for n, each in described.items() if n in labels})
    return TableLayout(
        "long",
        header,
        [values],
        axis,
        body,
        names,
        metadata={title: n for n, (title, _) in described.items()},
        widths=next((n for n, title in enumerate(titles) if WIDTH_NAME.fullmatch(title)), None),
        ignored=[n for n in others if n != values and n not in described],
        keys=keys,
    )


def spectrum_numbers(grid: CellGrid, rows: Sequence[int], keys: Sequence[int]) -> np.ndarray:
    """A number for each row, the same where the columns `keys` are, in order of appearance."""
    numbers: dict[tuple[str, ...], int] = {}
    labels = map(tuple, grid.cells[:, list(keys)][list(rows)].tolist())
    return np.array([numbers.setdefault(label, len(numbers)) for label in labels])


def _count(grid: CellGrid, body: list[int], columns: list[int]) -> int:
    return int(spectrum_numbers(grid, body, columns).max()) + 1


def _start_afresh(grid: CellGrid, bands: list[str]) -> bool:
    """Whether the wavelengths jump back, as they do at a spectrum on another grid."""
    wavelengths = grid.wavelengths(bands)
    if len(bands) < 3 or not np.isfinite(wavelengths).all():
        return False
    steps = np.diff(wavelengths)
    return bool(np.any(-steps * np.sign(np.median(steps)) > np.ptp(wavelengths) / 2))


def _is_about_bands(title: str) -> bool:
    return bool(BAND_NAME.fullmatch(title) or WIDTH_NAME.fullmatch(title))


def _is_label(grid: CellGrid, body: list[int], column: int, title: str) -> bool:
    """Whether a column may say which spectrum a row is of: it is no measurement, and it repeats."""
    place = grid.stated.names_from
    if place is not None and not is_none(place) and column == grid.column_at(place, "names_from"):
        return True
    is_of_labels = grid.holds_text(column, body) or names_spectra(title) or is_about_spectra(title)
    return is_of_labels and 2 * _count(grid, body, [column]) <= len(body)


def _keys(grid: CellGrid, body: list[int], axis: int, labels: dict[int, str]) -> list[int]:
    """The columns of names and positions, and as many more as it takes for no band to repeat."""
    keys = [n for n, title in labels.items() if names_spectra(title) or is_coordinate(title)]
    for column in labels:
        if not keys or _count(grid, body, [axis, *keys, column]) > _count(
            grid, body, [axis, *keys]
        ):
            keys.append(column)
    repeated = pd.Index(spectrum_numbers(grid, body, [axis, *keys])).duplicated()
    if repeated.any():
        line = grid.rows[body[repeated.argmax()]].line
        said = f"Line {line} of {grid.file} repeats a band of its spectrum."
        fix = "Add a column 'name' that tells the spectra apart, or give one as $names_from="
        fix += "." if keys else "; for one spectrum, say $orientation."
        raise ValueError(Message(said, fix, names_from=..., orientation="columns"))
    return keys


def _values(grid: CellGrid, body: list[int], titles: dict[int, str]) -> int:
    if not (found := grid.stated_values):
        numeric = [n for n in titles if not np.isnan(grid.numbers[body, n]).all()]
        spreads = [numeric[n] for n in uncertainties([titles[n] for n in numeric])]
        measured = [n for n in numeric if n not in spreads and not is_about_spectra(titles[n])]
        titled = [n for n in measured if is_quantity(titles[n]) or PERCENT.search(titles[n])]
        found = titled or [n for n in measured if titles[n]] or measured or numeric
    if len(found) != 1:
        choices = listed(titles.get(n) or grid.column_numbers[n] for n in found or titles)
        said = f"{grid.file} has a row for each band of each spectrum, and the values could be any"
        fix = f"of {choices or 'no column'}. Choose one with $values_from=."
        raise ValueError(Message(said, fix, values_from=...))
    return found[0]
