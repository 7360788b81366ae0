"""When plots were visited, and which of a result's dates each goes with."""

import re
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xglmm._messages import listed, warn
from xglmm._wording import counted
from xglmm.io.libraries._cells import is_missing
from xglmm.io.records import Records, texts
from xglmm.io.titles import plain, words

# A judgement: a plot goes with the nearest date within a month, before the ground changes.
MOST_DAYS = 31
_TITLES = ("date", "datetime", "time", "timestamp")
# A GIS adds the dates on which a record was made and changed.
_OF_THE_RECORD = re.compile("edit|creat|modif|updat|upload|ent(er|ry)|export|process")
_DAY_AND_MONTH = re.compile(r"^(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)\b")
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d.*|(?!(19|20)\d\d$)\d{1,4}|0?\.\d+")
# Excel counts days from here, and has needed five digits since 1927.
_EXCEL_ZERO, _EXCEL_DAY = pd.Timestamp("1899-12-30"), re.compile(r"\d{5}(\.\d+)?")


class Dates(NamedTuple):
    """In days since 1970, with NaN for none."""

    days: np.ndarray
    # How far from each a date may be, and still go with it.
    reach: float = MOST_DAYS

    def alike(self, times: np.ndarray) -> np.ndarray:
        """`times` without their hours, if these have none: an afternoon is not the next day."""
        return times if np.any(self.days % 1 > 0) else np.floor(times)

    def nearest(self, times: np.ndarray) -> np.ndarray:
        """The position of each among `times`, or -1 if none is within reach."""
        gaps = np.nan_to_num(abs(self.days[:, None] - self.alike(times)), nan=np.inf)
        return np.where(gaps.min(axis=1) <= self.reach, gaps.argmin(axis=1), -1)


def is_date_title(title: object) -> bool:
    return plain(title) in (*_TITLES, "year", "month", "day") or "date" in words(title)


def time_of(array: xr.DataArray) -> xr.DataArray | None:
    """The coordinate that dates a map, its slices or separate samples, in days since 1970."""
    names = sorted(array.coords, key=lambda n: (n not in array.dims, plain(n) not in _TITLES))
    # A composite's label is one end of its period.
    for name in sorted(names, key=lambda name: name != "period_middle"):
        coord = array.coords[name].variable
        if isinstance(index := array.indexes.get(name), pd.DatetimeIndex):
            coord = xr.Variable(coord.dims, index.tz_localize(None))
        is_text = coord.dtype.kind in "OUT" and is_date_title(name)
        if (is_text or coord.dtype.kind == "M") and not {"y", "x"} & set(coord.dims):
            readings = _readings(texts(pd.Series(coord.values.ravel())))
            if len(readings) == 1 and not np.isnan(readings[0]).all():
                return xr.DataArray(readings[0].reshape(coord.shape), dims=coord.dims, name=name)
    return None


def dates_of(table: Records, times: np.ndarray | None) -> Dates | None:
    """Those of the rows. The result's `times` show whether 3/10/2022 is in March or October."""
    title, cells = _cells(table)
    readings = _readings(cells)
    if np.isnan(readings[0]).all():
        if times is not None and any(cells):
            warn(f"The column {title!r} has no dates such as 2024-06-30, and is not used.")
        return None
    # A year alone is read as its middle.
    is_year = all(re.fullmatch(r"\d{4}|", cell) for cell in cells)
    found = [Dates(days, 366 / 2 if is_year else MOST_DAYS) for days in readings]
    if times is None:
        return found[0]
    for row in np.flatnonzero(np.isnan(readings[0])).tolist():
        if cells[row]:
            raise ValueError(
                f"{table.place(row)} has {cells[row][:60]!r} in the column {title!r}, where a date "
                "such as 2024-06-30 belongs. Correct it or leave it empty."
            )
    times = np.unique(times)
    slices = [dates.nearest(times) for dates in found]
    best = int(np.argmax([np.sum(one >= 0) for one in slices]))
    if not np.array_equal(slices[0], slices[-1]):
        warn(
            f"The dates in {table.name} may have the day or the month first, and are read with the "
            f"{('day', 'month')[best]} first. Write them as 2024-06-30 to be sure."
        )
    if is_year and len(times) > len(np.unique(times // 365.25)):
        warn(
            f"The plots of {table.name} have only a year, and go with the date nearest its middle."
        )
    return found[best]


def leave_out(is_far: np.ndarray, noun: str, dates: Dates, times: np.ndarray) -> None:
    """Say that these go with none of the `times`."""
    if is_far.all():
        ours, theirs = (
            listed(np.unique(days[~np.isnan(days)].astype(int)).astype("M8[D]"), 4)
            for days in (dates.days, times)
        )
        raise ValueError(
            f"No {noun} of the reference is within {dates.reach:g} days of the result. It has "
            f"{ours}, and the result {theirs}. To compare them all the same, drop its dates."
        )
    if is_far.any():
        said = f"without a date within {dates.reach:g} days of the result's"
        warn(f"The reference has {counted(int(is_far.sum()), noun)} {said}, left out.")


def _cells(table: Records) -> tuple[str, list[str]]:
    """The title and the cells of the likeliest column of dates."""
    others = [
        str(title)
        for title, column in table.frame.items()
        if ("date" in words(title) or column.dtype.kind == "M")
        and not _OF_THE_RECORD.search(plain(title))
    ]

    def cells_of(title: str) -> list[str]:
        return ["" if is_missing(cell) else cell for cell in texts(table.column(title))]

    for title in table.titled(*_TITLES) + others:
        cells = [cell for cell in cells_of(title) if cell]
        if 2 * sum(map(bool, map(_TIME_OF_DAY.fullmatch, cells))) < len(cells):
            return title, cells_of(title)
    parts = table.titled("year", "month", "day") if table.titled("year") else []
    middle = ["15"] * (len(parts) == 2)
    rows = zip(*map(cells_of, parts), strict=True)
    return "year", ["-".join([*row, *middle]) if all(row) else "" for row in rows]


def _readings(cells: list[str]) -> list[np.ndarray]:
    """With the day first or the month first, whichever reads more; both if that is in doubt."""
    which, distinct = pd.factorize(pd.Series(cells, dtype=object))
    # Nobody writes the month first with points.
    is_dotted = any((found := _DAY_AND_MONTH.match(cell)) and found[2] == "." for cell in distinct)
    day, month = (np.array([_days(c, first) for c in distinct])[which] for first in (1, 3))
    lead = np.isnan(month).sum() - np.isnan(day).sum()
    if lead > 0 or is_dotted or np.array_equal(day, month, equal_nan=True):
        return [day]
    return [month] if lead else [day, month]


def _days(cell: str, day: int) -> float:
    """`day` is the group of `_DAY_AND_MONTH` that is taken for the day."""
    try:
        if found := _DAY_AND_MONTH.match(cell):
            year = "%Y" if len(found[4]) == 4 else "%y"
            date = pd.to_datetime(
                f"{found[4]} {found[4 - day]} {found[day]}", format=f"{year} %m %d"
            )
        elif _EXCEL_DAY.fullmatch(cell):
            date = _EXCEL_ZERO + pd.Timedelta(days=float(cell))
        else:
            with warnings.catch_warnings(action="ignore"):  # of time zones, which matter little
                date = pd.Timestamp(f"{cell}-07-02" if re.fullmatch(r"\d{4}", cell) else cell)
        return date.timestamp() / 86_400 if date.year > 1 else np.nan  # the year 1 stands for none
    except (ValueError, OverflowError):
        return np.nan
