"""A long table: each row is one value, beside its band and the spectrum it belongs to."""

import numpy as np
import pandas as pd

from xglmm._messages import listed
from xglmm.io.libraries._cells import Row, Sheet, is_number
from xglmm.io.libraries._files import MAX_BYTES
from xglmm.io.libraries._spectra import PERCENT
from xglmm.io.libraries.table.layout import Layout, column_of
from xglmm.io.libraries.table.titles import (
    QUANTITY,
    is_mostly,
    is_value,
    names_spectra,
    wavelength_of,
)
from xglmm.library.titles import BAND_NAME


def by_records(sheet: Sheet, titles: list[str], body: list[Row], key: int) -> Layout | None:
    """The spectra of a table whose bands are in column `key`; None unless it is a long one."""
    bands = column_of(body, key)
    others = {n: column_of(body, n) for n in range(len(titles)) if n != key}
    labels = [n for n, cells in others.items() if _is_label_column(titles[n], cells)]
    if not labels or not _come_round_again(sheet, bands):
        return None
    numeric = [n for n, cells in others.items() if n not in labels and is_mostly(is_number, cells)]
    measured = [
        n for n in numeric if QUANTITY.fullmatch(titles[n]) or PERCENT.search(titles[n])
    ] or numeric
    if len(measured) != 1:
        raise ValueError(
            f"{sheet.file} has a row for each band of each spectrum, and the values could be any "
            f"of {listed(titles[n] for n in measured)}. Title their column 'reflectance'."
        )
    rows, band_list = pd.factorize(pd.Series(bands))
    columns, spectra = pd.MultiIndex.from_arrays([others[n] for n in labels]).factorize()
    if (repeated := pd.MultiIndex.from_arrays([rows, columns]).duplicated()).any():
        raise ValueError(
            f"Line {body[repeated.argmax()].line} of {sheet.file} repeats a band of its spectrum. "
            "Add a column 'name' that tells the spectra apart."
        )
    if 8 * len(band_list) * len(spectra) > MAX_BYTES:
        raise sheet.file.too_large()
    values = np.full((len(band_list), len(spectra)), np.nan)
    values[rows, columns] = sheet.numbers(body, measured)[:, 0]
    about = {titles[n]: [cells[at] for cells in spectra] for at, n in enumerate(labels)}
    if PERCENT.search(titles[measured[0]]):
        about["unit"] = ["%"] * len(spectra)
    return Layout(values, list(band_list), None, about, titles[key])


def _is_label_column(title: str, cells: list[str]) -> bool:
    is_text = not is_mostly(is_value, cells) and not BAND_NAME.fullmatch(title)
    return (
        (is_text or names_spectra(title)) and all(cells) and 1 < len(set(cells)) <= len(cells) / 2
    )


def _come_round_again(sheet: Sheet, bands: list[str]) -> bool:
    """Whether the bands repeat, or start afresh as those of a spectrum on another grid do."""
    if len(set(bands)) <= 2 / 3 * len(bands):
        return True
    wavelengths = np.array([wavelength_of(sheet, cell) for cell in bands])
    steps = np.diff(wavelengths)
    return bool(np.any(-steps * np.sign(np.median(steps)) > np.ptp(wavelengths) / 2))
