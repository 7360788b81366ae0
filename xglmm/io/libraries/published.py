"""The text files of published libraries, each of one spectrum: USGS, ECOSTRESS and RELAB."""

import re
from dataclasses import replace
from itertools import takewhile

import numpy as np
import xarray as xr

from xglmm._messages import listed
from xglmm.io.libraries._cells import SPACES, read_sheet
from xglmm.io.libraries._files import File, list_folder
from xglmm.io.libraries._spectra import USGS_CODES, make_spectra, minerals, require_count
from xglmm.io.sidecars import split_name
from xglmm.library.canonical import without_fill
from xglmm.library.titles import WAVENUMBER

# The ASCII spectra of the USGS library.
# Up to splib06 a file has columns of wavelength, reflectance and standard deviation. In splib07 it
# has only the reflectance; each spectrometer's wavelengths are in a file of their own, in the same
# folder or one above it.

_RECORD = re.compile(r"(?:splib|s)0\d\S*\s+Record\s*=\s*\d+\s*:(.*)", re.IGNORECASE)
# Lines searched for the title. A judgement: beyond a USGS header, and quick on other files.
_OPENING_LINES = 30


def is_usgs(file: File) -> bool:
    opening = "\n".join(file.lines[:_OPENING_LINES])
    is_columns = re.search(r"line \d+\s+title", opening) and "USGS" in opening
    return bool(is_columns or _record(file))


def read_usgs(file: File) -> xr.DataArray:
    return _read_record(file) if _record(file) else _read_columns(file)


def _name(title: str) -> str:
    return " ".join(USGS_CODES.sub("", title.strip()).split())


def _spectrum(
    file: File,
    library: str,
    title: str,
    values: np.ndarray,
    wavelengths: np.ndarray,
    fwhm: np.ndarray | None = None,
) -> xr.DataArray:
    return make_spectra(
        file,
        f"USGS {library}",
        values,
        [_name(title)],
        wavelengths=wavelengths,
        fwhm=fwhm,
        metadata=minerals([_name(title)]),
        full_names=[" ".join(title.split())],
    )


def _read_columns(file: File) -> xr.DataArray:
    rules = [n for n, line in enumerate(file.lines) if line.strip().startswith("-----")]
    texts = [n for n, line in enumerate(file.lines) if rules and n > rules[0] and line.strip()]
    if len(texts) < 3:
        raise ValueError(f"{file} ends before its values begin. Copy it again.")
    title, _history, start = texts[:3]
    # A number too wide for its field is written as asterisks, which touch the field before.
    file.lines[start:] = [re.sub(r"\*+", " nan ", line) for line in file.lines[start:]]
    columns = without_fill(read_sheet(file, start, SPACES).matrix(3))
    columns = columns[columns[:, 0] > 0]
    return _spectrum(file, "splib06", file.lines[title], columns[:, [1]], columns[:, 0])


def _record(file: File) -> tuple[int, str] | None:
    """The line number and the title of a splib07 record."""
    matches = enumerate(map(_RECORD.search, file.lines[:_OPENING_LINES]), start=1)
    return next(((number, match[1]) for number, match in matches if match), None)


def _read_values(file: File) -> tuple[str, np.ndarray]:
    start, title = _record(file) or (1, "")
    return title, without_fill(read_sheet(file, start, SPACES).matrix(1))


def _read_record(file: File) -> xr.DataArray:
    title, values = _read_values(file)
    if re.match(r"\s*(wavelengths|bandpass)", title, re.IGNORECASE):
        raise ValueError(f"{file} describes a spectrometer's bands. Open the spectra beside it.")
    neighbours = _neighbours(file)
    wavelengths = _bands(file, neighbours, "wavelength", len(values))
    if wavelengths is None:
        raise FileNotFoundError(
            f"{file} has {len(values)} values, and no USGS wavelength file of that length is in "
            "its folder or the two above. Copy its spectrometer's '*_Wavelengths_*.txt' beside it."
        )
    fwhm = _bands(file, neighbours, "bandpass|resolution", len(values))
    known = wavelengths > 0
    widths = None if fwhm is None else fwhm[known]
    return _spectrum(file, "splib07", title, values[known], wavelengths[known], widths)


def _neighbours(file: File) -> list[str]:
    urls = []
    for levels_up in (1, 2, 3):
        try:
            urls += list_folder(file.url, file.storage_options, levels_up)
        except (OSError, ValueError):
            break
    return urls


def _bands(file: File, neighbours: list[str], kind: str, count: int) -> np.ndarray | None:
    """The wavelengths or widths of this file's spectrometer, known by its length and its code."""
    pattern = re.compile(rf"(splib|s)0\d.*({kind}).*\.txt", re.IGNORECASE)
    found: dict[str, np.ndarray] = {}
    for url in neighbours:
        if pattern.fullmatch(name := "".join(split_name(url))):
            values = _read_values(replace(file, url=url))[1][:, 0]
            if len(values) == count:
                found.setdefault(name, values)
    code = re.search(r"_(ASD[A-Z]{2}|BECK|NIC4|AVIRIS)[a-z]*_", file.stem)
    own = [values for name, values in found.items() if code and code[1] in name]
    fitting = own or list(found.values())
    if fitting and all(np.array_equal(fitting[0], other, equal_nan=True) for other in fitting):
        return fitting[0]
    if fitting and kind == "wavelength":
        raise ValueError(f"{listed(found)} all fit {file}. Keep only its own beside it.")
    return None


# A spectrum of the ECOSTRESS or ASTER library: lines of "Key: value", then two columns.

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
# Lines searched for fields. A judgement: room for a long description, and quick on other files.
_LONGEST_HEADER = 100


def is_ecostress(file: File) -> bool:
    return {"name", "x units", "y units"} <= _header(file)[0].keys()


def read_ecostress(file: File) -> xr.DataArray:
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


# A spectrum of RELAB: a count, so many lines of wavelength, reflectance and perhaps its
# standard deviation, then notes on the sample.

_VALUES = re.compile(r"\s*\d[\d.,]*(\s+[-+]?[\d.,][-+\d.,eE]*){1,2}\s*")


def is_relab(file: File) -> bool:
    lines = _filled(file)
    if len(lines) < 2 or not re.fullmatch(r"\d{1,7}", count := file.lines[lines[0]].strip()):
        return False
    found = len(_of_values(file, lines))
    return found == int(count) > 1 or (found > 0 and file.suffix in (".asc", ".tab"))


def read_relab(file: File) -> xr.DataArray:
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
