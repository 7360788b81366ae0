"""How the titles and labels in a library tell its bands from its spectra."""

import re
from collections.abc import Hashable, Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from xglmm.cube.wavelengths import SHORTEST_WHOLE_WAVELENGTH

_SHORT_WORD = r"wave|wl|wvl|wav|wv|lambda|λ|cent(er|re)s?|cwl"
_UNIT = r"nm|[uµμ]m|microns?|(nano|micro)met(er|re)s?"
# A short word counts only alone or with other such: "centre pivot" and "WV-soil" name spectra.
WAVELENGTH_NAME = re.compile(
    rf".*wave.?lengths?([\W_].*|{_UNIT})?"
    rf"|(band.?)?({_SHORT_WORD}|{_UNIT})([\W_]*({_SHORT_WORD}|{_UNIT}|in|band))*\W*",
    re.IGNORECASE,
)
BAND_NAME = re.compile(r"(band|channel)s?[\W_]*(name|label|id|number|no|index)?s?\W*", re.I)
WIDTH_NAME = re.compile(r"(fwhm|band.?widths?)([\W_].*)?", re.IGNORECASE)
BAND_LABEL = re.compile(r"(?:[a-z]{2}_)?(?:b|band)[ _]?0*(\d+a?)", re.IGNORECASE)
NAME_TITLE = re.compile(r"((spectr\w+|sample|endmember|material)[ _]?)?names?", re.IGNORECASE)
GOOD_BAND_TITLE = re.compile(r"bbl|good[ _](band|wavelength)s?", re.IGNORECASE)
# A wavelength as a title: 450, 450 nm, X450, wl_450.5, 0.45µm.
WAVELENGTH_AS_TITLE = re.compile(
    r"(?:(?:x|r|w|wl|wvl|wave|wavelength|nm|refl?|reflectance|rfl|rrs|b|band)[ _.]?)?"
    r"(\d[\d.,]*)[ _]?\(?(?:nm|[uµμ]m)?\)?",
    re.IGNORECASE,
)
COLOUR = re.compile(
    r"coastal([ _]?(aerosol|blue))?|aerosol|blue|green|yellow|red|pan|cirrus|water[ _]?vapou?r"
    r"|(red.?edge|nir|swir|lwir|tir)[ _]?\d*",
    re.IGNORECASE,
)
WAVENUMBER = re.compile(r"wave.?numbers?.*|.*(cm\^?-1|cm⁻¹|1/cm)\W*", re.IGNORECASE)
PERCENT = re.compile(r"^%$|[(\[]\s*(%|percent(age)?)\s*[)\]]|reflect\w*[ _.]*(%|percent)", re.I)
PERCENT_IN_NAME = re.compile(r"\s*[(\[]\s*(%|percent(age)?)\s*[)\]]")
# A title that says what was measured rather than of what. It names no spectrum.
QUANTITY = re.compile(
    r"((average|avg|mean|absolute|relative|spectral|surface)[ _.]*)?"
    r"(y|r|values?|data|mean|average|spectrum|signal|intensity|counts|dn|albedo|radiance|rrs"
    r"|transmittance|rfl|refl?|r[eé]fle[ckx]t?(\w*(ance|ancia|ância|anz|anza|ivity|ion))?)"
    r"([ _.]*(factor|percent|pct|values?))?( \d.*nm|\W*(percent|0.1|a\.?u|unitless|fraction))?\W*",
    re.IGNORECASE,
)
INDEX = re.compile(
    r"(\w+[ _.]|f|o|object)?id|index|idx|#|n[or]?\.?|num(ber)?|count|row|cell|unnamed: \d+"
    r"|system:index|field_1|\.\.\.1",
    re.IGNORECASE,
)
COORDINATE = re.compile(
    r"((map|file|utm|pixel|point|coords?|gps|image|source)[ _.]?)?"
    r"([xy]|lat(itude)?|lon(g|gitude)?|lng|(east|north)ing|row|col(umn)?|line)"
    r"([ _.]?(coord\w*|utm|dd|deg\w*|m|[(\[].*))?",
    re.IGNORECASE,
)
# Where, when and how a spectrum was measured. Spectra that share one of these are still apart.
CIRCUMSTANCE = re.compile(
    r"(.*[ _.])?(date|time|datetime|timestamp|year|month|day|doy|site|location|plot|campaign"
    r"|instrument|sensor|operator|investigator|units?|notes?|remarks?|comments?|source|z|depth"
    r"|elev(ation)?|alt(itude)?|height|area|zenith|azimuth|rep(licate)?|scan)([ _]?[(\[].*)?",
    re.IGNORECASE,
)
_DERIVED = re.compile(
    r"nd[a-z]{1,2}i\d?|[a-z]{0,3}vi\d?|nbr\d?|lai|scl|qa([ _].*)?|fmask|cloud\w*|quality|weight",
    re.IGNORECASE,
)
_WORD = r"(?<![^\W_])({})(?![^\W_])"
_SPREAD = re.compile(
    _WORD.format(r"st(d|andard)?[ ._]?(dev(iation)?|err(or)?)|uncertaint(y|ies)")
    + r"|(^|[\W_])std\W*$|^(s\.?d\.?|err(or)?|sigma|σ|unc)$",
    re.IGNORECASE,
)
_PERHAPS_SPREAD = re.compile(
    _WORD.format(r"std|s\.?d|sem?|err(or)?|unc|sigma|var(iance)?|cv|ci\d*|min|max") + "|[σ±]",
    re.IGNORECASE,
)
_MEAN = re.compile(_WORD.format("mean|avg|average|median"), re.IGNORECASE)


def are_band_numbers(values: ArrayLike) -> bool:
    """Whether these count bands (1, 2, 3...) rather than measure wavelengths."""
    numbers = np.asarray(values, dtype=float)
    return bool(np.all(numbers == np.round(numbers)) and numbers.min() < SHORTEST_WHOLE_WAVELENGTH)


def matching(pattern: re.Pattern[str], names: Iterable[Hashable]) -> list[Hashable]:
    return [name for name in names if pattern.fullmatch(str(name))]


def is_label(cell: str) -> bool:
    return bool(BAND_LABEL.fullmatch(cell) or COLOUR.fullmatch(cell))


def is_coordinate(title: str) -> bool:
    return COORDINATE.fullmatch(title) is not None


def is_about_spectra(title: str) -> bool:
    """Whether a column of this title describes spectra that lie in rows, and so is no band."""
    return any(each.fullmatch(title) for each in (INDEX, COORDINATE, CIRCUMSTANCE, _DERIVED))


def is_bookkeeping(title: str, values: NDArray[np.float64]) -> bool:
    """Whether a column beside spectra is an index, a count or a position, and so no spectrum."""
    known = values[~np.isnan(values)]
    if not known.size:
        return False
    steps, is_whole = np.diff(known), bool((known == np.round(known)).all())
    if len(known) > 1 and not steps.any() and is_about_spectra(title):
        return True
    # A spectrum in whole numbers may be called "N" too, but it neither counts up nor stays level.
    counts_up = known[0] < SHORTEST_WHOLE_WAVELENGTH and (steps > 0).all()
    is_level = len(known) > 1 and np.median(abs(steps)) <= 1
    if not title:
        return is_whole and bool(counts_up)
    return is_whole and INDEX.fullmatch(title) is not None and bool(counts_up or is_level)


def uncertainties(titles: Sequence[str]) -> list[int]:
    """Which of these title the spread of another spectrum, and no spectrum of their own."""
    subjects = [_subject(_MEAN.sub(" ", title)) for title in titles]
    known = set(subjects)
    has_mean = any(QUANTITY.fullmatch(title) for title in titles)
    found = []
    for position, title in enumerate(titles):
        if _SPREAD.search(title):
            found.append(position)
        elif _PERHAPS_SPREAD.search(title):
            # "SE" may be the south-east, so it needs something to be the spread of.
            subject = _subject(_PERHAPS_SPREAD.sub(" ", title))
            is_alone = has_mean or titles.count(title) > 1
            if subject in known if subject else is_alone:
                found.append(position)
    return found if len(found) < len(titles) else []


def _subject(title: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", PERCENT.sub("", title).casefold()))
