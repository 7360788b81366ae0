"""A table or a library file read as separate samples, to be unmixed."""

from collections.abc import Iterable
from typing import Any

import xarray as xr

from xglmm.io.libraries._files import Reading
from xglmm.io.libraries._readers import read_spectra
from xglmm.library.classes import MEMBER_ATTRS, MEMBER_BAND
from xglmm.storage.location import PathLike, StorageOptions


def open_samples(
    path: PathLike | Iterable[PathLike], *, storage_options: StorageOptions = None, **reading: Any
) -> xr.DataArray:
    """Read spectra as (sample, band), in the file's order and with none merged.

    `reading` are the arguments of `open_endmembers` that say how to read a file: all but `names`
    and `by`. Missing values are NaN, and the other columns are coordinates along `sample`.
    """
    spectra = read_spectra(path, storage_options, Reading.of(**reading, keeps_apart=True))
    samples = spectra.drop_vars([MEMBER_BAND, "good_band"], errors="ignore")
    if "sample" in samples.coords:
        samples = samples.rename(sample="sample_")
    samples = samples.rename(endmember="sample").transpose("sample", "band")
    samples.attrs = {key: value for key, value in spectra.attrs.items() if key not in MEMBER_ATTRS}
    samples.encoding = spectra.encoding
    return samples
