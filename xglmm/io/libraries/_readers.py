"""Which reader a file belongs to, and the spectra of a source as its files have them."""

from collections.abc import Iterable

import xarray as xr

from xglmm._storage import PathLike, StorageOptions
from xglmm.io.libraries import ecostress, envi, envi_plot, mat, netcdf, saved_table, table, usgs
from xglmm.io.libraries._combine import combine
from xglmm.io.libraries._files import File, Reading
from xglmm.io.libraries._sources import find_files

# Each has `recognises(file)` and `read(file)`. Text that none of them knows is a table.
_BINARY_READERS = (mat, netcdf, envi)
_TEXT_READERS = (saved_table, envi_plot, ecostress, usgs)


def read_spectra(
    source: PathLike | Iterable[PathLike], options: StorageOptions, reading: Reading
) -> xr.DataArray:
    """Every spectrum as (band, endmember), none merged, with the files in `encoding["source"]`."""
    files = [File(url, options, reading) for url in find_files(source, options)]
    spectra = combine([(file, _read(file)) for file in files])
    paths = [str(file) for file in files]
    spectra.encoding["source"] = paths[0] if len(paths) == 1 else paths
    return spectra


def _read(file: File) -> xr.DataArray:
    readers = (*_BINARY_READERS, *_TEXT_READERS)
    return next((reader for reader in readers if reader.recognises(file)), table).read(file)
