"""A .sig file of Spectra Vista: lines of "key= value", then four columns.

They are the wavelength, the signals of reference and target, and the reflectance in percent.
"""

import re

import xarray as xr

from xglmm.io.libraries._cells import read_sheet
from xglmm.io.libraries._files import File
from xglmm.io.libraries._spectra import make_spectra

_SIGNATURE = re.compile(r"Spectra\s+Vista\s+SIG|GER\s+SIGNATUR", re.IGNORECASE)
_START = re.compile(r"\s*data\s*=\s*$", re.IGNORECASE)


def recognises(file: File) -> bool:
    has_start = file.suffix == ".sig" and file.find(_START) is not None
    return has_start or file.find(_SIGNATURE) is not None


def read(file: File) -> xr.DataArray:
    start = file.find(_START)
    if start is None:
        raise ValueError(f"{file} is an SVC file with no line 'data='. Copy it again.")
    sheet = read_sheet(file, start + 1)
    wavelengths, _reference, _target, percent = sheet.matrix(4).T
    sheet.require_whole_last_number()
    return make_spectra(file, "SVC", percent[:, None] / 100, wavelengths=wavelengths)
