"""The layout of a long table: each row is one value, beside its band and its spectrum."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from xglmm._messages import Message, listed
from xglmm.io.libraries.table.grid import Grid
from xglmm.io.libraries.table.layout import Layout, is_none
from xglmm.io.libraries.table.names import choose_names, is_quantity
from xglmm.io.libraries.table.titles import names_spectra, wavelength_of
from xglmm.library.titles import (
    BAND_NAME,
    PERCENT,
    WIDTH_NAME,
    is_about_spectra,
    is_coordinate,
    uncertainties,
)


def layout_of_long(
    grid: Grid, header: int | None, titles: list[str], body: list[int], axis: int
) -> Layout | None:
    """None unless the bands in column `axis` come round again for each spectrum."""
    bands = grid.cells[body, axis].tolist()
    do_repeat = len(set(bands)) <= 2 / 3 * len(bands)
    is_stated = grid.stated.orientation == "long"
    if grid.stated.orientation == "columns":
        return None
    if not (is_stated or do_repeat or _start_afresh(grid, bands)):
        return None
    others = [n for n, title in enumerate(titles) if n != axis and not _is_about_bands(title)]
    labels = [n for n in others if _is_label(grid, body, n, titles[n])]
    varying = [n for n in labels if _count(grid, body, [n]) > 1]
    if do_repeat:
        # What follows from the band, as its detector does, tells nothing of the spectrum.
        varying = [n for n in varying if _count(grid, body, [axis, n]) > len(set(bands))]
    elif not (varying or is_stated):
        return None
    keys = _keys(grid, body, axis, {n: titles[n] for n in varying})
    values = _values(grid, body, {n: titles[n] for n in others if n not in labels})
    spectrum_of_row = spectrum_numbers(grid, body, keys)
    firsts = np.array(body)[np.unique(spectrum_of_row, return_index=True)[1]]
    described = {
        n: (titles[n], grid.cells[firsts, n].tolist())
        for n in others
        if n != values and _count(grid, body, [*keys, n]) == len(firsts)
    }
    if (place := grid.stated.names_from) is None:
        names = choose_names(grid, {n: each for n, each in described.items() if n in labels})
    else:
        names = None if is_none(place) else grid.column_at(place, "names_from")
    return Layout(
        "long",
        header,
        [values],
        axis,
        body,
        names,
        metadata={title: n for n, (title, _) in described.items()},
        widths=next((n for n, title in enumerate(titles) if WIDTH_NAME.fullmatch(title)), None),
        ignored=[n for n in others if n != values and n not in described],
        keys=keys,
    )


def spectrum_numbers(grid: Grid, rows: Sequence[int], keys: Sequence[int]) -> np.ndarray:
    """A number for each row, the same where the columns `keys` are, in order of appearance."""
    numbers: dict[tuple[str, ...], int] = {}
    labels = map(tuple, grid.cells[:, list(keys)][list(rows)].tolist())
    return np.array([numbers.setdefault(label, len(numbers)) for label in labels])


def _count(grid: Grid, body: list[int], columns: list[int]) -> int:
    return int(spectrum_numbers(grid, body, columns).max()) + 1


def _start_afresh(grid: Grid, bands: list[str]) -> bool:
    """Whether the wavelengths jump back, as they do at a spectrum on another grid."""
    wavelengths = np.array([wavelength_of(grid.sheet, cell) for cell in bands])
    if len(bands) < 3 or not np.isfinite(wavelengths).all():
        return False
    steps = np.diff(wavelengths)
    return bool(np.any(-steps * np.sign(np.median(steps)) > np.ptp(wavelengths) / 2))


def _is_about_bands(title: str) -> bool:
    return bool(BAND_NAME.fullmatch(title) or WIDTH_NAME.fullmatch(title))


def _is_label(grid: Grid, body: list[int], column: int, title: str) -> bool:
    """Whether a column may say which spectrum a row is of: it is no measurement, and it repeats."""
    place = grid.stated.names_from
    if place is not None and not is_none(place) and column == grid.column_at(place, "names_from"):
        return True
    is_of_labels = grid.holds_text(column, body) or names_spectra(title) or is_about_spectra(title)
    return is_of_labels and 2 * _count(grid, body, [column]) <= len(body)


def _keys(grid: Grid, body: list[int], axis: int, labels: dict[int, str]) -> list[int]:
    """The columns of names and positions, and as many more as it takes for no band to repeat."""
    keys = [n for n, title in labels.items() if names_spectra(title) or is_coordinate(title)]
    for column in labels:
        if not keys or _count(grid, body, [axis, *keys, column]) > _count(
            grid, body, [axis, *keys]
        ):
            keys.append(column)
    repeated = pd.Index(spectrum_numbers(grid, body, [axis, *keys])).duplicated()
    if repeated.any():
        line = grid.rows[body[repeated.argmax()]].line
        said = f"Line {line} of {grid.file} repeats a band of its spectrum."
        fix = "Add a column 'name' that tells the spectra apart, or give one as $names_from="
        fix += "." if keys else "; for one spectrum, say $orientation."
        raise ValueError(Message(said, fix, names_from=..., orientation="columns"))
    return keys


def _values(grid: Grid, body: list[int], titles: dict[int, str]) -> int:
    if grid.stated.values_from:
        found = [grid.column_at(place, "values_from") for place in grid.stated.values_from]
    else:
        numeric = [n for n in titles if not np.isnan(grid.numbers[body, n]).all()]
        spreads = [numeric[n] for n in uncertainties([titles[n] for n in numeric])]
        measured = [n for n in numeric if n not in spreads and not is_about_spectra(titles[n])]
        titled = [n for n in measured if is_quantity(titles[n]) or PERCENT.search(titles[n])]
        found = titled or [n for n in measured if titles[n]] or measured or numeric
    if len(found) != 1:
        choices = listed(titles.get(n) or grid.column_numbers[n] for n in found or titles)
        said = f"{grid.file} has a row for each band of each spectrum, and the values could be any"
        fix = f"of {choices or 'no column'}. Choose one with $values_from=."
        raise ValueError(Message(said, fix, values_from=...))
    return found[0]
