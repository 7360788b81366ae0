"""Which of a result's separate samples each row of a table is about."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyproj
import xarray as xr
from scipy.spatial import KDTree

from xglmm._messages import listed, warn
from xglmm._wording import counted
from xglmm.io.records import Records, texts
from xglmm.io.titles import plain, words
from xglmm.io.truth.dates import MOST_DAYS, dates_of, is_date_title, leave_out, time_of

_ID_WORD = re.compile(
    r"(\w*id|plot|site|sample|station|point|name|code|no|nr|number|index|unnamed)"
)
# A judgement, in metres: a phone's fix under trees, or a plot's way to its pixel's centre.
_SAME_PLACE = 50


class _Key(NamedTuple):
    """A number for each row and each sample, the same for those that belong together."""

    title: str
    rows: np.ndarray
    samples: np.ndarray
    # 0 for a label, 1 for a place, and 2 for what may only count the rows.
    doubt: int


def is_id_title(title: str) -> bool:
    return not title or any(map(_ID_WORD.fullmatch, words(title)))


def pair(table: Records, grid: xr.DataArray, used: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """Flat positions of samples, and the row of each. The columns `used` identify nothing."""
    samples = _samples(grid)
    time = time_of(grid)
    times = None if time is None else _flat(time.variable, grid)
    dates = None if times is None else dates_of(table, times)
    apart = [*used, *(table.axes or ()), _geometry(table)]
    labels = [(str(title), column) for title, column in table.frame.items() if title not in apart]
    coords = samples.frame.drop(columns=[] if time is None else [time.name])
    keys = [*_by_label(labels, coords, grid), *_by_place(table, samples, grid)]
    keys.sort(key=lambda key: (key.doubt, -len(np.intersect1d(key.rows, key.samples))))
    ours, theirs = np.zeros(len(table.frame), int), np.zeros(grid.size, int)
    taken: list[str] = []
    for key in keys:
        is_open = pd.DataFrame({0: theirs, 1: times if dates and taken else 0}).duplicated().any()
        joined = _joined(ours, theirs, key.rows, key.samples)
        tells_more = len(set(joined[1])) > len(set(theirs)) and (is_open or not key.doubt)
        if tells_more or not taken:
            (ours, theirs), taken = joined, [*taken, key.title]
    if (strangers := ~np.isin(ours, theirs)).any():
        warn(_left_out(table, strangers, f"for which no sample has the same {listed(taken)}"))

    # Samples that merely have dates are not told apart by them, as a survey takes days.
    along_time = time is not None and time.name in grid.dims
    if not taken and not (dates and along_time):
        ours, theirs = _in_order(table, labels, samples, grid)
    if dates and times is not None:
        times, nearest = dates.alike(times), np.full(len(ours), np.nan)
        members = pd.Series(theirs).groupby(theirs).indices
        for code, rows in pd.Series(ours).groupby(ours).indices.items():
            if code in members:
                at = dates._replace(days=dates.days[rows]).nearest(own := times[members[code]])
                nearest[rows] = np.where(at < 0, np.nan, own[at])
        leave_out(np.isnan(nearest[~strangers]), "plot", dates, times)
        ours, theirs = _joined(ours, theirs, np.nan_to_num(nearest, nan=np.inf), times)
    ours, theirs = _without_repeats(table, ours, theirs)
    pairs = pd.DataFrame({"key": ours}).reset_index(names="row")
    pairs = pairs.merge(pd.DataFrame({"key": theirs}).reset_index(names="sample"))
    rows, found = pairs["row"].to_numpy(), pairs["sample"].to_numpy()
    _require_one_thing(table, rows, found, grid, times)
    for key in keys:
        if not key.doubt and (differs := key.rows[rows] != key.samples[found]).any():
            warn(
                f"The rows of {table.name} are paired with the samples by {listed(taken)}, but "
                f"{key.title!r} then differs in {differs.sum()} of them. Check both columns."
            )
    return found, rows


def _flat(variable: xr.Variable, grid: xr.DataArray) -> np.ndarray:
    return variable.to_base_variable().set_dims(dict(grid.sizes)).values.ravel()


def _samples(grid: xr.DataArray) -> Records:
    columns = {
        str(name): _flat(coord.variable, grid)
        for name, coord in grid.coords.items()
        if coord.ndim or not ({"crs_wkt", "GeoTransform"} & coord.attrs.keys())
    }
    return Records(pd.DataFrame(columns, index=range(grid.size)), "the result")


def _geometry(table: Records) -> str | None:
    return getattr(table.frame, "active_geometry_name", None)


def _joined(*pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One number for each combination, from the rows' and the samples' values in turn."""
    both = [np.concatenate(pairs[n : n + 2]) for n in range(0, len(pairs), 2)]
    codes = pd.DataFrame(dict(enumerate(both))).groupby([*range(len(both))], dropna=False).ngroup()
    return codes.to_numpy()[: len(pairs[0])], codes.to_numpy()[len(pairs[0]) :]


def _counts(column: pd.Series, start: int | None = None) -> bool:
    """Whether it runs 0, 1, 2 or 1, 2, 3."""
    starts = (0, 1) if start is None else (start,)
    cells = texts(column)
    return any(all(cell == str(n) for n, cell in enumerate(cells, first)) for first in starts)


def _spelt_alike(column: pd.Series) -> np.ndarray:
    """Whatever the case, the spacing and the leading zeros, unless these tell its labels apart."""
    cells = texts(column)
    loose = [
        re.sub(r"(?<![\d.])0+(?=\d)|(?<!\d)[ _-]|[ _-](?!\d)", "", c.casefold()) for c in cells
    ]
    return np.array(loose if len(set(loose)) == len(set(cells)) else cells, object)


def _by_label(
    labels: list[tuple[str, pd.Series]], coords: pd.DataFrame, grid: xr.DataArray
) -> Iterator[_Key]:
    spelt = [(title, column, _spelt_alike(column)) for title, column in labels]
    for name, coord in coords.items():
        theirs = _spelt_alike(coord)
        known = set(theirs) - {""}
        for title, column, ours in spelt:
            given = set(ours) - {""}
            shared, (fewer, more) = len(given & known), sorted([len(given), len(known)])
            is_named, is_unique = plain(title) == plain(name), len(given) == len(ours)
            if _counts(coord, 0) and name in grid.dims:
                # pandas' own numbers, which a count from 1 would nearly match.
                is_key = (is_named or not title) and given <= known
            elif is_named:
                is_key = is_id_title(title) or 2 * shared >= fewer
            elif all(label.isdecimal() for label in given & known):
                # Small numbers match by chance.
                is_key = shared == fewer and (is_id_title(title) or (is_unique and shared == more))
            else:
                is_key = 2 * shared >= fewer and (is_id_title(title) or is_unique)
            if is_key and shared:
                is_count = not title or (_counts(column) and (_counts(coord) or not is_named))
                # A blank is the label of no sample.
                codes = _joined(np.where(ours == "", " ", ours), theirs)
                yield _Key(title or "index", *codes, 2 * is_count)
            elif is_named and name in grid.dims:
                strangers = listed(np.array(texts(column))[~np.isin(ours, theirs)], 5)
                raise ValueError(f"The reference has rows for {strangers}, which are no samples.")


def _by_place(table: Records, samples: Records, grid: xr.DataArray) -> Iterator[_Key]:
    declared = (coord.attrs.get("crs_wkt") for coord in grid.coords.values())
    crs = next(filter(None, declared), None)
    ours, theirs = _places(table, crs), _places(samples, crs)
    if ours is None or theirs is None:
        return
    if ours.shape[1] != theirs.shape[1]:
        # The side that has no CRS is most likely in the other's.
        crs = getattr(table.frame, "crs", None) if _geometry(table) else None
        if not crs or (theirs := _places(samples, crs)) is None:
            return
    places, sites = np.unique(np.nan_to_num(theirs, nan=-1e30), axis=0, return_inverse=True)
    gaps, nearest = KDTree(places).query(np.nan_to_num(ours, nan=1e30))
    # A plot without a sample must not take its neighbour's. Visits to one plot differ a little.
    closest = pd.Series(gaps).groupby(nearest).transform("min").to_numpy()
    is_revisit = any(map(is_date_title, table.frame)) and len(places) < grid.size
    is_near = (gaps <= _SAME_PLACE) & (is_revisit | (gaps == closest))
    if 2 * is_near.sum() >= min(len(ours), len(places)):
        yield _Key("place", np.where(is_near, nearest, -1), sites.ravel(), 1)


def _places(table: Records, crs: object) -> np.ndarray | None:
    """In metres from the Earth's centre; as x and y if they have no CRS."""
    if _geometry(table):
        points = table.frame.representative_point()
        x, y, crs = points.x.to_numpy(), points.y.to_numpy(), points.crs or crs
    elif table.axes:
        x, y = map(table.numbers, table.axes[:2])
        crs = 4326 if table.axes[2] else crs
    else:
        return None
    if not crs:
        return np.c_[x, y]
    to_space = pyproj.Transformer.from_crs(crs, 4978, always_xy=True)
    found = np.transpose(to_space.transform(x, y, np.zeros(len(x))))
    return np.where(np.isfinite(found), found, np.nan)


def _in_order(
    table: Records, labels: list[tuple[str, pd.Series]], samples: Records, grid: xr.DataArray
) -> tuple[np.ndarray, np.ndarray]:
    if len(table.frame) != grid.size:
        raise ValueError(
            f"There are {len(table.frame)} rows in {table.name} for {grid.size} samples. Give a "
            "row for each, or a column of the samples' labels."
        )

    def identifies(title: object, column: pd.Series) -> bool:
        cells = set(texts(column))
        is_text = not all(re.fullmatch(r"[-+\d.,e%]*", cell) for cell in cells)
        is_label = is_id_title(str(title)) or (is_text and 2 * len(cells) > len(column))
        return len(cells) > 1 and is_label and not _counts(column, 0)

    found = [title or "index" for title, column in labels if identifies(title, column)]
    found += [str(name) for name, coord in samples.frame.items() if identifies(name, coord)]
    found += [*(table.axes or ())[:2], *(samples.axes or ())[:2], *filter(None, [_geometry(table)])]
    if found and grid.size > 1:
        warn(
            f"The rows of {table.name} are paired with the samples in their order, as nothing "
            f"matches {listed(dict.fromkeys(found))}. To be sure, give both the same labels."
        )
    return np.arange(grid.size), np.arange(grid.size)


def _without_repeats(
    table: Records, ours: np.ndarray, theirs: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Where both sides repeat a key, only their order is left to pair them, if they are as many."""
    rows, samples = (np.bincount(k, minlength=max(*ours, *theirs) + 1) for k in (ours, theirs))
    is_repeated = (rows > 1) & (samples > 1)
    if (in_order := (is_repeated & (rows == samples))[ours]).any():
        warn(
            f"{counted(int(in_order.sum()), 'row')} of {table.name} share their labels, and are "
            "paired with their samples in order. To be sure, give each a label of its own."
        )
    if (unequal := (is_repeated & (rows != samples))[ours]).any():
        warn(_left_out(table, unequal, "whose labels fit several samples"))
    turns = [pd.Series(k).groupby(k).cumcount().to_numpy() * is_repeated[k] for k in (ours, theirs)]
    return _joined(ours, theirs, np.where(unequal, -1, turns[0]), turns[1])


def _require_one_thing(
    table: Records,
    rows: np.ndarray,
    found: np.ndarray,
    grid: xr.DataArray,
    times: np.ndarray | None,
) -> None:
    """Several samples of one row are repeats, to be averaged, unless they are of other dates."""
    spans = pd.Series(0 if times is None else times[found], rows).groupby(level=0)
    is_mixed = (spans.max() - spans.min() > MOST_DAYS) | ((spans.size() > 1) & (grid.ndim > 1))
    if is_mixed.any():
        raise ValueError(
            f"{table.place(is_mixed.idxmax())} fits several samples along {listed(grid.dims)}. "
            "Select among them, as with .sel(time=...), or add a column that does, as of dates."
        )


def _left_out(table: Records, rows: np.ndarray, why: str) -> str:
    first = table.place(int(rows.argmax()))
    return f"Left out {counted(int(rows.sum()), 'row')} {why}. {first} is the first."
