"""Where each part of a table is."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from xglmm._messages import listed
from xglmm.io.libraries._files import Place
from xglmm.io.libraries.table.grid import Grid
from xglmm.library.titles import GOOD_BAND_TITLE, WIDTH_NAME, uncertainties

_ORIENTATIONS = {
    "columns": "a spectrum in each column",
    "rows": "a spectrum in each row",
    "long": "a value in each row",
}


@dataclass(frozen=True)
class Layout:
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

    # These lie as the spectra do.
    labels: int | None = None
    widths: int | None = None
    good_bands: int | None = None
    uncertainties: Sequence[int] = ()
    ignored: Sequence[int] = ()

    # The columns that tell the spectra of a long table apart.
    keys: Sequence[int] = ()

    def without_other_series(self, grid: Grid, titles: Sequence[str]) -> "Layout":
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
        # Samples have names of all kinds, and none of them may go missing.
        is_chosen = (
            grid.stated.keeps_apart if self.orientation == "rows" else grid.stated.values_from
        )
        positions = list(kept)
        spreads = [] if is_chosen else [positions[n] for n in uncertainties(list(kept.values()))]
        spectra = sorted(kept.keys() - set(spreads))
        return replace(layout, spectra=spectra, uncertainties=spreads)

    def in_words(self, grid: Grid) -> list[tuple[str, str]]:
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


def _lines(grid: Grid, rows: list[int]) -> str:
    return _runs("line", [grid.rows[row].line for row in rows])


def _columns(grid: Grid, columns: list[int], header: int | None) -> str:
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
