"""Tables of spectra, read in two steps: infer the layout, then read by it.

All guessing is in the first step, and gives way to whatever the user states.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xglmm._messages import Message, listed, warn
from xglmm.io.libraries._cells import Sheet, is_missing, is_number, read_sheet
from xglmm.io.libraries._files import MAX_BYTES, File
from xglmm.io.libraries._spectra import SHORTEST_WAVELENGTH, make_spectra, metadata_column
from xglmm.io.libraries.table.columns import layout_of_columns, spectrum_numbers
from xglmm.io.libraries.table.grid import (
    UNIT_TITLE,
    CellGrid,
    is_wavelength_title,
    make_grid,
)
from xglmm.io.libraries.table.layout import TableLayout, is_quantity
from xglmm.io.libraries.table.orientation import find_orientation
from xglmm.io.libraries.table.rows import layout_of_rows
from xglmm.io.titles import free_title
from xglmm.library.canonical import without_fill
from xglmm.library.titles import BAND_NAME, PERCENT, PERCENT_IN_NAME, WAVENUMBER, are_band_numbers

# Where the range of thermal sensors ends.
_LONGEST_IN_MICROMETRES = 30


def read(file: File) -> xr.DataArray:
    return read_table(read_sheet(file))


def read_table(sheet: Sheet, format_name: str = "Table") -> xr.DataArray:
    """The spectra, with the layout in words in `encoding["layout"]`."""
    grid = make_grid(sheet)
    orientation, axis = find_orientation(grid)
    layout = (layout_of_rows if orientation == "rows" else layout_of_columns)(grid, axis)
    spectra = _read_by(layout, grid, format_name)
    spectra.encoding["layout"] = layout.in_words(grid)
    if grid.stated.keeps_apart:
        spectra.encoding["typed"] = _as_typed(layout, grid)
    return spectra


def _as_typed(layout: TableLayout, grid: CellGrid) -> pd.DataFrame:
    """The cells that describe the spectra, with a row for each spectrum."""
    spectra, described = layout.spectra, [(at, title) for title, at in layout.metadata.items()]
    if layout.orientation == "long":
        spectra = _first_rows(layout, spectrum_numbers(grid, layout.bands, layout.keys)).tolist()
    elif layout.orientation == "rows":
        others = sorted(set(range(grid.cells.shape[1])) - set(layout.bands))
        header = layout.header
        titles = [(at, "" if header is None else str(grid.as_typed(header, at))) for at in others]
        described = [(at, title) for at, title in titles if title or any(grid.cells[spectra, at])]
    columns: dict[str, list[object]] = {}
    for at, title in described:
        if layout.orientation != "columns":
            columns[free_title(title, columns)] = [grid.as_typed(n, at) for n in spectra]
        elif not at == layout.header == layout.names:
            columns[title] = [grid.as_typed(at, n) for n in spectra]
    return pd.DataFrame(columns, range(len(spectra)), dtype=object)


def _first_rows(layout: TableLayout, numbers: np.ndarray) -> np.ndarray:
    """The row of a long table in which each of these numbers first comes."""
    return np.array(layout.bands)[np.unique(numbers, return_index=True)[1]]


class _Parts(NamedTuple):
    """A table turned so that each spectrum is a column."""

    values: NDArray[np.float64]
    # The cells that describe the bands, and those that describe the spectra, by position.
    of_bands: NDArray[np.object_]
    of_spectra: NDArray[np.object_]
    # The title above each spectrum's values, and that of the wavelengths.
    titles: list[str]
    axis_title: str


def _read_by(layout: TableLayout, grid: CellGrid, format_name: str) -> xr.DataArray:
    """Nothing is guessed from here on."""
    parts = _long(layout, grid) if layout.orientation == "long" else _wide(layout, grid)
    count = parts.values.shape[1]
    names = [""] * count if layout.names is None else parts.of_spectra[layout.names].tolist()
    about = {title: parts.of_spectra[at].tolist() for title, at in layout.metadata.items()}

    values = without_fill(parts.values)
    units = [cells for title, cells in about.items() if UNIT_TITLE.fullmatch(title)]
    for column, cells in enumerate(zip(names, parts.titles, *units, strict=True)):
        if any(map(PERCENT.search, cells)):
            values[:, column] /= 100
    if layout.good_bands is not None:
        values[_numbers(grid, parts.of_bands[layout.good_bands]) == 0] = np.nan

    wavelengths, labels = _bands(grid, parts, layout.axis)
    if layout.labels is not None:
        labels = _bands(grid, parts, layout.labels)[1]
    # Two columns that are both titled "Reflectance" are two spectra, and not one class.
    names = [
        "" if is_quantity(name) and _is_heading(layout, names, name) else name for name in names
    ]
    return make_spectra(
        grid.file,
        format_name,
        values,
        [PERCENT_IN_NAME.sub("", name) for name in names],
        wavelengths=wavelengths,
        fwhm=None if layout.widths is None else _numbers(grid, parts.of_bands[layout.widths]),
        labels=labels,
        metadata={
            title: metadata_column(cells, map(grid.sheet.number, cells))
            for title, cells in sorted(about.items(), key=lambda each: layout.metadata[each[0]])
            if not _is_no_metadata(title)
        },
        full_names=names,
    )


def _wide(layout: TableLayout, grid: CellGrid) -> _Parts:
    if layout.orientation == "rows":
        cells, values = grid.cells.T, _block(grid, layout.spectra, layout.bands).T
        title_at, titles = 0, [""] * len(layout.spectra)
    else:
        cells, values = grid.cells, _block(grid, layout.bands, layout.spectra)
        title_at, titles = layout.header or 0, _titles(layout, grid, layout.spectra)
    if layout.uncertainties:
        is_by_rows = layout.orientation == "rows"
        left_out = cells[(layout.names if is_by_rows else layout.header) or 0, layout.uncertainties]
        advice = "rename them" if is_by_rows else "list all the spectra in $values_from="
        said = f"Left out {listed(left_out)} of {grid.file} as uncertainties."
        warn(said, f"If they are spectra, {advice}.", values_from=...)
    axis_title = "" if layout.axis is None else cells[title_at, layout.axis]
    return _Parts(values, cells[layout.bands].T, cells[:, layout.spectra], titles, axis_title)


def _long(layout: TableLayout, grid: CellGrid) -> _Parts:
    axis = [layout.axis or 0]
    band, spectrum = (spectrum_numbers(grid, layout.bands, keys) for keys in (axis, layout.keys))
    band_rows, spectrum_rows = _first_rows(layout, band), _first_rows(layout, spectrum)
    if 8 * len(band_rows) * len(spectrum_rows) > MAX_BYTES:
        raise grid.file.too_large()
    values = np.full((len(band_rows), len(spectrum_rows)), np.nan)
    values[band, spectrum] = _block(grid, layout.bands, layout.spectra)[:, 0]
    titles = _titles(layout, grid, layout.spectra) * len(spectrum_rows)
    (axis_title,) = _titles(layout, grid, axis)
    return _Parts(values, grid.cells[band_rows].T, grid.cells[spectrum_rows].T, titles, axis_title)


def _titles(layout: TableLayout, grid: CellGrid, columns: Sequence[int]) -> list[str]:
    if layout.header is None:
        return [""] * len(columns)
    return grid.cells[layout.header, columns].tolist()


def _block(grid: CellGrid, rows: Sequence[int], columns: Sequence[int]) -> NDArray[np.float64]:
    """Cells that must each be a number, or say that it is missing."""
    where = np.ix_(np.array(rows, dtype=int), np.array(columns, dtype=int))
    for at_row, at_column in np.argwhere(grid.is_text[where]):
        row, column = rows[at_row], columns[at_column]
        cell = grid.cells[row, column]
        raise grid.sheet.not_a_number(cell, grid.rows[row].line, grid.column_numbers[column])
    return grid.numbers[where]


def _numbers(grid: CellGrid, cells: NDArray[np.object_]) -> NDArray[np.float64]:
    return np.array([grid.sheet.number(cell) for cell in cells])


def _bands(
    grid: CellGrid, parts: _Parts, axis: int | None
) -> tuple[np.ndarray | None, list[str] | None]:
    """The wavelengths or else the labels; neither if the bands are only numbered."""
    if axis is None:
        return None, None
    cells = parts.of_bands[axis].tolist()
    numbers = grid.wavelengths(cells)
    # One stray 0 among wavelengths must not make band numbers of them all.
    is_sparse = np.median(numbers) > max(SHORTEST_WAVELENGTH, 2 * len(numbers))
    if np.isnan(numbers).any() or (are_band_numbers(numbers) and not is_sparse):
        return None, None if all(map(is_number, cells)) else cells
    if WAVENUMBER.fullmatch(parts.axis_title):
        return 1e7 / np.where(numbers > 0, numbers, np.nan), None
    if numbers.min() < _LONGEST_IN_MICROMETRES and np.median(numbers) >= SHORTEST_WAVELENGTH:
        said = f"{grid.file} has the wavelength {cells[numbers.argmin()]} among others in nm."
        fix = "Correct it or, if its mark groups thousands, name the other mark as $decimal=."
        raise ValueError(Message(said, fix, decimal=...))
    return numbers, None


def _is_heading(layout: TableLayout, names: list[str], name: str) -> bool:
    return len(names) == 1 or (layout.orientation == "columns" and names.count(name) > 1)


def _is_no_metadata(title: str) -> bool:
    is_about_bands = is_wavelength_title(title) or BAND_NAME.fullmatch(title)
    return bool(is_missing(title) or is_number(title) or is_about_bands)
