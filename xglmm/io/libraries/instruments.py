"""The files of field spectrometers, each of one spectrum: ASD, SVC and Spectral Evolution."""

import re
import struct

import numpy as np
import xarray as xr

from xglmm._messages import listed
from xglmm.io.libraries._cells import read_sheet
from xglmm.io.libraries._files import File
from xglmm.io.libraries._spectra import make_spectra, ratio, require_count

# The binary file of an ASD spectrometer, versions 1 to 8. A header of 484 bytes comes before the
# target's signal. From version 2 the white reference follows, and the reflectance is their ratio,
# whatever the screen showed. The detectors are not spliced.
_ASD_SIGNATURE = re.compile(rb"ASD|as[d2-8]")
_HEADER_BYTES = 484
# From byte 186: what was shown, the first wavelength, the step, the number type, the channels.
_FIELDS = struct.Struct("<186xB4xffB4xH")
# Whether a reference was taken, two times, and the length of the text that follows.
_REFERENCE_HEADER = struct.Struct("<H16xH")
# The format's codes: for the type of number, and for what the screen showed.
_NUMBER_TYPES = {0: "<f4", 2: "<f8"}
_RAW, _REFLECTANCE, _RADIANCE, _TRANSMITTANCE = 0, 1, 2, 6
# Two spectra of 65,535 channels fit, and what follows them is not read.
_MOST_BYTES = 2**21


def is_asd(file: File) -> bool:
    is_binary = b"\0" in file.opening[:_HEADER_BYTES]
    return _ASD_SIGNATURE.match(file.opening) is not None and (is_binary or file.suffix == ".asd")


def read_asd(file: File) -> xr.DataArray:
    content = file.read(_MOST_BYTES)
    _require_bytes(file, content, _HEADER_BYTES)
    shown, first, step, number_type, count = _FIELDS.unpack_from(content)
    if number_type not in _NUMBER_TYPES or not (100 < first < 20_000 and 0 < step < 1000 and count):
        raise ValueError(
            f"The header of the ASD file {file} is damaged: it promises {count} channels from "
            f"{first:g} nm in steps of {step:g}, of number type {number_type}. Copy it again."
        )
    dtype = np.dtype(_NUMBER_TYPES[number_type])
    target = _signal(file, content, _HEADER_BYTES, dtype, count)
    if content.startswith(b"ASD"):
        values = target if shown == _REFLECTANCE else None
    else:
        start = _HEADER_BYTES + count * dtype.itemsize
        _require_bytes(file, content, start + _REFERENCE_HEADER.size)
        was_taken, text_bytes = _REFERENCE_HEADER.unpack_from(content, start)
        start += _REFERENCE_HEADER.size + text_bytes
        reference = _signal(file, content, start, dtype, count)
        is_ratio = shown == _REFLECTANCE or (
            was_taken and shown in (_RAW, _RADIANCE, _TRANSMITTANCE)
        )
        values = ratio(target, reference) if is_ratio and reference.any() else None
    if values is None:
        raise ValueError(
            f"The ASD file {file} has no white reference, so it gives no reflectance. Divide it "
            "by a scan of the panel in ViewSpec, and export that as text."
        )
    return make_spectra(
        file,
        "ASD",
        values[:, None],
        # As in ViewSpec's exports. Older files differ only in their suffixes: .000, .001.
        [file.name],
        wavelengths=first + step * np.arange(count),
        full_names=[""],
    )


def _signal(file: File, content: bytes, start: int, dtype: np.dtype, count: int) -> np.ndarray:
    _require_bytes(file, content, start + count * dtype.itemsize)
    with np.errstate(invalid="ignore"):
        return np.frombuffer(content, dtype, count, start).astype(float)


def _require_bytes(file: File, content: bytes, needed: int) -> None:
    if len(content) < needed:
        raise ValueError(
            f"The ASD file {file} is truncated: it has {len(content)} bytes and needs {needed}. "
            "Copy it again."
        )


# A .sig file of Spectra Vista: lines of "key= value", then four columns.
# They are the wavelength, the signals of reference and target, and the reflectance in percent.

_SVC_SIGNATURE = re.compile(r"Spectra\s+Vista\s+SIG|GER\s+SIGNATUR", re.IGNORECASE)
_SVC_START = re.compile(r"\s*data\s*=\s*$", re.IGNORECASE)


def is_svc(file: File) -> bool:
    has_start = file.suffix == ".sig" and file.find(_SVC_START) is not None
    return has_start or file.find(_SVC_SIGNATURE) is not None


def read_svc(file: File) -> xr.DataArray:
    start = file.find(_SVC_START)
    if start is None:
        raise ValueError(f"{file} is an SVC file with no line 'data='. Copy it again.")
    sheet = read_sheet(file, start + 1)
    wavelengths, _reference, _target, percent = sheet.matrix(4).T
    sheet.require_whole_last_number()
    return make_spectra(file, "SVC", percent[:, None] / 100, wavelengths=wavelengths)


# A .sed file of Spectral Evolution: lines of "Key: value", then titled columns of one spectrum.

_SED_START = re.compile(r"^\s*Data\s*:\s*$", re.IGNORECASE)
_OWN_FIELD = re.compile(r"^\s*(Columns\s*\[\d+\]|Foreoptic|Dark\s+Mode)\s*:", re.IGNORECASE)
_VERSION = re.compile(r"^\s*Version\s*:", re.IGNORECASE)
_CHANNELS = re.compile(r"^\s*Channels\s*:\s*(\d+)\s*$", re.IGNORECASE)
_REFLECTANCE_TITLE = re.compile(r"reflect|tgt\W*ref", re.IGNORECASE)
_SIGNAL = re.compile(r"(.*?)\s*\((ref|target)\W*\)", re.IGNORECASE)


def is_sed(file: File) -> bool:
    has_version = file.find(_VERSION) is not None
    return has_version and (file.suffix == ".sed" or file.find(_OWN_FIELD) is not None)


def read_sed(file: File) -> xr.DataArray:
    start = file.find(_SED_START)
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
        if _REFLECTANCE_TITLE.match(title) and ("%" in title or "1.0" in title):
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
