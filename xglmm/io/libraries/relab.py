"""A spectrum of RELAB: a count, so many lines of wavelength, reflectance and perhaps its
standard deviation, then notes on the sample."""

import re
from itertools import takewhile

import numpy as np
import xarray as xr

from xglmm.io.libraries._cells import SPACES, read_sheet
from xglmm.io.libraries._files import File
from xglmm.io.libraries._spectra import make_spectra, require_count

_VALUES = re.compile(r"\s*\d[\d.,]*(\s+[-+]?[\d.,][-+\d.,eE]*){1,2}\s*")


def recognises(file: File) -> bool:
    lines = _filled(file)
    if len(lines) < 2 or not re.fullmatch(r"\d{1,7}", count := file.lines[lines[0]].strip()):
        return False
    found = len(_of_values(file, lines))
    return found == int(count) > 1 or (found > 0 and file.suffix in (".asc", ".tab"))


def read(file: File) -> xr.DataArray:
    lines = _filled(file)
    rows = _of_values(file, lines)
    require_count(file, len(rows), int(file.lines[lines[0]]))
    sheet = read_sheet(file, rows[0], SPACES, stop=rows[-1] + 1)
    # The deviation may be given for a part of the range only.
    wavelengths, values = sheet.numbers(sheet.rows, (0, 1)).T
    sheet.require_whole_last_number()
    # The notes open with the name of the file.
    notes = [" ".join(file.lines[number].split()) for number in lines[len(rows) + 2 :]]
    metadata = {
        key: np.array([text], dtype=object)
        for key, text in zip(("sample_id", "description"), notes, strict=False)
    }
    return make_spectra(file, "RELAB", values[:, None], wavelengths=wavelengths, metadata=metadata)


def _filled(file: File) -> list[int]:
    return [number for number, line in enumerate(file.lines) if line.strip()]


def _of_values(file: File, filled: list[int]) -> list[int]:
    return list(takewhile(lambda number: _VALUES.fullmatch(file.lines[number]), filled[1:]))
