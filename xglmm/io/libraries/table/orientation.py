"""Whether the bands of a table run down or across, and which cells list them."""

import numpy as np

from xglmm._messages import Message, warn
from xglmm.io.libraries._files import Place
from xglmm.io.libraries.table.axes import (
    Axis,
    Evidence,
    axis_across,
    axis_down,
    counts,
    rows_of_values,
    titled_column,
)
from xglmm.io.libraries.table.grid import LONGEST_HEADING, Grid
from xglmm.io.libraries.table.layout import is_none
from xglmm.io.libraries.table.names import header_above
from xglmm.io.libraries.table.titles import ID_TITLE, is_band, longest_series, names_spectra
from xglmm.library.titles import CIRCUMSTANCE, INDEX, is_coordinate

_NO_WAVELENGTHS = Message("$wavelengths_from.", wavelengths_from="none")


def find_orientation(grid: Grid) -> tuple[str, Axis | None]:
    """The way that the spectra lie, "columns" or "rows". A long table passes for "columns"."""
    orientation, place = grid.stated.orientation, grid.stated.wavelengths_from
    if place is not None and not is_none(place):
        if orientation == "rows":
            return "rows", Axis(grid.row_at(place, "wavelengths_from"), Evidence.CERTAIN)
        return "columns", _stated_column(grid, place)
    down, across = axis_down(grid), axis_across(grid)
    if is_none(place):
        down, across = (_unless_doubtful(axis) for axis in (down, across))
    if orientation is None:
        orientation = _by_axes(grid, down, across) or _by_titles(grid)
    if orientation == "rows":
        if across and across.evidence == Evidence.DOUBTFUL:
            raise _doubt(grid, "line", grid.rows[across.position].line)
        return "rows", across
    if down and down.evidence == Evidence.DOUBTFUL:
        raise _doubt(grid, "column", grid.column_numbers[down.position])
    if down and down.evidence == Evidence.UNLIKELY:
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


def _stated_column(grid: Grid, place: Place) -> Axis:
    column = grid.column_at(place, "wavelengths_from")
    if (titled := titled_column(grid)) and titled.position == column:
        return titled
    titles = [cell.casefold() for cell in grid.cells[:LONGEST_HEADING, column]]
    is_title = str(place).casefold() in titles and not is_band(str(place))
    return Axis(column, Evidence.CERTAIN, titles.index(str(place).casefold()) if is_title else None)


def _unless_doubtful(axis: Axis | None) -> Axis | None:
    return None if axis is None or axis.evidence <= Evidence.DOUBTFUL else axis


def _by_axes(grid: Grid, down: Axis | None, across: Axis | None) -> str | None:
    """The way with the better evidence; None if neither has any to speak of."""
    if across is None:
        if down is None or down.evidence <= Evidence.COUNTED:
            return None
        return "columns"
    titles = grid.cells[across.position]
    has_names = any(map(names_spectra, titles))
    if down is None:
        is_bare = across.evidence == Evidence.COUNTED and not grid.is_text.any()
        if is_bare:
            raise _either_way(grid)
        return None if across.evidence == Evidence.DOUBTFUL else "rows"
    if (
        down.title is not None
        and down.title < across.position
        and across.evidence < Evidence.CERTAIN
    ):
        return "columns"
    if down.title is not None and (down.position == 0 or not has_names):
        # Titles head columns more often than they open rows.
        return "rows" if across.evidence > down.evidence else "columns"
    if has_names and (across.evidence > Evidence.COUNTED or down.evidence <= Evidence.COUNTED):
        if down.evidence >= Evidence.REGULAR > across.evidence:
            return _if_numbered(grid, titles[down.position], down)
        return "rows"
    could_be_names = (down.evidence, across.evidence) == (Evidence.LIKELY, Evidence.LABELLED)
    if down.evidence == across.evidence or could_be_names:
        raise _either_way(grid)
    return "rows" if across.evidence > down.evidence else "columns"


def _if_numbered(grid: Grid, title: str, down: Axis) -> str:
    """A column that is much like wavelengths, in a table whose header speaks of names."""
    if down.evidence == Evidence.CERTAIN and not ID_TITLE.fullmatch(title):
        return "columns"
    raise _either_way(grid)


def _by_titles(grid: Grid) -> str:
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


def _either_way(grid: Grid) -> ValueError:
    said = f"{grid.file} could hold a spectrum in each row or in each column."
    rows = Message("Say which, with $orientation or", orientation="rows")
    return ValueError(Message(said, rows, Message("$orientation.", orientation="columns")))


def _doubt(grid: Grid, kind: str, number: int) -> ValueError:
    said = f"{kind.title()} {number} of {grid.file} could hold wavelengths or a spectrum."
    how = "$wavelengths_from and $orientation" if kind == "line" else "$wavelengths_from"
    fix = Message(f"Say which, with {how}, or with", wavelengths_from=number, orientation="rows")
    return ValueError(Message(said, fix, _NO_WAVELENGTHS))
