"""A table with a spectrum in each column."""

import re

import numpy as np

from xglmm._messages import warn
from xglmm.cube.wavelengths import to_nanometres
from xglmm.io.libraries._cells import SPACES, Row, Sheet, is_missing, is_number
from xglmm.io.libraries._spectra import (
    SHORTEST_WAVELENGTH,
    WAVENUMBER,
    are_evenly_spaced,
    look_like_wavelengths,
)
from xglmm.io.libraries.table.layout import Layout, column_of, titles_of
from xglmm.io.libraries.table.records import by_records
from xglmm.io.libraries.table.rows import by_rows
from xglmm.io.libraries.table.titles import (
    SPOILT_NUMBER,
    is_band,
    is_mostly,
    is_value,
    is_wavelength_title,
    names_spectra,
    wavelength_of,
)
from xglmm.library.resampling import ROUNDING
from xglmm.library.titles import BAND_NAME


def by_columns(sheet: Sheet, rows: list[Row], width: int, axis: tuple[int, int] | None) -> Layout:
    """A spectrum a column, unless the first column turns out to hold names."""
    title_row, column = axis or (-1, 0)
    by_label = axis is not None and not is_wavelength_title(rows[title_row].cells[column])
    keys = column_of(rows, column)
    # An empty corner above wavelengths opens a header, even one of numbers.
    below = np.array([sheet.number(key) for key in keys[1:]])
    skipped = 0 if not axis and not keys[0] and look_like_wavelengths(below) else title_row
    starts = (
        index
        for index, (row, key) in enumerate(zip(rows, keys, strict=True))
        if index > skipped and 2 * row.extent > min(width, 3) and _holds_values(row)
        if by_label or is_band(key) or is_missing(key) or SPOILT_NUMBER.fullmatch(key)
    )
    start = next(starts, None)
    if start is None or not (axis or is_mostly(is_band, list(filter(None, keys[start:])))):
        return _by_named_rows(sheet, rows)
    above, body = rows[:start], rows[start:]
    while not any(map(is_number, body[-1].cells)) and not is_band(body[-1].cells[0]):
        body.pop()
    header = above[title_row] if axis else _header_above(sheet, above, body)
    titles = titles_of(sheet, header, body) if header else [""] * max(row.extent for row in body)
    sheet.require_width(body, len(titles))
    described = [row for row in above if len(row.cells) >= len(titles) >= row.extent > 1]
    if axis:
        # The titles may have gained one in front, for R's row names.
        key: int | None = titles.index(rows[title_row].cells[column])
    elif (key := _unnamed_axis(sheet, body, titles)) is None:
        body = [row for row in described if row is not header and _holds_values(row)] + body
    if key is not None:
        _require_bands(sheet, body, key, by_label)
        if layout := by_records(sheet, titles, body, key):
            return layout
        _require_one_axis(sheet, body, titles, key)
    spectra = [n for n, title in enumerate(titles) if n != key and _is_spectrum(title, body, n)]
    values, names = sheet.numbers(body, spectra), [titles[n] for n in spectra]
    if key is None:
        is_wide = header is None and len(body) < len(spectra)
        return Layout(values.T, None, []) if is_wide else Layout(values, None, names)
    about = {row.cells[key]: [row.cells[n] for n in spectra] for row in described}
    is_named = axis or not any(map(names_spectra, about))
    return Layout(values, column_of(body, key), names if is_named else None, about, titles[key])


def _holds_values(row: Row) -> bool:
    cells = row.cells[1:] or row.cells
    return any(map(is_number, row.cells)) and 2 * sum(map(is_value, cells)) >= len(cells)


def _is_worded(row: Row) -> bool:
    """Whether a row holds names, rather than values or units."""
    cells = row.cells[1 : row.extent] or row.cells
    return not is_mostly(lambda cell: is_value(cell) or cell == "%", cells)


def _header_above(sheet: Sheet, above: list[Row], body: list[Row]) -> Row | None:
    """The nearest row of words that fits the body, else the first row of any kind that does."""
    width = max(row.extent for row in body)
    fitting = [row for row in above if len(titles_of(sheet, row, body)) == width]
    worded = [row for row in fitting if row.extent == width and _is_worded(row)]
    if fitting:
        return worded[-1] if worded else fitting[0]
    # A row of several cells that does not fit is a fault; words are only a title.
    return above[-1] if above and above[-1].extent > 1 and sheet.delimiter != SPACES else None


def _unnamed_axis(sheet: Sheet, body: list[Row], titles: list[str]) -> int | None:
    """0 if the first column holds the bands, though its title does not say so."""
    cells = column_of(body, 0)
    if len(titles) < 2 or not all(map(is_value, cells)):
        return 0 if not is_mostly(is_value, cells) or _is_axis(sheet, cells) else None
    first = np.array([sheet.number(cell) for cell in cells])
    others = [sheet.number(cell) for row in body for cell in row.cells[1:] if is_number(cell)]
    stands_apart = np.nanmin(first, initial=np.inf) > max(
        SHORTEST_WAVELENGTH, 2 * max(others, default=0)
    )
    if stands_apart or _is_axis(sheet, cells):
        return 0
    if not look_like_wavelengths(first):
        return None
    if titles[0].lower() in ("", "x") or names_spectra(titles[0]):
        return 0
    warn(
        f"Column {titles[0]!r} of {sheet.file} is read as a spectrum, though it could hold "
        "wavelengths. If it does, title it 'wavelength'."
    )
    return None


def _is_axis(sheet: Sheet, cells: list[str]) -> bool:
    """Whether a column is beyond doubt a sensor's wavelengths, be there a faulty cell or two."""
    numbers = np.array([sheet.number(cell) for cell in cells if is_number(cell)])
    return look_like_wavelengths(numbers) and are_evenly_spaced(numbers) and numbers.max() > 0.85


def _is_spectrum(title: str, body: list[Row], column: int) -> bool:
    """False for a column that is empty, holds only text, or numbers the bands."""
    cells = column_of(body, column)
    if not any(map(is_number, cells)):
        return bool(title) and all(map(is_missing, cells)) and not title.lower().startswith("note")
    is_whole = all(re.fullmatch(r"\d+(\.0*)?", cell) for cell in cells if is_number(cell))
    if is_wavelength_title(title) or (BAND_NAME.fullmatch(title) and is_whole):
        return False
    counters = ([str(n + first) for n in range(len(cells))] for first in (0, 1))
    whole = [re.sub(r"\.0*$", "", cell) for cell in cells]
    return not (column == 0 and whole in counters)


def _require_bands(sheet: Sheet, body: list[Row], column: int, by_label: bool) -> None:
    cells = column_of(body, column)
    by_number = is_mostly(is_number, cells)
    for row, cell in zip(body, cells, strict=True):
        if not cell or (not is_band(cell) and (by_number or not by_label)):
            raise ValueError(
                f"Line {row.line} of {sheet.file} has {cell[:60]!r} in column {column + 1}, where "
                "a wavelength or band belongs. Correct it, or delete the line."
            )


def _require_one_axis(sheet: Sheet, body: list[Row], titles: list[str], key: int) -> None:
    """Refuse spectra that each have wavelengths of their own. The same in another unit may stay."""
    axes = [
        to_nanometres([wavelength_of(sheet, cell) for cell in column_of(body, n)])
        for n, title in enumerate(titles)
        if n >= key and is_wavelength_title(title) and not WAVENUMBER.fullmatch(title)
        if n == key or not is_wavelength_title(titles[n - 1])
    ]
    if any(not np.allclose(axis, axes[0], rtol=0, atol=ROUNDING, equal_nan=True) for axis in axes):
        raise ValueError(
            f"{sheet.file} has several columns of wavelengths, and they differ. Save each with "
            "its spectra in a file of its own, and pass the files together."
        )


def _by_named_rows(sheet: Sheet, rows: list[Row]) -> Layout:
    """Rows that open with text, under titles that are not known as bands or under none."""
    start = next((n for n, row in enumerate(rows) if row.extent > 2 and _holds_values(row)), None)
    if start is None or names_spectra(rows[start].cells[0]):
        raise ValueError(
            f"{sheet.file} holds no table of spectra. Put a spectrum in each column, beside a "
            "column 'wavelength', or in each row, under a row of wavelengths."
        )
    header = _header_above(sheet, rows[:start], rows[start:])
    if header and not names_spectra(header.cells[0]):
        raise ValueError(
            f"{sheet.file} could hold a spectrum in each row or in each column. Title its first "
            "column 'name' if the rows are spectra, or 'band' if they are bands."
        )
    return by_rows(sheet, header, rows[start:])
