"""What the cells of a table say: a band, a value, or the title of a column."""

import re
from collections.abc import Callable, Sequence

from xglmm.io.libraries._cells import Sheet, is_missing, is_number
from xglmm.io.libraries._spectra import (
    WAVENUMBER,
)
from xglmm.library.titles import BAND_LABEL, WAVELENGTH_NAME

NAME_TITLE = re.compile(r"((spectr\w+|sample|endmember|material)[ _]?)?names?", re.IGNORECASE)
KIND_TITLE = re.compile(r"endmembers?|materials?|labels?|class([ _]?name)?|spectr(um|a)", re.I)
ID_TITLE = re.compile(r"((spectr\w+|sample)[ _]?)?id|sample", re.IGNORECASE)
# A wavelength as a title: 450, 450 nm, X450, wl_450.5, 0.45µm.
_WAVELENGTH = re.compile(
    r"(?:(?:x|r|w|wl|wvl|wave|wavelength|nm|refl?|rfl|rrs|b|band)[ _]?)?"
    r"(\d[\d.,]*)[ _]?\(?(?:nm|[uµμ]m)?\)?",
    re.IGNORECASE,
)
COLOUR = re.compile(r"coastal|blue|green|red|(red.?edge|nir|swir)[ _]?\d*", re.IGNORECASE)
_UNIT = re.compile(r".*[(\[](nm|[uµμ]m)[)\]]|wellenl\w+|longueur.*|longitud de onda.*", re.I)
# What is left of a number that was mistyped, or that a spreadsheet failed to compute.
SPOILT_NUMBER = re.compile(r"#.*|.*(\d[.,]\d|\d{3}).*")
# A title that says what was measured rather than of what. Taken as a name, it would make one class
# of a whole folder of such files.
QUANTITY = re.compile(
    r"y|r|values?|data|mean|spectrum|(ref|rfl|refl|reflect|reflect[ai]\w+)\W*", re.I
)


def wavelength_of(sheet: Sheet, cell: str) -> float:
    """The number in a cell that may name a wavelength; NaN if there is none."""
    match = _WAVELENGTH.fullmatch(cell)
    return sheet.number(match[1] if match else cell)


def is_wavelength_title(cell: str) -> bool:
    patterns = (WAVELENGTH_NAME, WAVENUMBER, _UNIT)
    return not _WAVELENGTH.fullmatch(cell) and any(each.fullmatch(cell) for each in patterns)


def is_label(cell: str) -> bool:
    return bool(BAND_LABEL.fullmatch(cell) or COLOUR.fullmatch(cell))


def is_band(cell: str) -> bool:
    return bool(is_number(cell) or _WAVELENGTH.fullmatch(cell) or is_label(cell))


def is_value(cell: str) -> bool:
    return is_number(cell) or is_missing(cell)


def is_mostly(test: Callable[[str], object], cells: Sequence[str]) -> bool:
    return 2 * sum(bool(test(cell)) for cell in cells) > len(cells)


def names_spectra(cell: str) -> bool:
    return any(pattern.fullmatch(cell) for pattern in (NAME_TITLE, KIND_TITLE, ID_TITLE))
