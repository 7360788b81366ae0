"""The binary file of an ASD spectrometer, versions 1 to 8.

A header of 484 bytes comes before the target's signal. From version 2 the white reference follows,
and the reflectance is their ratio, whatever the screen showed. The detectors are not spliced.
"""

import re
import struct

import numpy as np
import xarray as xr

from xglmm.io.libraries._files import File
from xglmm.io.libraries._spectra import make_spectra, ratio

_SIGNATURE = re.compile(rb"ASD|as[d2-8]")
_HEADER_BYTES = 484
# From byte 186: what was shown, the first wavelength, the step, the number type, the channels.
_FIELDS = struct.Struct("<186xB4xffB4xH")
# Whether a reference was taken, two times, and the length of the text that follows.
_REFERENCE_HEADER = struct.Struct("<H16xH")
_NUMBER_TYPES = {0: "<f4", 2: "<f8"}
_RAW, _REFLECTANCE, _RADIANCE, _TRANSMITTANCE = 0, 1, 2, 6
# Two spectra of 65,535 channels fit, and what follows them is not read.
_MOST_BYTES = 2**21


def recognises(file: File) -> bool:
    is_binary = b"\0" in file.opening[:_HEADER_BYTES]
    return _SIGNATURE.match(file.opening) is not None and (is_binary or file.suffix == ".asd")


def read(file: File) -> xr.DataArray:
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
