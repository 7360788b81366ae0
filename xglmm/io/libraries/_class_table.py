"""The CSV beside an ENVI library that gives the classes of its spectra."""

import re
from dataclasses import replace

import numpy as np

from xglmm._messages import listed, warn
from xglmm.io.libraries import saved_table
from xglmm.io.libraries._cells import read_sheet
from xglmm.io.libraries._files import File
from xglmm.io.libraries._spectra import metadata_column
from xglmm.io.sidecars import first_beside, split_name


def read_class_table(file: File, names: list[str]) -> tuple[list[str], dict[str, np.ndarray]]:
    """The spectra's names, and the columns of the CSV beside the library in their order."""
    table = _find_class_table(file)
    if table is None:
        return names, {}
    if saved_table.recognises(table):
        # It has the names as they were before the header lost their commas.
        exact, columns = saved_table.read_classes(table)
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
    # A name that is out of place in both lists has moved, and is no slip of the pen.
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
