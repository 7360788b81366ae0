"""A .sed file of Spectral Evolution: lines of "Key: value", then titled columns of one spectrum."""

import re

import numpy as np
import xarray as xr

from xglmm._messages import listed
from xglmm.io.libraries._cells import read_sheet
from xglmm.io.libraries._files import File
from xglmm.io.libraries._spectra import make_spectra, ratio, require_count

_START = re.compile(r"^\s*Data\s*:\s*$", re.IGNORECASE)
_OWN_FIELD = re.compile(r"^\s*(Columns\s*\[\d+\]|Foreoptic|Dark\s+Mode)\s*:", re.IGNORECASE)
_VERSION = re.compile(r"^\s*Version\s*:", re.IGNORECASE)
_CHANNELS = re.compile(r"^\s*Channels\s*:\s*(\d+)\s*$", re.IGNORECASE)
_REFLECTANCE = re.compile(r"reflect|tgt\W*ref", re.IGNORECASE)
_SIGNAL = re.compile(r"(.*?)\s*\((ref|target)\W*\)", re.IGNORECASE)


def recognises(file: File) -> bool:
    has_version = file.find(_VERSION) is not None
    return has_version and (file.suffix == ".sed" or file.find(_OWN_FIELD) is not None)


def read(file: File) -> xr.DataArray:
    start = file.find(_START)
    below = () if start is None else range(start + 1, len(file.lines))
    header = next((number for number in below if file.lines[number].strip()), None)
    if header is None:
        raise ValueError(
            f"{file} is a Spectral Evolution file with nothing under 'Data:'. Copy it again."
        )
    titles = [" ".join(each.split()) for each in re.split(r"\t|\s{2,}", file.lines[header].strip())]
    titles = list(filter(None, titles))
    sheet = read_sheet(file, header + 1)
    columns = dict(zip(titles, sheet.matrix(len(titles)).T, strict=True))
    sheet.require_whole_last_number()
    if (line := file.find(_CHANNELS)) is not None:
        require_count(file, len(sheet.rows), int(file.lines[line].partition(":")[2]))
    wavelengths = next((columns[title] for title in titles if title.lower() == "wvl"), None)
    if wavelengths is None:
        raise ValueError(f"Line {header + 1} of {file} has no title 'Wvl'. Copy the file again.")
    values = _reflectance(file, columns)[:, None]
    return make_spectra(file, "Spectral Evolution", values, wavelengths=wavelengths)


def _reflectance(file: File, columns: dict[str, np.ndarray]) -> np.ndarray:
    for title, values in columns.items():
        if _REFLECTANCE.match(title) and ("%" in title or "1.0" in title):
            return values / (100 if "%" in title else 1)
    signals = {
        (match[1], match[2].lower()): values
        for title, values in columns.items()
        if (match := _SIGNAL.fullmatch(title))
    }
    for (quantity, role), target in signals.items():
        if role == "target" and (quantity, "ref") in signals:
            return ratio(target, signals[quantity, "ref"])
    raise ValueError(
        f"{file} has no reflectance, nor a target and a reference to divide: its columns are "
        f"{listed(columns)}. Export it from DARWin with the column 'Reflect. %'."
    )
