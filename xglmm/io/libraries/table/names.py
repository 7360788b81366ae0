"""Which row or column names the spectra. Equal names are one class, so a wrong choice merges."""

import re
from collections.abc import Mapping, Sequence

from xglmm._messages import Message, listed
from xglmm.io.libraries._cells import SPACES, is_number
from xglmm.io.libraries.table.grid import Grid
from xglmm.io.libraries.table.titles import ID_TITLE, KIND_TITLE, UNIT_TITLE
from xglmm.library.titles import CIRCUMSTANCE, NAME_TITLE, QUANTITY

# The title and the cells of each row or column that describes the spectra, by its position.
Candidates = Mapping[int, tuple[str, Sequence[str]]]

# Words for a class that are trusted when no other column could name the spectra.
_KIND_OF_THING = re.compile(
    r"|.*(class|klass|clase|cover|type|typ|categor|kind|species|mineral|group|target|name|surface)"
    r".*|nom(bre|e)?|lc|lulc|em|roi|crop|tipo|art",
    re.IGNORECASE,
)


def choose_names(grid: Grid, candidates: Candidates) -> int | None:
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


def says_nothing(cells: Sequence[str]) -> bool:
    """Whether these are empty, or only say what was measured or in what unit."""
    is_one_text = len(set(cells)) == 1
    return is_one_text and (cells[0] in ("", "-", "%") or is_quantity(cells[0]))


def is_quantity(title: str) -> bool:
    return QUANTITY.fullmatch(title) is not None


def header_above(grid: Grid, body: Sequence[int]) -> int | None:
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
