"""Spectral libraries from files.

A reader returns (band, endmember) spectra as the file has them. Selecting, grouping and checking
happen here, once for all formats.
"""

from collections.abc import Callable, Iterable, Sequence
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xglmm._messages import Message, listed, recording_warnings, suggest, warn
from xglmm.cube.attributes import plain_key
from xglmm.io.libraries import (
    enmapbox,
    envi,
    envi_text,
    instruments,
    mat,
    netcdf,
    published,
    save,
    spreadsheet,
    table,
)
from xglmm.io.libraries._files import (
    LAYOUT_ARGUMENTS,
    File,
    NoLibraryInFolder,
    NotALibrary,
    Place,
    Reading,
    find_files,
)
from xglmm.io.libraries._spectra import CLASS_COLUMN, USGS_PREFIX, combine
from xglmm.io.titles import free_title
from xglmm.library.canonical import as_library, declare_gaps
from xglmm.library.classes import group, has_members, warn_of_merging, without_members
from xglmm.result.variables import VARIABLES
from xglmm.storage.location import PathLike, StorageOptions

__all__ = ["holds_library", "open_endmembers", "open_samples"]

# The test for each format, with its reader. Text that passes none of them is a table.
_BINARY_READERS = {
    mat.recognises: mat.read,
    netcdf.recognises: netcdf.read,
    spreadsheet.recognises: spreadsheet.read,
    instruments.is_asd: instruments.read_asd,
    enmapbox.is_shapefile: enmapbox.read_shapefile,
    enmapbox.recognises: enmapbox.read,
    envi.recognises: envi.read,
}
_TEXT_READERS = {
    save.recognises: save.read,
    envi_text.is_plot: envi_text.read_plot,
    envi_text.is_regions: envi_text.read_regions,
    published.is_ecostress: published.read_ecostress,
    published.is_usgs: published.read_usgs,
    instruments.is_svc: instruments.read_svc,
    instruments.is_sed: instruments.read_sed,
    published.is_relab: published.read_relab,
}


def open_endmembers(
    source: PathLike | Iterable[PathLike],
    *,
    names: str | Sequence[str] | None = None,
    by: str | None = None,
    variable: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    orientation: str | None = None,
    wavelengths_from: Place | None = None,
    names_from: Place | None = None,
    values_from: Place | Sequence[Place] | None = None,
    skip: Place | Sequence[Place] | None = None,
    storage_options: StorageOptions = None,
) -> xr.DataArray:
    """Read a spectral library.

    The layout of a table is inferred, and ``xglmm info`` prints it. The five arguments from
    `orientation` to `skip` each state a part of it. They name a column or a row by its title, or
    by its number counting from 1; a row's number is its line in the file.

    Parameters
    ----------
    source
        A path or URL, a folder, a glob, or a list of these. The files may be tables (CSV, text,
        Excel), ENVI libraries, plots or regions, the EnMAP-Box's GeoPackage or GeoJSON,
        shapefiles, files of ASD, SVC, Spectral Evolution or Resonon, ECOSTRESS, USGS or RELAB
        spectra, or MATLAB or netCDF files.
    names
        The spectra to keep, or with `by` the classes, in the order wanted. One that is no exact
        name may be a pattern, such as "kaolinite*", in either case.
    by
        A metadata column. Each of its classes becomes one endmember, the mean of its spectra.
    variable
        The matrix, sheet or field to read, in a file in which several could be the spectra.
    encoding
        The code page of a text file that is neither Unicode nor Western European.
    decimal
        "." or ",", for a table in which 1,234 could be read either way.
    orientation
        "columns" or "rows", whichever each hold a spectrum, or "long" for a value in each row.
    wavelengths_from
        The column of the wavelengths or band labels, their row if `orientation` is "rows", or
        "none".
    names_from
        The row or column that names the spectra, or "none".
    values_from
        The columns that hold the values: the spectra, or the bands if the spectra are rows.
    skip
        Columns to leave out, and rows by their title.
    storage_options
        Passed to fsspec for URLs.

    Returns
    -------
    xarray.DataArray
        Spectra (band, endmember), with `wavelength` in nm where the file has wavelengths, and the
        metadata as coordinates. Spectra that share a name are one class, with a warning.
    """
    reading = Reading.of(
        variable=variable,
        encoding=encoding,
        decimal=decimal,
        orientation=orientation,
        wavelengths_from=wavelengths_from,
        names_from=names_from,
        values_from=values_from,
        skip=skip,
    )
    as_read = read_spectra(source, storage_options, reading)
    spectra = as_read.drop_vars(CLASS_COLUMN, errors="ignore")
    labels = _classes_in(as_read, by) if by is not None else _own_classes(as_read)
    if names is not None:
        chosen = _positions_of([names] if isinstance(names, str) else names, labels, by)
        spectra, labels = spectra.isel(endmember=chosen), labels[chosen]
    spectra, labels = _without_empty(spectra, labels)
    if (unlabelled := labels == "").any():
        said = f"Column {by!r} is empty for {listed(spectra['endmember'].values[unlabelled])}."
        fix = Message("Fill it in, or choose the classes with $names=.", names=...)
        raise ValueError(Message(said, fix))
    if by is not None or CLASS_COLUMN in as_read.coords:
        spectra = group(spectra, labels)
    else:
        fix = Message("If that is meant, say $by; if not, rename them.", by="endmember")
        warn_of_merging(labels, fix)
    library = as_library(declare_gaps(spectra))
    # A class keeps only the metadata that its members share, so `xglmm info` lists them from here.
    library.encoding = as_read.encoding | {"columns": _columns(as_read)}
    return library


def _own_classes(spectra: xr.DataArray) -> np.ndarray:
    """The classes that the files themselves declare, and else the names."""
    names = spectra["endmember"].values
    if CLASS_COLUMN not in spectra.coords:
        return names
    return np.where(spectra[CLASS_COLUMN].values == "", names, spectra[CLASS_COLUMN].values)


def _without_empty(spectra: xr.DataArray, labels: np.ndarray) -> tuple[xr.DataArray, np.ndarray]:
    is_empty = np.isnan(spectra.values).all(axis=0)
    if is_empty.all() or not is_empty.any():
        return spectra, labels
    warn(f"Left out {listed(spectra['endmember'].values[is_empty])}, with no value at any band.")
    return spectra.isel(endmember=~is_empty), labels[~is_empty]


def open_samples(
    path: PathLike | Iterable[PathLike], *, storage_options: StorageOptions = None, **reading: Any
) -> xr.DataArray:
    """Read spectra as (sample, band), in the file's order and with none merged.

    `reading` are the arguments of `open_endmembers` that say how to read a file: all but `names`
    and `by`. Missing values are NaN, and the other columns are coordinates along `sample`.
    For tables, `encoding["typed"]` is those columns as they were typed.
    """
    spectra = read_spectra(path, storage_options, Reading.of(**reading, keeps_apart=True))
    samples = without_members(spectra).drop_vars("good_band", errors="ignore")
    taken = {"sample", *VARIABLES}.intersection(_columns(samples))
    samples = samples.rename({name: free_title(name, samples.coords) for name in taken})
    samples = samples.rename(endmember="sample").transpose("sample", "band")
    samples.encoding = spectra.encoding
    return samples


def read_spectra(
    source: PathLike | Iterable[PathLike], options: StorageOptions, reading: Reading
) -> xr.DataArray:
    """Every spectrum as (band, endmember), none merged.

    `encoding` has the files in "source" and, for one table, its layout in words in "layout".
    """
    files = [File(url, options, reading) for url in find_files(source, options)]
    parts = [(file, _reader(file)(file)) for file in files]
    if reading.states_layout and not any("layout" in part.encoding for _, part in parts):
        said = f"{files[0]} is read as {parts[0][1].attrs['format']}, whose layout is fixed."
        fix = "Leave out $orientation=, $wavelengths_from=, $names_from=, $values_from= and $skip=."
        advice: dict[str, Any] = dict.fromkeys(LAYOUT_ARGUMENTS, ...)
        raise ValueError(Message(said, fix, **advice))
    for n, (file, part) in enumerate(parts):
        if len(parts) > 1 and has_members(part):  # they must go on the common bands as well
            parts[n] = file, save.every_member(as_library(part)).assign_attrs(format="netCDF")
    spectra = combine(parts)
    if len(files) == 1:
        spectra.encoding = {**parts[0][1].encoding, "source": str(files[0])}
    else:
        spectra.encoding = {"source": [str(file) for file in files]}
        if all("typed" in part.encoding for _, part in parts):
            spectra.encoding["typed"] = pd.concat(part.encoding["typed"] for _, part in parts)
    return spectra


def holds_library(
    path: PathLike, storage_options: StorageOptions = None, variable: str | None = None
) -> bool:
    """Whether a reader takes the file for a library, be it a faulty one. Any text may be one."""
    try:
        file = File(find_files(path, storage_options)[0], storage_options, Reading(variable))
        if (read := _reader(file)) in _BINARY_READERS.values():
            # These formats hold other things as well.
            with recording_warnings(withheld=True):
                read(file)
    except (ValueError, FileNotFoundError) as error:
        return not isinstance(error, NotALibrary | NoLibraryInFolder)
    return True


def _reader(file: File) -> Callable[[File], xr.DataArray]:
    readers = _BINARY_READERS | _TEXT_READERS
    return next((read for recognises, read in readers.items() if recognises(file)), table.read)


def _columns(spectra: xr.DataArray) -> dict[str, np.ndarray]:
    """All that `by` may name."""
    return {str(key): c.values for key, c in spectra.coords.items() if c.dims == ("endmember",)}


def _classes_in(spectra: xr.DataArray, by: str) -> np.ndarray:
    """The class of each spectrum, as text; "" where the column is empty."""
    columns = list(_columns(spectra))
    alike = [by] if by in columns else [key for key in columns if plain_key(key) == plain_key(by)]
    if len(alike) != 1:
        columns.remove("endmember")
        no_columns = Message("It has only names: leave out $by=.", by=...)
        hint = suggest(by, columns) if columns else no_columns
        raise ValueError(Message(f"The library has no column {by!r} to group by.", hint))
    return np.array([_label(value) for value in spectra[alike[0]].values], dtype=object)


def _positions_of(names: Sequence[str], labels: np.ndarray, by: str | None) -> list[int]:
    """Where the labels are that each name equals or, failing that, matches as a pattern."""
    if not len(names):
        said = "$names= is empty. Name at least one endmember, or leave it out."
        raise ValueError(Message(said, names=...))
    found: list[int] = []
    for name in map(str, names):
        matches = np.flatnonzero(labels == name).tolist()
        if not matches and set(name) & set("*?["):
            pattern = name.casefold()
            matches = [
                n
                for n, label in enumerate(map(str.casefold, labels))
                if fnmatchcase(label, pattern) or fnmatchcase(USGS_PREFIX.sub("", label), pattern)
            ]
        if not matches:
            kind = f"class {name!r} in column {by!r}" if by else f"spectrum named {name!r}"
            is_start = any(label.casefold().startswith(name.casefold()) for label in labels)
            hint = f"For all that begin so, give {name + '*'!r}. " if is_start else ""
            choices = suggest(name, dict.fromkeys(labels))
            raise ValueError(f"The library has no {kind}. {hint}{choices}")
        found += matches
    return list(dict.fromkeys(found))


def _label(value: object) -> str:
    if isinstance(value, float):
        return "" if pd.isna(value) else f"{value:.15g}"
    return str(value)
