"""CSV, TSV and plain text: a spectrum in each column or in each row, or a value in each row."""

import re

import numpy as np
import xarray as xr

from xglmm._messages import listed, warn
from xglmm.io.libraries._cells import Sheet, is_missing, is_number, read_sheet
from xglmm.io.libraries._files import File
from xglmm.io.libraries._spectra import (
    PERCENT,
    WAVENUMBER,
    make_spectra,
    metadata_column,
    without_fill,
)
from xglmm.io.libraries.table.layout import Layout
from xglmm.io.libraries.table.orientation import find_layout
from xglmm.io.libraries.table.titles import (
    ID_TITLE,
    KIND_TITLE,
    NAME_TITLE,
    QUANTITY,
    is_wavelength_title,
    wavelength_of,
)
from xglmm.library.titles import BAND_NAME, WIDTH_NAME, are_band_numbers

_GOOD_BAND_TITLE = re.compile(r"bbl|good[ _](band|wavelength)s?", re.IGNORECASE)
_SPREAD_TITLE = re.compile(
    r"(.*[\W_])?(std|st(d|andard)?[ ._]?dev(iation)?|uncertainty)\W*|sd", re.I
)


def read(file: File) -> xr.DataArray:
    sheet = read_sheet(file)
    layout = find_layout(sheet)
    names = _choose_names(layout) if layout.names is None else layout.names
    names = names or [""] * layout.values.shape[1]
    values = without_fill(layout.values)
    wavelengths, labels = _bands(sheet, layout)
    fwhm, kept = None, []
    for column, name in enumerate(names):
        if WIDTH_NAME.fullmatch(name):
            fwhm = layout.values[:, column]
        elif _GOOD_BAND_TITLE.fullmatch(name):
            values[layout.values[:, column] == 0] = np.nan
        elif name.lower() in ("wavelength", "wavelengths") and wavelengths is None:
            wavelengths = layout.values[:, column]
        else:
            kept.append(column)
    spreads = [n for n in kept if _SPREAD_TITLE.fullmatch(names[n])]
    if 0 < 2 * len(spreads) <= len(kept):
        kept = [n for n in kept if n not in spreads]
        warn(
            f"Left out {listed(names[n] for n in spreads)} of {file} as uncertainties. "
            "If they are spectra, rename them."
        )
    units = layout.about.get(next(filter(_is_unit_title, layout.about), "?"), names)
    for column in kept:
        if PERCENT.search(names[column]) or units[column] == "%":
            values[:, column] /= 100
    names = [re.sub(r"\s*[(\[]\s*(%|percent(age)?)\s*[)\]]", "", names[n]) for n in kept]
    if len(names) == 1 and QUANTITY.fullmatch(names[0]):
        names = [""]
    about = {title: [cells[n] for n in kept] for title, cells in layout.about.items()}
    metadata = {
        title: metadata_column(cells, map(sheet.number, cells))
        for title, cells in about.items()
        if not (is_missing(title) or is_wavelength_title(title) or BAND_NAME.fullmatch(title))
    }
    return make_spectra(
        file,
        "Table",
        values[:, kept],
        names,
        wavelengths=wavelengths,
        fwhm=fwhm,
        labels=labels,
        metadata=metadata,
    )


def _is_unit_title(title: str) -> bool:
    """Whether this opens a row of units, which has the wavelengths' unit where they are."""
    return re.fullmatch(r"[(\[]?(nm|[uµμ]m)[)\]]?|units?", title, re.IGNORECASE) is not None


def _bands(sheet: Sheet, layout: Layout) -> tuple[np.ndarray | None, list[str] | None]:
    """The wavelengths or else the labels; neither if the bands are only numbered."""
    if layout.bands is None:
        return None, None
    numbers = np.array([wavelength_of(sheet, cell) for cell in layout.bands])
    if all(map(is_number, layout.bands)):
        if are_band_numbers(numbers):
            return None, None
    elif np.isnan(numbers).any() or are_band_numbers(numbers):
        return None, layout.bands
    return (1e7 / numbers if WAVENUMBER.fullmatch(layout.axis_title) else numbers), None


def _choose_names(layout: Layout) -> list[str] | None:
    """The column that best names the spectra. One that merely repeats must not merge them."""
    about = layout.about
    texts = {title: cells for title, cells in about.items() if not all(map(is_number, cells))}
    preferences = (
        filter(NAME_TITLE.fullmatch, about),
        filter(ID_TITLE.fullmatch, texts),
        filter(KIND_TITLE.fullmatch, texts),
        texts if len(texts) == 1 == len(about) else (),
        (title for title, cells in texts.items() if len(set(cells)) == len(cells)),
        filter(ID_TITLE.fullmatch, about),
        filter(KIND_TITLE.fullmatch, about),
    )
    return next((about[title] for titles in preferences for title in titles), None)
