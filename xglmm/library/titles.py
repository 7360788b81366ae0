"""How the titles and labels in a library tell its bands from its spectra."""

import re
from collections.abc import Hashable, Iterable

import numpy as np
from numpy.typing import ArrayLike

_SHORT_WORD = r"wave|wl|wvl|wav|wv|lambda|λ|cent(er|re)s?|cwl"
_UNIT = r"nm|[uµμ]m|microns?|(nano|micro)met(er|re)s?"
# A short word counts only among its like: "centre pivot" and "WV-soil" name spectra.
WAVELENGTH_NAME = re.compile(
    rf".*wave.?lengths?([\W_].*|{_UNIT})?"
    rf"|(band.?)?({_SHORT_WORD}|{_UNIT})([\W_]*({_SHORT_WORD}|{_UNIT}|in|band))*\W*",
    re.IGNORECASE,
)
BAND_NAME = re.compile(r"(band|channel)s?[\W_]*(name|label|id|number|no|index)?s?\W*", re.I)
WIDTH_NAME = re.compile(r"(fwhm|band.?widths?)([\W_].*)?", re.IGNORECASE)
BAND_LABEL = re.compile(r"(?:[a-z]{2}_)?(?:b|band)[ _]?0*(\d+a?)", re.IGNORECASE)
# No sensor's bands lie at whole nanometres this short, or only at whole micrometres.
_SHORTEST_WHOLE_WAVELENGTH = 100


def are_band_numbers(values: ArrayLike) -> bool:
    """Whether these count bands (1, 2, 3...) rather than measure wavelengths."""
    numbers = np.asarray(values, dtype=float)
    return bool(np.all(numbers == np.round(numbers)) and numbers.min() < _SHORTEST_WHOLE_WAVELENGTH)


def matching(pattern: re.Pattern[str], names: Iterable[Hashable]) -> list[Hashable]:
    return [name for name in names if pattern.fullmatch(str(name))]
