"""The text that ENVI saves from a plot: a line that names each column, then the columns."""

import re

import xarray as xr

from xglmm.io.libraries._cells import read_sheet
from xglmm.io.libraries._files import File
from xglmm.io.libraries._spectra import make_spectra
from xglmm.library.titles import WAVENUMBER

# ENVI ends a name with the colour of its curve, as ~~2 or ~~2##255,0,0.
_COLUMN = re.compile(r"\s*Column\s+\d+\s*:(.*?)(?:~~\d+)?(?:##[\d,]+)?\s*", re.IGNORECASE)


def recognises(file: File) -> bool:
    return any(re.search(r"ENVI\sASCII\sPlot\sFile", line) for line in file.lines[:10])


def read(file: File) -> xr.DataArray:
    titles = {
        number: " ".join(match[1].split())
        for number, line in enumerate(file.lines, start=1)
        if (match := _COLUMN.fullmatch(line))
    }
    if len(titles) < 2:
        raise ValueError(
            f"{file} names no spectrum in a line like 'Column 2: name'. Save it again."
        )
    axis, *names = titles.values()
    columns = read_sheet(file, start=max(titles)).matrix(len(titles))
    wavelengths = 1e7 / columns[:, 0] if WAVENUMBER.fullmatch(axis) else columns[:, 0]
    return make_spectra(file, "ENVI plot text", columns[:, 1:], names, wavelengths=wavelengths)
