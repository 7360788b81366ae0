"""Spectra that ENVI saves as text: from a plot, or from regions of interest."""

import re
from dataclasses import replace

import numpy as np
import xarray as xr

from xglmm.io.libraries._cells import SPACES, is_value, read_sheet
from xglmm.io.libraries._files import File
from xglmm.io.libraries._spectra import make_spectra, require_count
from xglmm.library.titles import WAVENUMBER

# A plot: a line that names each column, then the columns.

# ENVI ends a name with the colour of its curve, as ~~2 or ~~2##255,0,0.
_COLUMN = re.compile(r"\s*Column\s+\d+\s*:(.*?)(?:~~\d+)?(?:##[\d,]+)?\s*", re.IGNORECASE)


def is_plot(file: File) -> bool:
    return any(re.search(r"ENVI\sASCII\sPlot\sFile", line) for line in file.lines[:10])


def read_plot(file: File) -> xr.DataArray:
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


# Regions of interest: each region's name and size, then the pixels. A pixel is a spectrum named as
# its region is. The titles B1, B2... count the image's bands, and are no sensor's labels.
_SIGNATURE = re.compile(
    r"^\s*;\s*(ENVI\s+Output\s+of\s+ROIs|Number\s+of\s+ROIs\s*:)", re.IGNORECASE
)
_FIELD = re.compile(r"\s*;\s*ROI\s+(name|npts)\s*:(.*)", re.IGNORECASE)
_TITLE = re.compile(r"(?:Map|File)\s[XY]|[^\s,;]+")
_BAND = re.compile(r"B\d+", re.IGNORECASE)


def is_regions(file: File) -> bool:
    return file.find(_SIGNATURE) is not None


def read_regions(file: File) -> xr.DataArray:
    names, sizes = _regions(file)
    header = next((n for n, line in enumerate(file.lines) if _is_header(line)), None)
    if header is None:
        raise ValueError(
            f"{file} lists ENVI regions without the titles B1, B2... Export them again with the "
            "image's bands, or copy the file again if it was cut short."
        )
    titles = _TITLE.findall(file.lines[header])
    sheet = read_sheet(file, header + 1, "," if "," in file.lines[header] else SPACES)
    # Later regions may repeat their name and the titles.
    sheet = replace(sheet, rows=[row for row in sheet.rows if is_value(row.cells[0])])
    columns = sheet.matrix(len(titles)).T
    sheet.require_whole_last_number()
    require_count(file, len(sheet.rows), sum(sizes))
    is_band = np.array([_BAND.fullmatch(title) is not None for title in titles])
    return make_spectra(
        file,
        "ENVI regions of interest",
        columns[is_band],
        np.repeat(names, sizes).tolist(),
        metadata={title: columns[n] for n, title in enumerate(titles) if not is_band[n]},
    )


def _is_header(line: str) -> bool:
    titles = [] if _FIELD.match(line) else _TITLE.findall(line)
    return bool(titles) and _BAND.fullmatch(titles[-1]) is not None


def _regions(file: File) -> tuple[list[str], list[int]]:
    fields = [match for line in file.lines if (match := _FIELD.match(line))]
    names, sizes = (
        [" ".join(match[2].split()) for match in fields if match[1].lower() == key]
        for key in ("name", "npts")
    )
    if not names or len(names) != len(sizes) or not all(map(str.isdecimal, sizes)):
        raise ValueError(
            f"{file} must give each ENVI region a line 'ROI name' and a count in 'ROI npts'. "
            "Export it again."
        )
    return names, list(map(int, sizes))
