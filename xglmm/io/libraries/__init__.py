"""Spectral libraries from files, a module per format.

A reader returns (band, endmember) spectra as the file has them. Selecting, grouping and checking
happen here, once for all formats.
"""

import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from xglmm._messages import listed, suggest, warn
from xglmm._storage import PathLike, StorageOptions
from xglmm.cube.attributes import plain_key
from xglmm.io.libraries._files import Reading
from xglmm.io.libraries._readers import read_spectra
from xglmm.io.libraries.saved_table import CLASS_COLUMN
from xglmm.library.canonical import as_library, declare_gaps
from xglmm.library.classes import group


def open_endmembers(
    source: PathLike | Iterable[PathLike],
    *,
    names: str | Sequence[str] | None = None,
    by: str | None = None,
    variable: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    storage_options: StorageOptions = None,
) -> xr.DataArray:
    """Read a spectral library.

    Parameters
    ----------
    source
        A path or URL, a folder, a glob, or a list of these. The files may be tables (CSV, TSV,
        text), ENVI libraries, ENVI plot text, ECOSTRESS or USGS spectra, or MATLAB or netCDF
        files.
    names
        The spectra to keep, or with `by` the classes, in the order wanted.
    by
        A metadata column. Each of its classes becomes one endmember, the mean of its spectra.
    variable
        The matrix to read from a MATLAB or netCDF file in which several could be the spectra.
    encoding
        The code page of a text file that is neither Unicode nor Western European.
    decimal
        "." or ",", for a table in which 1,234 could be read either way.
    storage_options
        Passed to fsspec for URLs.

    Returns
    -------
    xarray.DataArray
        Spectra (band, endmember), with `wavelength` in nm where the file has wavelengths, and the
        metadata as coordinates. Spectra that share a name are one class.
    """
    reading = Reading.of(variable=variable, encoding=encoding, decimal=decimal)
    spectra = read_spectra(source, storage_options, reading)
    origin = spectra.encoding
    if by is None and CLASS_COLUMN in spectra.coords:
        by = CLASS_COLUMN
    labels = spectra["endmember"].values if by is None else _classes(spectra, by)
    if names is not None:
        chosen = _positions([names] if isinstance(names, str) else names, labels, by)
        spectra, labels = spectra.isel(endmember=chosen), labels[chosen]
    if by is not None:
        if (unlabelled := labels == "").any():
            raise ValueError(
                f"Column {by!r} is empty for {listed(spectra['endmember'].values[unlabelled])}. "
                "Fill it in, or choose the classes with names=."
            )
        spectra = group(spectra.drop_vars(CLASS_COLUMN, errors="ignore"), labels)
    library = as_library(declare_gaps(spectra))
    _warn_of_near_twins(library["endmember"].values)
    library.encoding = origin
    return library


def _classes(spectra: xr.DataArray, by: str) -> np.ndarray:
    columns = [str(key) for key, coord in spectra.coords.items() if coord.dims == ("endmember",)]
    alike = [by] if by in columns else [key for key in columns if plain_key(key) == plain_key(by)]
    if len(alike) != 1:
        columns.remove("endmember")
        hint = suggest(by, columns) if columns else "It has only names: leave out by=."
        raise ValueError(f"The library has no column {by!r} to group by. {hint}")
    return np.array([_label(value) for value in spectra[alike[0]].values], dtype=object)


def _label(value: object) -> str:
    if isinstance(value, float):
        return "" if pd.isna(value) else f"{value:.15g}"
    return str(value)


def _warn_of_near_twins(names: Iterable[str]) -> None:
    spellings: dict[str, list[str]] = {}
    for name in names:
        key = unicodedata.normalize("NFKC", name).casefold().rstrip(".")
        spellings.setdefault(key, []).append(name)
    for twins in spellings.values():
        if len(twins) > 1:
            warn(f"{listed(twins)} are separate endmembers. If they are one, spell them alike.")


def _positions(names: Sequence[str], labels: np.ndarray, by: str | None) -> np.ndarray:
    wanted = dict.fromkeys(map(str, names))
    if not wanted:
        raise ValueError("names= is empty. Name at least one endmember, or leave it out.")
    for name in wanted:
        if name not in labels:
            kind = f"class {name!r} in column {by!r}" if by else f"spectrum named {name!r}"
            raise ValueError(f"The library has no {kind}. {suggest(name, dict.fromkeys(labels))}")
    return np.concatenate([np.flatnonzero(labels == name) for name in wanted])
