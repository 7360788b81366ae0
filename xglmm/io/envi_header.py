"""The text header that ENVI images and spectral libraries share."""

import os
import re
from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import NDArray

from xglmm._messages import warn
from xglmm.cube.wavelengths import rare_unit_factor
from xglmm.io.sidecars import first_beside, split_name
from xglmm.io.text import decode_loosely
from xglmm.storage.location import PathLike, StorageOptions, locate, redact

Header = Mapping[str, str]

# A judgement: ample for a library's names, and a bound on the memory that a wrong file takes.
MAX_HEADER_BYTES = 64 * 2**20

# ENVI's codes for the types of real numbers.
_DATA_TYPES = {1: "u1", 2: "i2", 3: "i4", 4: "f4", 5: "f8", 12: "u2", 13: "u4", 14: "i8", 15: "u8"}
_BINARY_SUFFIXES = (
    *(".img", ".dat", ".bsq", ".bil", ".bip", ".raw", ".bin", ".rfl", ".sli", ".lib"),
    *(".envi", ".cube", ".hyspex", ".float", ".ref", ".refl", ".spec"),
)
_FIELD = re.compile(r"^([^=;{}\n]+)=(?:\s*\{([^}]*)(\}?)|(.*))", re.MULTILINE)
# A map info in UTM: up to the northing, the northing, up to the zone, and the hemisphere or band.
_UTM = re.compile(
    r"(UTM\s*(?:,[^,]*){3},)\s*([\d.e+]+)\s*((?:,[^,]*){2},\s*\d+)[\s,]*([a-z]+)", re.I
)
# The northings of UTM's latitude band S, from 32° to 40° north.
_BAND_S = (3.54e6, 4.44e6)


def read_header(url: PathLike, storage_options: StorageOptions = None) -> dict[str, str]:
    """The header's fields, with lower-case keys and without the braces around values."""
    filesystem, path = locate(url, storage_options)
    with filesystem.open(path, "rb") as file:
        content = file.read(MAX_HEADER_BYTES + 1)
    if len(content) > MAX_HEADER_BYTES:
        raise ValueError(f"{redact(url)} is over 64 MiB, which is too large for an ENVI header.")
    return parse(decode_loosely(content), redact(url))


def parse(text: str, source: object) -> dict[str, str]:
    if not re.search(r"^\s*ENVI", text, re.MULTILINE | re.IGNORECASE):
        raise ValueError(f"{source} is not an ENVI header: it lacks the first line 'ENVI'.")
    text = re.sub(r"^[ \t]*;.*$", "", text, flags=re.MULTILINE)
    header = {}
    for match in _FIELD.finditer(text):
        key, braced, closing, plain = match.groups()
        key = " ".join(key.lower().split())
        if braced is not None and not closing:
            raise ValueError(
                f"{source} is cut short: the '{{' of {key!r} never closes. Copy it again."
            )
        header[key] = _bare(plain) if braced is None else braced.strip()
    return header


def _bare(value: str) -> str:
    """Without the quotes or the closing remark that people add by hand."""
    return re.sub(r"\s[#;].*", "", value).strip().strip("\"'{}")


def names(header: Header, key: str) -> list[str] | None:
    """The comma-separated items of a field, or None without the field."""
    text = header.get(key, "").strip().removesuffix(",")
    return [" ".join(item.split()) for item in text.split(",")] if text else None


def numbers(header: Header, key: str) -> NDArray[np.float64] | None:
    """The numbers of a field, or None without the field."""
    items = header.get(key, "").replace(",", " ").split()
    try:
        return np.array([float(item) for item in items]) if items else None
    except ValueError as error:
        raise ValueError(f"The ENVI header's {key!r} must hold only numbers: {error}.") from None


def integer(header: Header, key: str, default: int | None = None) -> int:
    """A field that counts something; it is required unless it has a default."""
    values = numbers(header, key)
    if values is None:
        if default is None:
            raise ValueError(f"The ENVI header has no {key!r}. Add the line '{key} = ...'.")
        return default
    if values.size != 1 or values[0] < 0 or not values[0].is_integer():
        raise ValueError(f"The ENVI header's {key!r} must be a whole number, not {header[key]!r}.")
    return int(values[0])


def data_type(header: Header) -> np.dtype:
    """The type of the binary's values, byte order included."""
    code, order = integer(header, "data type"), integer(header, "byte order", 0)
    if code not in _DATA_TYPES:
        raise ValueError(
            f"ENVI data type {code} is not a real number type; those are {list(_DATA_TYPES)}."
        )
    if order > 1:
        raise ValueError(f"The ENVI header's 'byte order' must be 0 or 1, not {order}.")
    return np.dtype("<>"[order] + _DATA_TYPES[code])


def find_header(url: PathLike, storage_options: StorageOptions = None) -> str | None:
    """The header of the file at `url`, which may be the header itself."""
    stem, suffix = split_name(url)
    if suffix.lower() == ".hdr":
        return os.fspath(url)
    names = (base + end for base in (stem + suffix, stem) for end in (".hdr", ".HDR"))
    return first_beside(url, names, storage_options)


def find_binary(
    url: PathLike, storage_options: StorageOptions = None, suffixes: Iterable[str] = ()
) -> str | None:
    """The data of the header at `url`, which may be the data itself. `suffixes` are tried last."""
    stem, suffix = split_name(url)
    if suffix.lower() != ".hdr":
        return os.fspath(url)
    ends = ["", *_BINARY_SUFFIXES, *suffixes]
    ends += [end.upper() for end in ends if end]
    return first_beside(url, (stem + end for end in ends), storage_options)


def standard_map_info(text: str) -> str:
    """As ENVI writes it. GDAL takes all but "South" for north, and skips a key without its "="."""
    text = re.sub(r"(?i)\b(units|rotation)\s*[\s=]\s*", lambda key: f"{key[1].lower()}=", text)
    utm = _UTM.match(text)
    if not utm:
        return text
    word = utm[4].upper()
    is_south = word.startswith("S") or (len(word) == 1 and "C" <= word <= "M")
    if word == "S" and _BAND_S[0] <= float(utm[2]) <= _BAND_S[1]:
        is_south = False
        warn(
            f"The S in the map info {text!r} is taken for UTM's latitude band, which is north of "
            "the equator. Write North or South there to say which."
        )
    return f"{text[: utm.end(3)]}, {'South' if is_south else 'North'}{text[utm.end() :]}"


def in_wavelengths(header: Header) -> Header:
    """The header with rare units turned into nm, and without a list that only counts bands."""
    if "wavelength" not in header and "wavelengths" in header:
        header = {**header, "wavelength": header["wavelengths"]}
    unit, centres = header.get("wavelength units", "").lower(), numbers(header, "wavelength")
    if centres is not None and (factor := rare_unit_factor(centres, unit)) != 1:
        lists = {key: numbers(header, key) for key in ("wavelength", "fwhm")}
        return {**header, "wavelength units": "nm"} | {
            key: ", ".join(map(str, values * factor))
            for key, values in lists.items()
            if values is not None
        }
    if centres is None or not (unit == "index" or unit.startswith("wavenumber")):
        return header
    # Some writers leave "Index" above true wavelengths, which are not consecutive whole numbers.
    if unit == "index":
        return {**header, "wavelength": ""} if (np.diff(centres) == 1).all() else header
    return {**header, "wavelength": ", ".join(map(str, 1e7 / centres)), "fwhm": ""}
