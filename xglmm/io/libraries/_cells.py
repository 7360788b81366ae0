"""Text becomes rows of cells, and cells become numbers, however the file was saved."""

import csv
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from xglmm.io.libraries._files import MAX_BYTES, File

SPACES = " "
_DELIMITERS = ("\t", ";", "|", ",", SPACES)
_NUMBER = re.compile(
    r"[-+−]?(?:(?:\d{1,3}(?:[.,'’ \xa0\u202f]\d{3})+|\d+)(?:[.,]\d*)?|[.,]\d+)"
    r"(?:[ed][-+−]?\d+)?\s?%?|[-+]?inf(?:inity)?",
    re.IGNORECASE,
)
_MISSING = re.compile(r"|[-+]?nan|#?n/?a|<na>|null|none|[-–—?.]|--+|\*+", re.IGNORECASE)
_PLAIN = str.maketrans("−dD", "-ee", "'’ \xa0\u202f%")
# A number whose one mark may be decimal or may group thousands.
_GROUPED = re.compile(r"[-+−]?[1-9]\d{0,2}([.,])\d{3}")
_WORD = re.compile(r'"([^"]*)"|(\S+(?: [(\[][^\s]*[)\]])?)')
# The last lines, which show the delimiter. A judgement: enough to outvote a note at the foot.
_SAMPLED_LINES = 20


class Row(NamedTuple):
    line: int
    cells: list[str]
    # The cells before they were tidied.
    typed: Sequence[object] = ()

    @property
    def extent(self) -> int:
        """The number of cells up to the last that is filled."""
        return next((n for n in range(len(self.cells), 0, -1) if self.cells[n - 1]), 0)


@dataclass(frozen=True)
class Sheet:
    """The rows of a file that are not empty, and the marks that it is written with."""

    file: File
    rows: list[Row]
    delimiter: str
    thousands: str

    def number(self, cell: str) -> float:
        """The value of a cell; NaN unless it is a number."""
        if self.thousands != "." and "_" not in cell:
            try:
                return float(cell)
            except ValueError:
                pass
        if not is_number(cell):
            return np.nan
        text = cell.translate(_PLAIN)
        if "," in text and "." in text:
            text = text.replace(min(",.", key=text.rindex), "")
        elif self.thousands and self.thousands in text:
            text = re.sub(rf"(?<=\d)[{self.thousands}](?=\d{{3}}(?!\d))", "", text)
        try:
            return float(text.replace(",", ".")) / (100 if cell.endswith("%") else 1)
        except ValueError:
            return np.nan

    def numbers(self, rows: Sequence[Row], columns: Sequence[int]) -> NDArray[np.float64]:
        """A block of cells, each of which must be a number or say that it is missing."""
        values = np.array([[self.number(row.cells[n]) for n in columns] for row in rows])
        values = values.reshape(len(rows), len(columns))
        for row, column in np.argwhere(np.isnan(values)):
            if not is_missing(cell := rows[row].cells[columns[column]]):
                raise self.not_a_number(cell, rows[row].line, columns[column] + 1)
        return values

    def not_a_number(self, cell: str, line: int, column: int) -> ValueError:
        return ValueError(
            f"Line {line} of {self.file} has {cell[:60]!r} in column {column}, where a number "
            "belongs. Correct it or leave it empty."
        )

    def require_width(self, rows: Iterable[Row], width: int) -> None:
        for row in rows:
            if not row.extent <= width <= len(row.cells):
                raise ValueError(
                    f"Line {row.line} of {self.file} has {row.extent} cells where {width} are "
                    "expected. Look for a line cut short, or a separator inside a name or number."
                )

    def require_whole_last_number(self) -> None:
        """In a file that an instrument wrote, a last number with fewer decimals was cut short."""
        if not self.rows or self.rows[-1].line < len(self.file.lines):
            return
        *others, last = (len(re.sub(r"^[^.,]*", "", row.cells[-1])) for row in self.rows)
        if not others or last < min(others):
            raise ValueError(f"{self.file} is truncated in its last number. Copy it again.")

    def matrix(self, width: int) -> NDArray[np.float64]:
        """The whole sheet, as numbers in `width` columns."""
        if not self.rows:
            raise ValueError(f"{self.file} ends before its values begin. Copy it again.")
        self.require_width(self.rows, width)
        return self.numbers(self.rows, range(width))


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(cell) is not None


def is_value(cell: str) -> bool:
    return is_number(cell) or is_missing(cell)


def sheet_of_values(file: File, rows: Sequence[Sequence[object]]) -> Sheet:
    """The sheet of a file whose cells have types, as those of a workbook have."""
    filled = {line: row for line, row in enumerate(rows, 1) if row.count(None) < len(row)}
    width = max(map(len, filled.values()), default=0)
    if 8 * width * len(filled) > MAX_BYTES:
        raise file.too_large()
    texts = [
        Row(line, [*map(_as_text, row), *[""] * (width - len(row))], row)
        for line, row in filled.items()
    ]
    texts = [row for row in texts if row.extent]
    return Sheet(file, texts, "", _thousands_mark(file, texts, ""))


def _as_text(value: object) -> str:
    text = "" if value is None else " ".join(unicodedata.normalize("NFC", str(value)).split())
    text = _with_narrow_points(text)
    # With a fourth decimal, the point of a true number cannot be taken to group thousands.
    return (
        f"{text}0" if isinstance(value, float) and text[-4:-3] == "." and "e" not in text else text
    )


def _with_narrow_points(text: str) -> str:
    """An East Asian keyboard types a wide point between its wide digits."""
    return re.sub(r"(?<=\d)．(?=\d)", ".", text) if "．" in text else text


def read_sheet(
    file: File,
    start: int = 0,
    delimiter: str | None = None,
    *,
    stop: int | None = None,
    verbatim: bool = False,
) -> Sheet:
    """Split the file's lines from `start` to `stop`. The delimiter is found unless it is given.

    Unless `verbatim`, comments are left out and the spaces in a cell are tidied.
    """
    lines = file.lines[start:stop] if verbatim else _without_comments(file.lines[start:stop])
    lines = list(map(_with_narrow_points, lines))
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?', lines[0])):
        delimiter, lines[0] = declared[1], ""
    delimiter = delimiter or _find_delimiter(lines)
    try:
        rows = [row for row in _split(lines, delimiter, start, verbatim) if row.extent]
    except csv.Error as error:
        raise ValueError(f"{file} is not a table ({error}). Look for an unclosed quote.") from None
    return Sheet(file, rows, delimiter, _thousands_mark(file, rows, delimiter))


def ways_to_split(file: File, count: int) -> dict[str, list[Row]]:
    """The first `count` lines by each delimiter, for a reader that knows titles to choose by."""
    lines = [line[:10_000] for line in _without_comments(file.lines[:count])]
    return {
        mark: [row for line in lines for row in _split([line], mark) if row.extent]
        for mark in _DELIMITERS
    }


def _without_comments(lines: list[str]) -> list[str]:
    """Blank the comments, except above the table, where NumPy writes the header as one."""
    first = next((n for n, line in enumerate(lines) if line.strip()[:1] not in "#"), len(lines))
    return [re.sub(r"^\s*#+ *", "", line) for line in lines[:first]] + [
        "" if line.lstrip().startswith("# ") else line for line in lines[first:]
    ]


def _split(
    lines: Iterable[str], delimiter: str, start: int = 0, verbatim: bool = False
) -> Iterable[Row]:
    if delimiter == SPACES:
        for number, line in enumerate(lines, start + 1):
            yield Row(number, [quoted or bare for quoted, bare in _WORD.findall(line)])
        return
    ended = (line + "\n" for line in lines)
    reader = csv.reader(ended, delimiter=delimiter, skipinitialspace=True)
    for cells in reader:
        tidied = cells if verbatim else [" ".join(cell.split()) for cell in cells]
        yield Row(start + reader.line_num, tidied, cells)


def _find_delimiter(lines: list[str]) -> str:
    """The first delimiter that splits the lines into about as many numbers as any does."""
    sample = [line[:10_000] for line in lines if re.search(r"\d", line)][-_SAMPLED_LINES:]
    # The space in a title like "450 nm" must not count as a delimiter.
    sample = [re.sub(r"(?<=\d) (?=\(?[nuµμ]m\b)", "", line) for line in sample]
    scores = {}
    for delimiter in _DELIMITERS:
        cells = [cell for line in sample for row in _split([line], delimiter) for cell in row.cells]
        unsplit = [c for c in cells if re.fullmatch(r"[-+\d.,]+([\s;|]+[-+\d.,]+)+", c)]
        scores[delimiter] = sum(map(is_number, cells)) - sum(not is_number(c) for c in unsplit)
    present = [mark for mark in _DELIMITERS if any(mark in line.strip() for line in sample)]
    good = (mark for mark in present if scores[mark] > 0.6 * max(scores.values()))
    return next(good, SPACES)


def _thousands_mark(file: File, rows: list[Row], delimiter: str) -> str:
    """Which of "." and "," groups thousands in this file; "" if neither does."""
    other = {".": ",", ",": "."}
    if file.reading.decimal:
        return other[file.reading.decimal]
    decimal: set[str] = set()
    grouped: dict[str, tuple[int, str]] = {}
    for row in rows:
        # Skip a row whose marks are all known to be decimal already.
        text = "".join(row.cells)
        if not any(mark in text for mark in other.keys() - decimal):
            continue
        for cell in filter(is_number, row.cells):
            marks = re.findall("[.,]", cell)
            if _GROUPED.fullmatch(cell):
                grouped.setdefault(marks[0], (row.line, cell))
            elif marks:
                # Only a mark that groups thousands comes twice.
                decimal.add(marks[-1] if marks.count(marks[-1]) == 1 else other[marks[-1]])
    if decimal:
        mark = other[decimal.pop()]
        # A header of wavelengths may keep its points above values with commas.
        return "" if decimal else mark
    # A semicolon is the separator of countries that write 1.234 for 1234.
    doubtful = grouped.get(",") or (grouped.get(".") if delimiter == ";" else None)
    if doubtful:
        file.doubt_mark(*doubtful)
    return ""
