"""Whether the bands of a table run down or across, and which cells list them.

The best column and the best row are found first, and the evidence for each decides between them.
"""

from enum import IntEnum, auto
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from xglmm._messages import Message, warn
from xglmm.cube.wavelengths import to_nanometres
from xglmm.io.libraries._cells import is_number
from xglmm.io.libraries._files import Place
from xglmm.io.libraries._spectra import (
    SHORTEST_WAVELENGTH,
    are_evenly_spaced,
    look_like_wavelengths,
)
from xglmm.io.libraries.table.grid import (
    ID_TITLE,
    LONGEST_HEADING,
    CellGrid,
    is_band,
    is_mostly,
    is_wavelength_title,
    longest_series,
    names_spectra,
)
from xglmm.io.libraries.table.layout import header_above, is_none
from xglmm.library.titles import BAND_NAME, CIRCUMSTANCE, INDEX, are_band_numbers, is_coordinate

# A judgement: reflectance from 0 to 1 seldom overshoots this, and wavelengths in µm often do.
_HIGHEST_REFLECTANCE = 1.2

_NO_WAVELENGTHS = Message("$wavelengths_from.", wavelengths_from="none")


class BandEvidence(IntEnum):
    """That some cells list the bands, from the weakest up."""

    UNLIKELY = auto()  # numbers that rise, under a name, from where few sensors begin
    DOUBTFUL = auto()  # numbers that could be wavelengths, or a spectrum as well
    COUNTED = auto()  # 1, 2, 3
    LABELLED = auto()  # B02, nir
    TITLED = auto()  # any of these, or any text, under "band" or "wavelength"
    LIKELY = auto()  # numbers in the order and the range of wavelengths
    REGULAR = auto()  # many such, evenly spaced
    CERTAIN = auto()  # such numbers under "wavelength"


class Axis(NamedTuple):
    """A column or a row of bands. `title` is the row in which a column is called so."""

    position: int
    evidence: BandEvidence
    title: int | None = None


def axis_down(grid: CellGrid) -> Axis | None:
    return titled_column(grid) or _untitled_column(grid)


def axis_across(grid: CellGrid) -> Axis | None:
    """The first row that is largely of numbers or labels, if they can be bands."""
    usual = np.median(np.sum(~np.isnan(grid.numbers[grid.rows_with_numbers[-50:]]), axis=1))
    for row, cells in enumerate(grid.cells[:-1][:LONGEST_HEADING]):
        bands = [cells[column] for column in band_titles(grid, row)]
        if len(bands) >= max(2, usual / 2) and 2 * grid.rows[row].extent > grid.width:
            evidence = _evidence_across(grid, row, bands)
            return None if evidence is None else Axis(row, evidence)
    return None


def band_titles(grid: CellGrid, row: int) -> list[int]:
    """The columns in which a row has a wavelength, a band's number or a band's label."""
    numbers = grid.numbers[row]
    columns = [n for n, cell in enumerate(grid.cells[row]) if is_band(cell)]
    # ARTMO writes 0 above the columns of its parameters.
    if np.min(numbers[numbers > 0], initial=np.inf) > SHORTEST_WAVELENGTH:
        return [n for n in columns if numbers[n] != 0]
    return columns


def titled_column(grid: CellGrid) -> Axis | None:
    """The column whose title says that wavelengths, or else bands, run down from it."""
    for is_title, fits in ((is_wavelength_title, is_band), (BAND_NAME.fullmatch, bool)):
        for row, column in np.argwhere(grid.is_text[:LONGEST_HEADING]).tolist():
            title = grid.cells[row, column]
            is_setting = title.endswith(":") or grid.rows[row].extent < min(grid.width, 2)
            if is_setting or not is_title(title):
                continue
            below = [grid.cells[n, column] for n in grid.rows_with_numbers if n > row]
            is_above_values = len(below) >= sum(map(grid.holds_values, range(row)))
            if is_mostly(fits, below) and (is_above_values or row < 2):
                numbers = grid.wavelengths(list(filter(is_band, below)))
                if not may_name_a_spectrum(title) or _opens_the_numbers(grid, row, column):
                    return Axis(column, _evidence_under_title(numbers), row)
    return None


def may_name_a_spectrum(title: str) -> bool:
    """Whether a title of wavelengths is also a plain word."""
    return title.lower() in ("centre", "center", "wave")


def rows_of_values(grid: CellGrid) -> list[int]:
    """The rows that hold values, but for a header of numbers: one that counts or has no corner."""
    rows = [row for row in grid.rows_with_numbers if grid.holds_values(row)]
    if len(rows) < 2:
        return rows
    first = grid.numbers[rows[0], : grid.rows[rows[0]].extent]
    has_no_corner = not grid.cells[rows[0], 0] and all(grid.cells[rows[1:], 0])
    return rows[1:] if has_no_corner or (first[0] == 0 and counts(first)) else rows


def counts(numbers: NDArray[np.float64]) -> bool:
    """Whether these are 0, 1, 2... or 1, 2, 3..."""
    return len(numbers) > 1 and numbers[0] in (0, 1) and bool((np.diff(numbers) == 1).all())


def _opens_the_numbers(grid: CellGrid, title: int, column: int) -> bool:
    """Whether a column is like wavelengths, and no column before it could be a spectrum."""
    numbers = grid.numbers[title + 1 :, : column + 1].T
    *before, own = (each[~np.isnan(each)] for each in numbers)
    return look_like_wavelengths(own) and all(not len(n) or are_band_numbers(n) for n in before)


def _untitled_column(grid: CellGrid) -> Axis | None:
    """The first column, or the one after an index."""
    rows = rows_of_values(grid)
    if not rows or grid.width < 2:
        return None
    has_index = counts(grid.numbers[rows, 0])
    if has_index and grid.width > 2 and (evidence := _evidence_down(grid, rows, 1)):
        return Axis(1, evidence)
    evidence = _evidence_down(grid, rows, 0)
    return None if evidence is None else Axis(0, evidence)


def _evidence_down(grid: CellGrid, rows: list[int], column: int) -> BandEvidence | None:
    is_band_row = [is_band(grid.cells[row, column]) for row in rows]
    # Rows of metadata may come first, and be more than the bands.
    below = is_band_row[is_band_row.index(True) :] if any(is_band_row) else []
    if 2 * sum(below) <= len(below) or (sum(below) < 2 and len(rows) > 1):
        return None
    rows = [row for row, is_one in zip(rows, is_band_row, strict=True) if is_one]
    cells = grid.cells[rows, column].tolist()
    numbers = grid.wavelengths(cells)
    if not is_mostly(is_number, cells):
        return BandEvidence.LIKELY if look_like_wavelengths(numbers) else BandEvidence.LABELLED
    header = header_above(grid, rows)
    titles = [] if header is None else grid.cells[header].tolist()
    title = titles[column] if titles else None
    has_names = any(_holds_names(grid, rows, n, each) for n, each in enumerate(titles))
    # "x" with no other coordinate beside it titles the wavelengths of an exported plot.
    is_of_plot = (
        title in ("x", "X")
        and not has_names
        and (grid.width == 2 or sum(map(is_coordinate, titles)) == 1)
    )
    if title and (INDEX.fullmatch(title) or (is_coordinate(title) and not is_of_plot)):
        return BandEvidence.COUNTED if counts(numbers) else None
    if counts(numbers):
        return BandEvidence.COUNTED
    if _are_regular(numbers) and (numbers.max() > 0.85 or not title):
        return BandEvidence.REGULAR
    if _stand_apart(numbers, grid.numbers[rows, column + 1 :]):
        # Beside a name in each row, they may be something measured of each sample.
        is_per_sample = has_names and len(set(cells)) == len(cells)
        return BandEvidence.DOUBTFUL if is_per_sample else BandEvidence.LIKELY
    if not look_like_wavelengths(numbers):
        return None
    is_no_name = title is not None and (title.lower() in ("", "x") or names_spectra(title))
    if is_no_name:
        return BandEvidence.LIKELY
    return (
        BandEvidence.DOUBTFUL if not title or _begin_in_visible(numbers) else BandEvidence.UNLIKELY
    )


def _holds_names(grid: CellGrid, rows: list[int], column: int, title: str) -> bool:
    """Whether a column of text is titled as names are, or has another text in every row."""
    are_distinct = len(set(grid.cells[rows, column]) - {""}) == len(rows)
    return grid.holds_text(column, rows) and (names_spectra(title) or are_distinct)


def _evidence_across(grid: CellGrid, row: int, bands: list[str]) -> BandEvidence | None:
    cells, numbers = grid.cells[row], grid.wavelengths(bands)
    if not is_mostly(is_number, bands):
        return BandEvidence.LIKELY if look_like_wavelengths(numbers) else BandEvidence.LABELLED
    numbers = grid.wavelengths(list(filter(is_number, bands)))
    if is_wavelength_title(cells[0]):
        return _evidence_under_title(numbers)
    has_names = any(map(names_spectra, cells[grid.is_text[row]]))
    is_under_words = row > 0 and row - 1 not in grid.rows_with_numbers
    if is_under_words and grid.rows[row - 1].extent == grid.rows[row].extent:
        # The titles are in the row above, so this one is of values or of metadata.
        if _are_regular(numbers) and not is_band(cells[0]):
            return BandEvidence.LIKELY
        return BandEvidence.COUNTED if has_names else None
    if counts(numbers) or (_are_serial(numbers) and (has_names or not cells[0])):
        return BandEvidence.COUNTED
    if _are_regular(numbers):
        return BandEvidence.REGULAR
    if not look_like_wavelengths(numbers):
        is_unsorted = not cells[0] and numbers.min() >= SHORTEST_WAVELENGTH
        return BandEvidence.LIKELY if is_unsorted else BandEvidence.COUNTED if has_names else None
    if has_names or not cells[0] or _stand_apart(numbers, grid.numbers[row + 1 :, -1:]):
        return BandEvidence.LIKELY
    is_a_sensors = _begin_in_visible(numbers) and 750 <= to_nanometres(numbers).max() <= 2600
    # Too high for reflectance, and after a title in unknown words: wavelengths, in µm or nm.
    is_titled = is_a_sensors and numbers.max() > _HIGHEST_REFLECTANCE and grid.is_text[row, 0]
    return BandEvidence.LIKELY if is_titled else BandEvidence.DOUBTFUL


def _evidence_under_title(numbers: NDArray[np.float64]) -> BandEvidence:
    is_certain = look_like_wavelengths(numbers) and not _are_serial(numbers)
    return BandEvidence.CERTAIN if is_certain else BandEvidence.TITLED


def _begin_in_visible(numbers: NDArray[np.float64]) -> bool:
    """Whether, as wavelengths, they begin in visible light, as those of most sensors do."""
    return bool(350 <= to_nanometres(numbers).min() <= 700)


def _are_regular(numbers: NDArray[np.float64]) -> bool:
    return look_like_wavelengths(numbers) and are_evenly_spaced(numbers)


def _are_serial(numbers: NDArray[np.float64]) -> bool:
    """Whether these are a few numbers such as 1001, 1002, which are given to samples."""
    return not are_evenly_spaced(numbers) and bool((np.diff(numbers) == 1).all())


def _stand_apart(numbers: NDArray[np.float64], values: NDArray[np.float64]) -> bool:
    """Whether the numbers are in the range of wavelengths, and the values well below them."""
    highest = np.max(values[np.isfinite(values)], initial=0)
    if np.isnan(numbers).any() or are_band_numbers(numbers):
        return False
    if numbers.min() > max(SHORTEST_WAVELENGTH, 2 * highest):
        return True
    return look_like_wavelengths(numbers) and bool(numbers.max() > _HIGHEST_REFLECTANCE >= highest)


def find_orientation(grid: CellGrid) -> tuple[str, Axis | None]:
    """The way that the spectra lie, "columns" or "rows". A long table passes for "columns"."""
    orientation, place = grid.stated.orientation, grid.stated.wavelengths_from
    if place is not None and not is_none(place):
        if orientation == "rows":
            return "rows", Axis(grid.row_at(place, "wavelengths_from"), BandEvidence.CERTAIN)
        return "columns", _stated_column(grid, place)
    down, across = axis_down(grid), axis_across(grid)
    if is_none(place):
        down, across = (_unless_doubtful(axis) for axis in (down, across))
    if orientation is None:
        orientation = _by_axes(grid, down, across) or _by_titles(grid)
    if orientation == "rows":
        if across and across.evidence == BandEvidence.DOUBTFUL:
            raise _doubt(grid, "line", grid.rows[across.position].line)
        return "rows", across
    if down and down.evidence == BandEvidence.DOUBTFUL:
        raise _doubt(grid, "column", grid.column_numbers[down.position])
    if down and down.evidence == BandEvidence.UNLIKELY:
        number = grid.column_numbers[down.position]
        warn(
            f"Column {number} of {grid.file} is read as a spectrum, though it could hold "
            "wavelengths. Say which, with $wavelengths_from or",
            _NO_WAVELENGTHS,
            kind="bands",
            wavelengths_from=number,
        )
        return "columns", None
    return "columns", down


def _stated_column(grid: CellGrid, place: Place) -> Axis:
    column = grid.column_at(place, "wavelengths_from")
    if (titled := titled_column(grid)) and titled.position == column:
        return titled
    titles = [cell.casefold() for cell in grid.cells[:LONGEST_HEADING, column]]
    is_title = str(place).casefold() in titles and not is_band(str(place))
    return Axis(
        column, BandEvidence.CERTAIN, titles.index(str(place).casefold()) if is_title else None
    )


def _unless_doubtful(axis: Axis | None) -> Axis | None:
    return None if axis is None or axis.evidence <= BandEvidence.DOUBTFUL else axis


def _by_axes(grid: CellGrid, down: Axis | None, across: Axis | None) -> str | None:
    """The way with the better evidence; None if neither has any to speak of."""
    if across is None:
        if down is None or down.evidence <= BandEvidence.COUNTED:
            return None
        return "columns"
    titles = grid.cells[across.position]
    has_names = any(map(names_spectra, titles))
    if down is None:
        is_bare = across.evidence == BandEvidence.COUNTED and not grid.is_text.any()
        if is_bare:
            raise _either_way(grid)
        return None if across.evidence == BandEvidence.DOUBTFUL else "rows"
    if (
        down.title is not None
        and down.title < across.position
        and across.evidence < BandEvidence.CERTAIN
    ):
        return "columns"
    if down.title is not None and (down.position == 0 or not has_names):
        # Titles head columns more often than they open rows.
        return "rows" if across.evidence > down.evidence else "columns"
    if has_names and (
        across.evidence > BandEvidence.COUNTED or down.evidence <= BandEvidence.COUNTED
    ):
        if down.evidence >= BandEvidence.REGULAR > across.evidence:
            return _if_numbered(grid, titles[down.position], down)
        return "rows"
    could_be_names = (down.evidence, across.evidence) == (
        BandEvidence.LIKELY,
        BandEvidence.LABELLED,
    )
    if down.evidence == across.evidence or could_be_names:
        raise _either_way(grid)
    return "rows" if across.evidence > down.evidence else "columns"


def _if_numbered(grid: CellGrid, title: str, down: Axis) -> str:
    """A column that is much like wavelengths, in a table whose header speaks of names."""
    if down.evidence == BandEvidence.CERTAIN and not ID_TITLE.fullmatch(title):
        return "columns"
    raise _either_way(grid)


def _by_titles(grid: CellGrid) -> str:
    """For a table that lists no bands: a column that describes the rows makes them the spectra."""
    body = rows_of_values(grid) or grid.rows_with_numbers
    if names_spectra(grid.cells[body[0], 0]):
        raise ValueError(
            f"{grid.file} holds no table of spectra. Put a spectrum in each column, beside a "
            "column 'wavelength', or in each row, under a row of wavelengths."
        )
    width = grid.width_of(body)
    header = header_above(grid, body)
    of_text = [column for column in range(width) if grid.holds_text(column, body)]
    if header is None:
        is_wide = len(body) < width and not counts(grid.numbers[body, 0])
        return "rows" if of_text or is_wide else "columns"
    titles = grid.cells[header, :width].tolist()
    if any(names_spectra(titles[n]) for n in of_text) or sum(map(is_coordinate, titles)) > 1:
        return "rows"
    if any(n == 0 or not CIRCUMSTANCE.fullmatch(titles[n]) for n in of_text):
        raise _either_way(grid)
    for title, numbers in zip(titles, grid.numbers[body].T, strict=False):
        is_label = (names_spectra(title) or INDEX.fullmatch(title)) and np.all(
            numbers == np.round(numbers)
        )
        # Under "id", 1, 2, 3 may count the bands, or the pixels that a GIS has sampled.
        if is_label and (longest_series(titles) or not counts(numbers)):
            raise _either_way(grid)
    return "columns"


def _either_way(grid: CellGrid) -> ValueError:
    said = f"{grid.file} could hold a spectrum in each row or in each column."
    rows = Message("Say which, with $orientation or", orientation="rows")
    return ValueError(Message(said, rows, Message("$orientation.", orientation="columns")))


def _doubt(grid: CellGrid, kind: str, number: int) -> ValueError:
    said = f"{kind.title()} {number} of {grid.file} could hold wavelengths or a spectrum."
    how = "$wavelengths_from and $orientation" if kind == "line" else "$wavelengths_from"
    fix = Message(f"Say which, with {how}, or with", wavelengths_from=number, orientation="rows")
    return ValueError(Message(said, fix, _NO_WAVELENGTHS))
