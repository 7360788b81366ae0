"""A spectrum of the ECOSTRESS or ASTER library: lines of "Key: value", then two columns."""

import re

import numpy as np
import xarray as xr

from xglmm.io.libraries._cells import read_sheet
from xglmm.io.libraries._files import File
from xglmm.io.libraries._spectra import make_spectra
from xglmm.library.titles import WAVENUMBER

_METADATA = (
    "Type",
    "Class",
    "Subclass",
    "Genus",
    "Species",
    "Particle Size",
    "Sample No.",
    "Owner",
)
_LONGEST_HEADER = 100


def recognises(file: File) -> bool:
    return {"name", "x units", "y units"} <= _header(file)[0].keys()


def read(file: File) -> xr.DataArray:
    fields, start = _header(file)
    wavelengths, values = read_sheet(file, start).matrix(2).T
    promised = fields.get("number of x values", "")
    if promised.isdecimal() and len(values) < int(promised):
        raise ValueError(
            f"{file} is truncated: it has {len(values)} values and its header promises "
            f"{promised}. Copy it again, or correct 'Number of X Values'."
        )
    if WAVENUMBER.fullmatch(fields["x units"]):
        wavelengths = 1e7 / wavelengths
    scale = 100 if re.search("percent|%", fields["y units"], re.IGNORECASE) else 1
    spectra = make_spectra(
        file,
        "ECOSTRESS",
        values[:, None],
        [fields["name"]],
        wavelengths=wavelengths,
        metadata={
            key: np.array([fields[key.lower()]], dtype=object)
            for key in _METADATA
            if key.lower() in fields
        },
    )
    return spectra.copy(data=spectra.values / scale)


def _header(file: File) -> tuple[dict[str, str], int]:
    """The fields by lower-case key, and the number of lines before the values."""
    fields: dict[str, str] = {}
    for number, line in enumerate(file.lines[:_LONGEST_HEADER]):
        if "y units" in fields and re.fullmatch(r"\s*[-+.\d][-+.,;\deE\s]*", line):
            return fields, number
        key, colon, value = line.partition(":")
        if colon:
            fields.setdefault(key.strip().lower(), " ".join(value.split()))
    return fields, len(file.lines)
