"""ENVI spectral libraries: a binary with a spectrum a line, its header, and a table of classes.

An image of one pixel, such as Resonon's .spec, is a library of one spectrum.
"""

import re
from collections.abc import Sized
from dataclasses import replace
from typing import TypeVar

import numpy as np
import xarray as xr

from xglmm._messages import listed, warn, where_it_goes
from xglmm.io import envi_header
from xglmm.io.envi_header import Header
from xglmm.io.libraries import save
from xglmm.io.libraries._cells import read_sheet
from xglmm.io.libraries._files import MAX_BYTES, TEXT_SUFFIXES, File, NotALibrary
from xglmm.io.libraries._spectra import make_spectra, metadata_column
from xglmm.io.sidecars import first_beside, split_name
from xglmm.library.canonical import without_fill

_Items = TypeVar("_Items", bound=Sized)


def recognises(file: File) -> bool:
    if file.suffix in TEXT_SUFFIXES:
        return False
    return file.suffix in (".sli", ".lib") or _header_url(file) is not None


def read(file: File) -> xr.DataArray:
    header_url = _header_url(file)
    if header_url is None:
        raise FileNotFoundError(f"{file} needs its ENVI header. Put {file.stem}.hdr beside it.")
    # The names are in the header, so its text is read as strictly as a table's.
    header_file = replace(file, url=header_url)
    header = envi_header.in_wavelengths(
        envi_header.parse("\n".join(header_file.lines), header_file)
    )
    values = _read_values(file, header)
    bands, count = values.shape
    wavelengths, fwhm, good = (
        _one_each(file, key, envi_header.numbers(header, key), bands)
        for key in ("wavelength", "fwhm", "bbl")
    )
    if good is not None:
        values[good == 0] = np.nan
    names = _one_each(file, "spectra names", envi_header.names(header, "spectra names"), count)
    names, metadata = _read_class_table(file, names or [""] * count)
    labels = envi_header.names(header, "band names") or []
    return make_spectra(
        file,
        "ENVI spectral library",
        values,
        names,
        wavelengths=wavelengths,
        fwhm=fwhm,
        labels=labels if len(labels) == bands else None,
        metadata=metadata,
    )


def _header_url(file: File) -> str | None:
    return envi_header.find_header(file.url, file.storage_options)


def _read_values(file: File, header: Header) -> np.ndarray:
    bands, count = (envi_header.integer(header, key) for key in ("samples", "lines"))
    is_library = "library" in header.get("file type", "").lower() or "spectra names" in header
    planes = envi_header.integer(header, "bands", 1)
    if bands == count == 1:
        bands = planes
    elif planes != 1 or not (is_library or "wavelength" in header):
        raise NotALibrary(f"{file} is an image cube, not a library: {where_it_goes('cube')}.")
    url = envi_header.find_binary(file.url, file.storage_options)
    if url is None:
        raise FileNotFoundError(f"{file} is only a header. Put its .sli file beside it.")
    binary, dtype = replace(file, url=url), envi_header.data_type(header)
    offset = envi_header.integer(header, "header offset", 0)
    needed = offset + bands * count * dtype.itemsize
    size = binary.size
    if size is not None and size < needed:
        raise ValueError(
            f"{binary} is truncated: it has {size} bytes and its header promises {needed}. "
            "Copy it again, or correct the header."
        )
    if needed > MAX_BYTES:
        raise binary.too_large()
    if size is not None and size - offset >= 2 * (needed - offset) > 0:
        raise ValueError(
            f"{binary} has {size} bytes but its header describes only {needed}. "
            "Correct the header's data type, samples or lines."
        )
    stored = np.frombuffer(binary.read(needed), dtype, offset=offset).reshape(count, bands).T
    values = without_fill(stored)
    if (ignored := envi_header.numbers(header, "data ignore value")) is not None:
        # The header may print a float32 with fewer digits than it has.
        values[np.isclose(values, ignored[0], rtol=1e-6, atol=0)] = np.nan
    scale = envi_header.numbers(header, "reflectance scale factor")
    return values / scale[0] if scale is not None and scale[0] > 0 else values


def _one_each(file: File, key: str, items: _Items | None, count: int) -> _Items | None:
    if items is not None and len(items) != count:
        raise ValueError(
            f"The header of {file} lists {len(items)} items under {key!r} where {count} are "
            "expected. Correct the list; an item may not contain a comma."
        )
    return items


def _read_class_table(file: File, names: list[str]) -> tuple[list[str], dict[str, np.ndarray]]:
    """The spectra's names, and the columns of the CSV beside the library in their order."""
    table = _find_class_table(file)
    if table is None:
        return names, {}
    if save.recognises(table):
        # It has the names as they were before the header lost their commas.
        exact, columns = save.read_classes(table)
        if list(map(_key, exact)) == list(map(_key, names)):
            return exact, columns
    return names, _matched_by_name(table, file, names)


def _matched_by_name(table: File, file: File, names: list[str]) -> dict[str, np.ndarray]:
    delimiter = max(",;\t|", key=lambda mark: sum(mark in line for line in table.lines))
    reading = replace(table.reading, decimal=table.reading.decimal or ".")
    sheet = read_sheet(replace(table, reading=reading), delimiter=delimiter)
    if not sheet.rows:
        return {}
    header, *rows = [row for row in sheet.rows if row.extent > 1] or sheet.rows
    width = header.extent
    cells = [(row.cells + [""] * width)[:width] for row in rows]
    keys = [_key(name) for name in names]
    columns = [[_key(row[n]) for row in cells] for n in range(width)]
    named = max(range(width), key=lambda n: len(set(columns[n]) & set(keys)))
    if set(columns[named]).isdisjoint(keys) and (any(keys) or len(rows) != len(keys)):
        warn(f"{table} names none of the spectra in {file}, so it is not used as their classes.")
        return {}
    sheet.require_width((row for row in rows if row.extent > width), width)
    if any(keys) and _is_in_order(columns[named], keys):
        pairs = zip(names, cells, strict=True)
        if misspelt := [name for name, row in pairs if _key(row[named]) != _key(name)]:
            warn(
                f"{table} spells {listed(misspelt)} differently from {file}. Its other rows are "
                "in the library's order, so these are matched by position too."
            )
    elif any(keys):
        by_name: dict[str, list[str]] = {}
        for key, row in zip(columns[named], cells, strict=True):
            if by_name.setdefault(key, row) != row:
                raise ValueError(
                    f"{table} has different rows for {listed([row[named]])}. Give each spectrum "
                    "its own name, or list them all in the library's order."
                )
        cells = [by_name.get(key, [""] * width) for key in keys]
    return {
        title: metadata_column(column, map(sheet.number, column))
        for n, (title, *column) in enumerate(zip(header.cells[:width], *cells, strict=True))
        if title and not (n == named and any(keys))
    }


def _is_in_order(in_table: list[str], in_header: list[str]) -> bool:
    """Whether the table lists the library's spectra row by row, but for a few misspelt names."""
    if len(in_table) != len(in_header):
        return False
    differing = [(ours, its) for ours, its in zip(in_header, in_table, strict=True) if ours != its]
    # A name that is out of place in both lists has moved, and is not misspelt.
    has_moved = {ours for ours, _ in differing} & {its for _, its in differing}
    return not has_moved and 2 * len(differing) < len(in_header)


def _find_class_table(file: File) -> File | None:
    base = re.sub(r"(\.(sli|lib|img|dat))?(\.hdr)?$", "", "".join(split_name(file.url)), flags=re.I)
    names = [base + suffix for suffix in (".sli.csv", ".csv", ".CSV")]
    url = first_beside(file.url, names, file.storage_options)
    return replace(file, url=url) if url else None


def _key(name: str) -> str:
    """A name without what a header cannot keep: writers turn its commas into other marks."""
    return re.sub(r"[\s,;{}_-]+", " ", name).strip()
