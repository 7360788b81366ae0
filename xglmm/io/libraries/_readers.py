"""Which reader a file belongs to, and the spectra of a source as its files have them."""

from collections.abc import Iterable
from types import ModuleType
from typing import Any

import xarray as xr

from xglmm._messages import Message, recording_warnings
from xglmm.io.libraries import (
    asd,
    ecostress,
    enmapbox,
    envi,
    envi_plot,
    envi_roi,
    mat,
    netcdf,
    relab,
    saved_table,
    spectral_evolution,
    spreadsheet,
    svc,
    table,
    usgs,
)
from xglmm.io.libraries._combine import combine
from xglmm.io.libraries._files import LAYOUT_ARGUMENTS, File, NotALibrary, Reading
from xglmm.io.libraries._sources import NoLibraryInFolder, find_files
from xglmm.storage.location import PathLike, StorageOptions

# Each has `recognises(file)` and `read(file)`. Text that none of them knows is a table.
_BINARY_READERS = (mat, netcdf, spreadsheet, asd, enmapbox, envi)
_TEXT_READERS = (saved_table, envi_plot, envi_roi, ecostress, usgs, svc, spectral_evolution, relab)


def read_spectra(
    source: PathLike | Iterable[PathLike], options: StorageOptions, reading: Reading
) -> xr.DataArray:
    """Every spectrum as (band, endmember), none merged.

    `encoding` has the files in "source" and, for one table, its layout in words in "layout".
    """
    files = [File(url, options, reading) for url in find_files(source, options)]
    parts = [(file, _reader(file).read(file)) for file in files]
    if reading.states_layout and not any("layout" in part.encoding for _, part in parts):
        said = f"{files[0]} is read as {parts[0][1].attrs['format']}, whose layout is fixed."
        fix = "Leave out $orientation=, $wavelengths_from=, $names_from=, $values_from= and $skip=."
        advice: dict[str, Any] = dict.fromkeys(LAYOUT_ARGUMENTS, ...)
        raise ValueError(Message(said, fix, **advice))
    spectra = combine(parts)
    if len(files) == 1:
        spectra.encoding = {**parts[0][1].encoding, "source": str(files[0])}
    else:
        spectra.encoding = {"source": [str(file) for file in files]}
    return spectra


def holds_library(
    path: PathLike, storage_options: StorageOptions = None, variable: str | None = None
) -> bool:
    """Whether a reader takes the file for a library, be it a faulty one. Any text may be one."""
    try:
        file = File(find_files(path, storage_options)[0], storage_options, Reading(variable))
        if (reader := _reader(file)) in _BINARY_READERS:
            # These formats hold other things as well.
            with recording_warnings(withheld=True):
                reader.read(file)
    except (ValueError, FileNotFoundError) as error:
        return not isinstance(error, NotALibrary | NoLibraryInFolder)
    return True


def _reader(file: File) -> ModuleType:
    readers = (*_BINARY_READERS, *_TEXT_READERS)
    return next((reader for reader in readers if reader.recognises(file)), table)
