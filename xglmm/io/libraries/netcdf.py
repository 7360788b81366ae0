"""Spectra in a netCDF file: a library saved by xarray, or the `endmembers` beside a scene."""

import os
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from typing import Any

import xarray as xr

from xglmm._messages import Message, suggest
from xglmm.io.libraries._files import MAX_BYTES, File
from xglmm.library.canonical import as_spectra, labelled
from xglmm.storage.location import PathLike, StorageOptions, locate


def recognises(file: File) -> bool:
    return file.suffix in (".nc", ".nc4")


def read(file: File) -> xr.DataArray:
    with _opened(file) as dataset:
        spectra = dataset[_choose_matrix(file, dataset, file.reading.variable)]
        if spectra.nbytes > MAX_BYTES:
            raise file.too_large()
        spectra = as_spectra(spectra.load(), None)
    return labelled(spectra).assign_attrs(format="netCDF")


def root_attributes(url: PathLike, storage_options: StorageOptions = None) -> dict[Hashable, Any]:
    """Those of a netCDF file; none if it is not named as one."""
    file = File(os.fspath(url), storage_options)
    if not recognises(file):
        return {}
    with _opened(file) as dataset:
        return dict(dataset.attrs)


@contextmanager
def _opened(file: File) -> Iterator[xr.Dataset]:
    filesystem, path = locate(file.url, file.storage_options)
    engine = "scipy" if file.read(3) == b"CDF" else "h5netcdf"
    with filesystem.open(path, "rb") as stream:
        try:
            dataset = xr.open_dataset(stream, engine=engine, decode_timedelta=False)
        except (OSError, ValueError, TypeError) as error:
            raise ValueError(f"{file} is damaged or is not netCDF. Copy it again.") from error
        with dataset:
            yield dataset


def _choose_matrix(file: File, dataset: xr.Dataset, variable: str | None) -> str:
    matrices = [str(name) for name, array in dataset.data_vars.items() if array.ndim == 2]
    if (name := variable or "endmembers") in matrices:
        return name
    if not matrices or (not variable and any(a.ndim > 2 for a in dataset.data_vars.values())):
        raise file.not_a_library()
    if variable or len(matrices) > 1:
        said = f"{file} has no matrix {name!r}; give $variable=."
        raise ValueError(Message(said, suggest(name, matrices), variable=...))
    return matrices[0]
