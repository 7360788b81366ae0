"""Where each part of a table is, and which row or column names its spectra.

Equal names are one class, so a wrong choice of names merges spectra.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from xglmm._messages import Message, listed
from xglmm.io.libraries._cells import SPACES, is_number
from xglmm.io.libraries._files import Place
from xglmm.io.libraries.table.grid import ID_TITLE, KIND_TITLE, UNIT_TITLE, CellGrid
from xglmm.library.titles import (
    CIRCUMSTANCE,
    GOOD_BAND_TITLE,
    NAME_TITLE,
    QUANTITY,
    WIDTH_NAME,
    uncertainties,
)

_ORIENTATIONS = {
    "columns": "a spectrum in each column",
    "rows": "a spectrum in each row",
    "long": "a value in each row",
}

# The title and the cells of each row or column that describes the spectra, by its position.
Candidates = Mapping[int, tuple[str, Sequence[str]]]

# Words for a class that are trusted when no other column could name the spectra.
_KIND_OF_THING = re.compile(
    r"|.*(class|klass|clase|cover|type|typ|categor|kind|species|mineral|group|target|name|surface)"
    r".*|nom(bre|e)?|lc|lulc|em|roi|crop|tipo|art",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class TableLayout:
    """Positions in a grid. None is a part that the table lacks.

    With a spectrum in each column, `spectra` and the parts listed with them are columns, and
    `bands` and theirs are rows; with one in each row, the reverse. In a long table `bands` are the
    rows, `spectra` is the one column of values, and every other part is a column.
    """

    orientation: str
    # The row that has the titles of the columns.
    header: int | None

    spectra: Sequence[int]
    # The wavelengths, or else the bands' labels or numbers.
    axis: int | None

    bands: Sequence[int]
    names: int | None
    metadata: Mapping[str, int] = field(default_factory=dict)

    # These are columns if the spectra are, and otherwise rows.
    labels: int | None = None
    widths: int | None = None
    good_bands: int | None = None
    uncertainties: Sequence[int] = ()
    ignored: Sequence[int] = ()

    # The columns that tell the spectra of a long table apart.
    keys: Sequence[int] = ()

    def without_other_series(self, grid: CellGrid, titles: Sequence[str]) -> "TableLayout":
        """Move out of `spectra` those that their `titles` show to be something else."""
        layout, kept = self, {}
        for position, title in zip(self.spectra, titles, strict=True):
            if WIDTH_NAME.fullmatch(title):
                layout = replace(layout, widths=position)
            elif GOOD_BAND_TITLE.fullmatch(title):
                layout = replace(layout, good_bands=position)
            elif title.lower() in ("wavelength", "wavelengths"):
                layout = replace(layout, axis=position, labels=self.axis)
            else:
                kept[position] = title
        # Samples, and columns that the user chose, are never taken for uncertainties.
        is_chosen = (
            grid.stated.keeps_apart if self.orientation == "rows" else grid.stated.values_from
        )
        positions = list(kept)
        spreads = [] if is_chosen else [positions[n] for n in uncertainties(list(kept.values()))]
        spectra = sorted(kept.keys() - set(spreads))
        return replace(layout, spectra=spectra, uncertainties=spreads)

    def in_words(self, grid: CellGrid) -> list[tuple[str, str]]:
        """Each part under the name of the argument that states it."""
        by_rows = self.orientation == "rows"
        names_are_a_row = self.orientation == "columns"

        def told(positions: Sequence[int | None], are_rows: bool) -> str:
            found = [position for position in positions if position is not None]
            return _lines(grid, found) if are_rows else _columns(grid, found, self.header)

        rows = [
            ("orientation", f"{self.orientation}: {_ORIENTATIONS[self.orientation]}"),
            ("wavelengths from", told([self.axis], by_rows)),
            ("names from", told([self.names], names_are_a_row)),
            ("values from", told(self.bands if by_rows else self.spectra, False)),
        ]
        if self.keys:
            rows.append(("told apart by", told(self.keys, False)))
        if left_out := sorted([*self.uncertainties, *self.ignored]):
            rows.append(("skipped", told(left_out, by_rows)))
        return rows


def is_none(place: Place | None) -> bool:
    """Whether the user states that the table lacks this part."""
    return isinstance(place, str) and place.lower() == "none"


def _lines(grid: CellGrid, rows: list[int]) -> str:
    return _runs("line", [grid.rows[row].line for row in rows])


def _columns(grid: CellGrid, columns: list[int], header: int | None) -> str:
    text = _runs("column", sorted(grid.column_numbers[column] for column in columns))
    titles = [] if header is None else [title[:40] for title in grid.cells[header, columns]]
    return f"{text}: {listed(titles, 4)}" if any(titles) else text


def _runs(noun: str, numbers: list[int]) -> str:
    """Such as "columns 2, 5 to 9"."""
    present = set(numbers)
    firsts = [number for number in numbers if number - 1 not in present]
    lasts = [number for number in numbers if number + 1 not in present]
    runs = [f"{a} to {b}" if a < b else str(a) for a, b in zip(firsts, lasts, strict=True)]
    shown = ", ".join(runs[:8]) + "…" * (len(runs) > 8)
    return f"{noun}{'s' * (len(numbers) > 1)} {shown}" if numbers else "none"


def choose_names(grid: CellGrid, candidates: Candidates) -> int | None:
    """The candidate that is titled as names are, or else one that tells all the spectra apart."""
    titles = {at: title for at, (title, cells) in candidates.items() if not says_nothing(cells)}
    texts = [at for at in titles if not all(map(is_number, filter(None, candidates[at][1])))]
    own = [at for at in texts if not CIRCUMSTANCE.fullmatch(titles[at])]
    unique = [at for at in [*own, *texts] if len(set(cells := candidates[at][1])) == len(cells)]
    is_sole = len(texts) == 1 == len(candidates)
    preferences = (
        (at for at in titles if NAME_TITLE.fullmatch(titles[at])),
        (at for at in texts if ID_TITLE.fullmatch(titles[at])),
        (at for at in texts if KIND_TITLE.fullmatch(titles[at])),
        (at for at in own if is_sole and _KIND_OF_THING.fullmatch(titles[at])),
        unique,
        (at for at in titles if ID_TITLE.fullmatch(titles[at])),
        (at for at in titles if KIND_TITLE.fullmatch(titles[at])),
    )
    chosen = next((at for positions in preferences for at in positions), None)
    if chosen is None and is_sole and own and not grid.stated.keeps_apart:
        title, cells = candidates[own[0]]
        shared = listed(dict.fromkeys(cells), 4)
        said = f"{title!r} in {grid.file} has the same text for several spectra: {shared}."
        merge = Message("If these are classes, say $names_from;", names_from=title)
        keep = Message("to keep the spectra apart, say $names_from.", names_from="none")
        raise ValueError(Message(said, merge, keep))
    return chosen


def column_of_names(grid: CellGrid, candidates: Candidates) -> int | None:
    """The one that the user states, or else the best of the `candidates`."""
    if (place := grid.stated.names_from) is None:
        return choose_names(grid, candidates)
    return None if is_none(place) else grid.column_at(place, "names_from")


def says_nothing(cells: Sequence[str]) -> bool:
    """Whether these are empty, or only say what was measured or in what unit."""
    is_one_text = len(set(cells)) == 1
    return is_one_text and (cells[0] in ("", "-", "%") or is_quantity(cells[0]))


def is_quantity(title: str) -> bool:
    return QUANTITY.fullmatch(title) is not None


def header_above(grid: CellGrid, body: Sequence[int]) -> int | None:
    """The row of titles: of those that fit the body, the nearest that is most like one."""
    width = grid.width_of(body)
    above = [row for row in range(body[0]) if 2 * grid.rows[row].extent > grid.width]
    fitting = [row for row in above if grid.fits(row, width)]
    worded = [
        row
        for row in fitting
        if grid.rows[row].extent == width and not UNIT_TITLE.fullmatch(grid.cells[row, 0])
        if 2 * grid.is_text[row, 1:].sum() >= width - 1 and grid.is_text[row].any()
        if set(grid.cells[row, 1:width]) != {"%"}
    ]
    named = [row for row in worded if NAME_TITLE.fullmatch(grid.cells[row, 0])]
    distinct = [row for row in worded if len(set(grid.cells[row, :width])) == width]
    if fitting:
        return (named or distinct or worded or fitting[:1])[-1]
    # A row of several cells that does not fit is a fault; words apart by spaces are only a title.
    is_fault = body[0] > 0 and grid.rows[body[0] - 1].extent > 1 and grid.sheet.delimiter != SPACES
    return body[0] - 1 if is_fault else None
