"""Spectral libraries from files, a module per format.

A reader returns (band, endmember) spectra as the file has them. Selecting, grouping and checking
happen here, once for all formats.
"""

from collections.abc import Iterable, Sequence

import numpy as np
import xarray as xr

from xglmm._messages import Message, listed, warn
from xglmm.io.libraries._files import Place, Reading
from xglmm.io.libraries._readers import holds_library, read_spectra
from xglmm.io.libraries._selection import classes_in, positions_of
from xglmm.io.libraries._spectra import CLASS_COLUMN
from xglmm.library.canonical import as_library, declare_gaps
from xglmm.library.classes import group, warn_of_merging
from xglmm.storage.location import PathLike, StorageOptions

__all__ = ["holds_library", "open_endmembers"]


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
        Excel), ENVI libraries, plots or regions, the EnMAP-Box's GeoPackage or GeoJSON, files of
        ASD, SVC or Spectral Evolution, ECOSTRESS, USGS or RELAB spectra, or MATLAB or netCDF files.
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
    labels = classes_in(as_read, by) if by is not None else _own_classes(as_read)
    if names is not None:
        chosen = positions_of([names] if isinstance(names, str) else names, labels, by)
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
    library.encoding = as_read.encoding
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
