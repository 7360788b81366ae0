"""An Excel workbook, whose sheet of spectra is read as any table is."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from itertools import chain, compress, count, islice, zip_longest
from typing import Any

import xarray as xr

from xglmm._messages import require, suggest
from xglmm.io.libraries._cells import is_number, sheet_of_values
from xglmm.io.libraries._files import MAX_BYTES, File
from xglmm.io.libraries.table import read_table

# A judgement: each cell is read as a Python object, so this bounds the time and the memory.
MAX_CELLS = 20_000_000

_Cells = list[tuple[Any, ...]]


def recognises(file: File) -> bool:
    # Text is often given this suffix, so that Excel opens it.
    return file.suffix in (".xlsx", ".xlsm") and file.opening.startswith(b"PK")


def read(file: File) -> xr.DataArray:
    sheets = read_sheets(file, computed=True)
    if file.reading.variable is None:
        numbers = {name: _count_numbers(cells) for name, cells in sheets.items()}
        # A sheet with under a tenth of the fullest one's numbers is taken for notes.
        filled = [name for name in sheets if 10 * numbers[name] >= max(numbers.values())]
        sheets = {name: sheets[name] for name in filled}
    if not sheets:
        raise ValueError(f"{file} has no sheet of cells. Check that it is the right file.")
    name = file.choose(sheets, "sheets")
    require_computed(file, name, sheets[name])
    spectra = read_table(sheet_of_values(file, sheets[name]), "Excel")
    spectra.encoding["layout"].insert(0, ("sheet", name))
    return spectra


def read_sheets(file: File, computed: bool, signed: bool = False) -> dict[str, _Cells]:
    """The cells of each sheet that is in sight or asked for: values, or else formulas as text.

    If `signed`, a number that is shown as a percentage comes as that text.
    """
    openpyxl = require("openpyxl", "excel")
    content, wanted = io.BytesIO(file.content()), file.reading.variable
    try:
        with zipfile.ZipFile(content) as archive:
            is_too_large = sum(item.file_size for item in archive.infolist()) > MAX_BYTES
        sheets, names = {}, []
        if not is_too_large:
            # It warns of the styles and extensions that it drops, which hold no values.
            with (
                warnings.catch_warnings(action="ignore", category=UserWarning),
                closing(
                    openpyxl.load_workbook(content, read_only=True, data_only=computed)
                ) as book,
            ):
                names = book.sheetnames
                for sheet in book.worksheets:
                    if sheet.title == wanted or (not wanted and sheet.sheet_state == "visible"):
                        sheets[sheet.title] = list(_rows(sheet, signed))
    except OverflowError:
        is_too_large = True
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise ValueError(f"{file} is a damaged workbook ({error}). Copy it again.") from error
    if is_too_large:
        raise ValueError(
            f"{file} is over the limit of 1 GiB unpacked, or of {MAX_CELLS:,} cells in a sheet. "
            "Save the cells you need apart."
        )
    if wanted and not sheets:
        raise ValueError(f"{file} has no sheet {wanted!r}. {suggest(wanted, names)}")
    return sheets


def _rows(sheet: Any, signed: bool) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # the size that a sheet declares is often wrong
    total = 0
    for row in sheet.iter_rows(values_only=not signed):
        row = row and _trimmed(tuple(map(_with_sign, row)) if signed else row)
        if (total := total + len(row)) > MAX_CELLS:
            raise OverflowError
        yield row


def _trimmed(row: tuple[Any, ...]) -> tuple[Any, ...]:
    """Without the empty cells at its end, but for one that shows there may be a formula."""
    filled = (n for n, value in enumerate(row, 1) if value is not None)
    return row[: max(islice(filled, len(row) - row.count(None)), default=0) + 1]


def _with_sign(cell: Any) -> Any:
    # A sign in quotes, or after a backslash, is a label and does not scale the number.
    is_percent = type(cell.value) in (int, float) and re.search(r"[0#.] ?%", cell.number_format)
    return f"{100 * cell.value:.12f}%" if is_percent else cell.value


def _count_numbers(cells: _Cells) -> int:
    return sum(is_number(str(value)) for value in chain.from_iterable(cells) if value is not None)


def require_computed(file: File, name: str, cells: _Cells) -> None:
    """A formula that no spreadsheet has yet computed would pass for a missing value."""
    if not any(None in row for row in cells):
        return
    formulas = read_sheets(file, computed=False)[name]
    for line, values, sources in compress(zip(count(1), cells, formulas), formulas):
        for column, (value, source) in enumerate(zip_longest(values, sources), 1):
            # A formula that can give "" may have no value even when computed.
            if value is None and str(source).startswith("=") and '""' not in source:
                raise ValueError(
                    f"Line {line} of {file} has a formula without a value in column {column}. "
                    "Open the file in a spreadsheet and save it, so that it is computed."
                )
