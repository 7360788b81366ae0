"""ENVI spectral libraries: a binary with a spectrum a line, its header, and a table of classes."""

from collections.abc import Sized
from dataclasses import replace
from typing import TypeVar

import numpy as np
import xarray as xr

from xglmm._messages import where_it_goes
from xglmm.io import envi_header
from xglmm.io.envi_header import Header
from xglmm.io.libraries._class_table import read_class_table
from xglmm.io.libraries._files import MAX_BYTES, TEXT_SUFFIXES, File, NotALibrary
from xglmm.io.libraries._spectra import make_spectra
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
    names, metadata = read_class_table(file, names or [""] * count)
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
    if envi_header.integer(header, "bands", 1) != 1 or not (is_library or "wavelength" in header):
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
