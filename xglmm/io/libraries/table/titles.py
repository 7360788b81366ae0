"""What the cells of a table say: a band, a value, or the title of a column."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable

from xglmm.io.libraries._cells import Sheet, is_number
from xglmm.library.titles import (
    NAME_TITLE,
    WAVELENGTH_AS_TITLE,
    WAVELENGTH_NAME,
    WAVENUMBER,
    is_label,
)

KIND_TITLE = re.compile(r"endmembers?|materials?|labels?|class([ _]?name)?|spectr(um|a)", re.I)
ID_TITLE = re.compile(r"((spectr\w+|sample)[ _]?)?id|sample", re.IGNORECASE)
# The title of a row of units, which has the wavelengths' unit where they are.
UNIT_TITLE = re.compile(r"[(\[]?(nm|[uµμ]m)[)\]]?|units?", re.IGNORECASE)
_FILE = re.compile(r"file[ _]?(name)?", re.IGNORECASE)
_UNIT = re.compile(r".*[(\[](nm|[uµμ]m)[)\]]|wellenl\w+|longueur.*|longitud de onda.*", re.I)
# What is left of a number that was mistyped, or that a spreadsheet failed to compute.
SPOILT_NUMBER = re.compile(r"#.+|.*(\d[.,]\d|\d{3}).*")


def wavelength_of(sheet: Sheet, cell: str) -> float:
    """The number in a cell that may name a wavelength; NaN if there is none."""
    match = WAVELENGTH_AS_TITLE.fullmatch(cell)
    return sheet.number(match[1] if match else cell)


def is_wavelength_title(cell: str) -> bool:
    patterns = (WAVELENGTH_NAME, WAVENUMBER, _UNIT)
    return not WAVELENGTH_AS_TITLE.fullmatch(cell) and any(
        each.fullmatch(cell) for each in patterns
    )


def is_band(cell: str) -> bool:
    return bool(is_number(cell) or WAVELENGTH_AS_TITLE.fullmatch(cell) or is_label(cell))


def is_mostly(test: Callable[[str], object], cells: Collection[str]) -> bool:
    return 2 * sum(bool(test(cell)) for cell in cells) > len(cells)


def names_spectra(cell: str) -> bool:
    return any(pattern.fullmatch(cell) for pattern in (NAME_TITLE, KIND_TITLE, ID_TITLE, _FILE))


def longest_series(titles: Iterable[str]) -> set[str]:
    """The most titles that differ only in a number, as lyr.1 and lyr.2 do; none if no two do."""
    stems = {title: re.sub(r"\d+(a\b|a(?=_))?", "#", title.lower()) for title in titles}
    counts = Counter(stems.values()).most_common(1)
    return {title for title, stem in stems.items() if stem == counts[0][0] and counts[0][1] > 1}
