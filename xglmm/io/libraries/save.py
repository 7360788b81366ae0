"""A library written as CSV or as an ENVI library, and that CSV read back without a guess.

A row is a spectrum: its name, its metadata, its class, then its values. A row without a class
gives the bands' wavelengths or widths. The class table of an ENVI library stops before the values.
"""

import csv
import io
import posixpath
import re
import uuid
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xglmm._messages import Message
from xglmm.cube.sensors.labelling import band_labels
from xglmm.io import envi_header
from xglmm.io.libraries._cells import Row, Sheet, is_number, read_sheet
from xglmm.io.libraries._files import File
from xglmm.io.libraries._spectra import CLASS_COLUMN, make_spectra, metadata_column
from xglmm.io.sidecars import beside, split_name
from xglmm.library.canonical import as_library
from xglmm.library.classes import members
from xglmm.library.titles import are_band_numbers
from xglmm.storage.location import (
    Location,
    PathLike,
    StorageOptions,
    explaining_full_disk,
    explaining_refusal,
    locate,
)

_HEADER = re.compile(rf'"?(?:endmember|spectra names)"?([,;\t])(?:.*\1)?"?{CLASS_COLUMN}\b')
# A spreadsheet runs text that opens so as a formula, unless an apostrophe comes first.
_NEEDS_APOSTROPHE = re.compile(r"[-=+@'#\s]")


def save_library(
    library: Any,
    path: PathLike,
    *,
    overwrite: bool = False,
    storage_options: StorageOptions = None,
) -> None:
    """Write every member of a library, with its class and metadata.

    Parameters
    ----------
    library
        Anything that `unmix` takes as endmembers.
    path
        A path or URL that ends in ``.csv``, or in ``.sli`` for an ENVI library. That has its
        header beside it as ``.hdr``, and its classes as ``.sli.csv``.
    overwrite
        Whether to replace files that are there.
    storage_options
        Passed to fsspec for URLs.
    """
    place = Location.of(path, storage_options)
    spectra = every_member(as_library(library))
    suffix = split_name(path)[1].lower()
    if suffix == ".csv":
        files = [(place, _spectra_text(spectra).encode())]
    elif suffix == ".sli":
        files = [
            (_header_place(place), _header_text(spectra).encode()),
            (place.with_suffix(".csv"), _classes_text(spectra).encode()),
            (place, spectra.values.T.astype("<f8").tobytes()),
        ]
    else:
        raise ValueError(f"{place} must end in .csv, or in .sli for an ENVI library.")
    for target, _ in files:
        filesystem, inner = locate(target.url, target.options)
        if filesystem.isdir(inner):
            raise IsADirectoryError(f"{target} is a folder. Choose another name.")
        if not overwrite and target.exists():
            fix = Message("Choose another name, or set $overwrite.", overwrite=True)
            raise FileExistsError(Message(f"{target} exists.", fix))
    with explaining_refusal(place, "the library"), explaining_full_disk(place, "Free some space."):
        _write_together(files)


def every_member(library: xr.DataArray) -> xr.DataArray:
    """The members, each with the metadata of its class and that class in `CLASS_COLUMN`."""
    spectra = members(library)
    classes = spectra["member_of"].values
    owners = library.indexes["endmember"].get_indexer(classes)
    metadata = {
        name: ("endmember", coord.values[owners])
        for name, coord in library.coords.items()
        if coord.dims == ("endmember",) and name != "endmember"
    }
    metadata[CLASS_COLUMN] = ("endmember", classes)
    return spectra.drop_vars("member_of").assign_coords(metadata)


def _header_place(binary: Location) -> Location:
    """Where the reader will look for the header. A cube of the same name keeps its own."""
    found = envi_header.find_header(binary.url, binary.options)
    if found is None:
        return Location(beside(binary.url, split_name(binary.url)[0] + ".hdr"), binary.options)
    try:
        kind = envi_header.read_header(found, binary.options).get("file type", "")
    except ValueError:
        kind = ""
    is_of_library = "library" in kind.lower()
    return Location(found, binary.options) if is_of_library else binary.with_suffix(".hdr")


def _header_text(spectra: xr.DataArray) -> str:
    fields: dict[str, object] = {
        "file type": "ENVI Spectral Library",
        "samples": spectra.sizes["band"],
        "lines": spectra.sizes["endmember"],
        "bands": 1,
        "header offset": 0,
        "data type": 5,
        "interleave": "bsq",
        "byte order": 0,
        "wavelength units": "Nanometers" if "wavelength" in spectra.coords else "Unknown",
    }
    lists = {"spectra names": "endmember", "wavelength": "wavelength", "fwhm": "fwhm"}
    if band_labels(spectra):
        lists["band names"] = "band"
    for key, name in lists.items():
        if name in spectra.coords:
            fields[key] = _braced(spectra[name].values)
    return "ENVI\n" + "".join(f"{key} = {value}\n" for key, value in fields.items())


def _braced(items: np.ndarray) -> str:
    texts = (re.sub(r"[,;{}\r\n]", "-", str(item)).strip() or "-" for item in items.tolist())
    return "{\n " + ",\n ".join(texts) + "}"


def _write_together(files: list[tuple[Location, bytes]]) -> None:
    """Write all under other names first. The last file, which readers open, arrives last."""
    last = files[-1][0]
    filesystem, path = locate(last.url, last.options)
    drafts = [target.with_suffix(f".{uuid.uuid4().hex[:8]}.partial") for target, _ in files]
    try:
        if not last.remote:
            filesystem.makedirs(posixpath.dirname(path), exist_ok=True)
        for draft, (_, content) in zip(drafts, files, strict=True):
            filesystem.pipe_file(locate(draft.url, draft.options)[1], content)
        if len(files) > 1:
            # Old values must not be found beside a new header.
            last.remove()
        for draft, (target, _) in zip(drafts, files, strict=True):
            filesystem.mv(*(locate(each.url, each.options)[1] for each in (draft, target)))
    finally:
        for draft in drafts:
            draft.remove(quietly=True)


def recognises(file: File) -> bool:
    return _HEADER.match(file.lines[0]) is not None


def read(file: File) -> xr.DataArray:
    sheet, header, rows = _open(file)
    first = header.cells.index(CLASS_COLUMN) + 1
    titles, columns = header.cells[first : header.extent], range(first, header.extent)
    spectra = [row for row in rows if row.cells[first - 1] or not _is_about_bands(row)]
    about_bands = {
        row.cells[0]: sheet.numbers([row], columns)[0]
        for row in rows
        if not row.cells[first - 1] and _is_about_bands(row)
    }
    labels: list[str] | None = list(map(_from_cell, titles))
    if 2 * sum(map(is_number, titles)) > len(titles):
        labels, numbers = None, sheet.numbers([header], columns)[0]
        if not are_band_numbers(numbers):
            about_bands["wavelength"] = numbers
    names, metadata = _names_and_metadata(sheet, header, spectra)
    return make_spectra(
        file,
        "Table saved by xglmm",
        sheet.numbers(spectra, columns).T,
        names,
        wavelengths=about_bands.get("wavelength"),
        fwhm=about_bands.get("fwhm"),
        labels=labels,
        metadata=metadata,
    )


def read_classes(file: File) -> tuple[list[str], dict[str, np.ndarray]]:
    """The names and the metadata in the class table of an ENVI library."""
    return _names_and_metadata(*_open(file))


def _spectra_text(spectra: xr.DataArray) -> str:
    rows = _described(spectra, "endmember")
    about_bands = [name for name in ("wavelength", "fwhm") if name in spectra.coords]
    if band_labels(spectra):
        titles = [_to_cell(label, is_text=True) for label in spectra["band"].values]
    elif "wavelength" in about_bands:
        titles = _numerals(spectra[about_bands.pop(0)].values)
    else:
        titles = [str(band + 1) for band in range(spectra.sizes["band"])]
    blanks = [""] * (len(rows[0]) - 1)
    return _csv_text(
        [
            rows[0] + titles,
            *([name, *blanks, *_numerals(spectra[name].values)] for name in about_bands),
            *(row + _numerals(each) for row, each in zip(rows[1:], spectra.values.T, strict=True)),
        ]
    )


def _classes_text(spectra: xr.DataArray) -> str:
    return _csv_text(_described(spectra, "spectra names"))


def _open(file: File) -> tuple[Sheet, Row, list[Row]]:
    delimiter = next(match[1] for match in _HEADER.finditer(file.lines[0]))
    sheet = read_sheet(file, delimiter=delimiter, verbatim=True)
    header, *rows = sheet.rows
    if CLASS_COLUMN not in header.cells:
        raise ValueError(f"Line 1 of {file} is damaged around {CLASS_COLUMN!r}. Save it again.")
    sheet.require_width(rows, header.extent)
    return sheet, header, rows


def _is_about_bands(row: Row) -> bool:
    return row.cells[0] in ("wavelength", "fwhm")


def _names_and_metadata(
    sheet: Sheet, header: Row, rows: Sequence[Row]
) -> tuple[list[str], dict[str, np.ndarray]]:
    last = header.cells.index(CLASS_COLUMN)
    names = [_from_cell(row.cells[0]) for row in rows]
    metadata = {}
    for column in range(1, last):
        cells = [row.cells[column] for row in rows]
        values = metadata_column(cells, map(sheet.number, cells))
        if values.dtype == object:
            values = np.array(list(map(_from_cell, cells)), dtype=object)
        metadata[_from_cell(header.cells[column])] = values
    classes = [_from_cell(row.cells[last]) for row in rows]
    if "" in classes:
        raise ValueError(
            f"Line {rows[classes.index('')].line} of {sheet.file} has no {CLASS_COLUMN}. Give it "
            "one, which may be its name, or delete the line."
        )
    if classes != names:
        metadata[CLASS_COLUMN] = np.array(classes, dtype=object)
    return names, metadata


def _described(spectra: xr.DataArray, name_title: str) -> list[list[str]]:
    """A header, then a row for each spectrum, from its name to its class."""
    columns = [[name_title, *map(_to_cell, spectra["endmember"].values)]]
    for key, coord in spectra.coords.items():
        if coord.dims == ("endmember",) and key not in ("endmember", CLASS_COLUMN):
            cells = (_to_cell(value, is_text=isinstance(value, str)) for value in coord.values)
            columns.append([_to_cell(key), *cells])
    columns.append([CLASS_COLUMN, *map(_to_cell, spectra[CLASS_COLUMN].values)])
    return [list(row) for row in zip(*columns, strict=True)]


def _to_cell(value: object, is_text: bool = False) -> str:
    """`is_text` marks text that would otherwise come back as a number."""
    if not isinstance(value, str):
        return "" if pd.isna([value]).all() else str(value)
    is_marked = _NEEDS_APOSTROPHE.match(value) or (is_text and is_number(value))
    return f"'{value}" if is_marked else value


def _from_cell(cell: str) -> str:
    return cell.removeprefix("'")


def _numerals(values: np.ndarray) -> list[str]:
    return ["" if value != value else repr(value) for value in values.tolist()]


def _csv_text(rows: Iterable[Sequence[str]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()
