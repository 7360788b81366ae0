"""A stack of dates as composites, and as what changed. Both work a piece of ground at a time."""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from xglmm._arguments import number
from xglmm._messages import misuse
from xglmm.engine.tiling import Tiling, Window
from xglmm.engine.windows import Source, over_windows
from xglmm.kernels.breaks import FEWEST_DATES, find_breaks
from xglmm.kernels.medians import medians
from xglmm.kernels.screen import Flag
from xglmm.result.derived import any_result
from xglmm.result.variables import described

# Judgements, of memory against reading a chunk twice: a task's dates of its piece of ground, in
# bytes; and the fewest values of one date that are worth a task.
_PIECE_BYTES, _FEWEST_VALUES = 420 * 2**20, 2**18
# A series is held in bytes, of which the last value is a gap. They round far below any noise.
_STEPS, _GAP = 254, 255
_BATCH = 520  # a judgement: pixels whose series stay in cache


@dataclass(frozen=True)
class Series:
    """A result by rising date. Its arrays are (time, ..., rows, columns, endmember)."""

    result: xr.Dataset
    # The dimensions of the ground. Separate samples are made one row.
    ground: tuple[Hashable, ...]

    @classmethod
    def of(cls, result: xr.Dataset) -> "Series":
        result = any_result(result)
        dates = result.indexes.get("time") if "time" in result["abundances"].dims else None
        if not isinstance(dates, pd.DatetimeIndex) or dates.hasnans or not len(dates):
            raise ValueError(
                "This takes the result of a stack, with a date for each slice along `time`. Unmix "
                "the dates as one cube, or give the result such a coordinate."
            )
        result = result if dates.is_monotonic_increasing else result.sortby("time")
        ground = [dim for dim in result["abundances"].dims if dim not in ("time", "endmember")]
        return cls(result, tuple(sorted(ground, key=lambda dim: (dim == "x", dim == "y"))))

    @property
    def dates(self) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(self.result.indexes["time"]).tz_localize(None)

    def trusted(self, name: str, convert: Callable[..., np.ndarray]) -> da.Array:
        """A variable, as `convert` makes it of each block and of where that is not trusted."""
        values = self._arranged(self.result[name].variable).rechunk({-1: -1})
        flags: Any = 0
        if "quality" in self.result:
            flags = self._arranged(self.result["quality"].variable).rechunk(
                (*values.chunks[:-1], 1)
            )

        def converted(block: np.ndarray, quality: Any) -> np.ndarray:
            return convert(block, (quality > 0) & (quality != int(Flag.MISSING_BANDS)))

        return da.map_blocks(converted, values, flags, meta=converted(values._meta, 0))

    def _arranged(self, variable: xr.Variable) -> da.Array:
        dims = "time", *self.ground, "endmember"
        values = variable.set_dims([*variable.dims, *set(dims) - set(variable.dims)]).transpose(
            *dims
        )
        return values.chunk().data[:, *(None,) * (2 - len(self.ground))]

    def labelled(self, variables: dict[str, tuple[tuple[str, ...], da.Array]]) -> xr.Dataset:
        """Each is (time, ..., rows, columns, endmember), with those of these two that it names."""
        found = {}
        for name, (own, values) in variables.items():
            first, last = [d for d in own if d == "time"], [d for d in own if d != "time"]
            values = values[(slice(None),) * len(first) + (0,) * (2 - len(self.ground))]
            found[name] = described(name, xr.Variable((*first, *self.ground, *last), values))
        result = self.result.drop_dims({"time", "iteration"} & set(self.result.dims))
        result = result.drop_vars(found, errors="ignore")
        kept = {"endmembers": result["endmembers"].variable} if "endmembers" in result else {}
        for variable in found.values() if "spatial_ref" in result.coords else ():
            variable.attrs["grid_mapping"] = "spatial_ref"
        return xr.Dataset(found | kept, result.coords, result.attrs)


def _over_ground(
    name: str, function: Callable[..., np.ndarray], arrays: list[da.Array], count: int, depth: int
) -> da.Array:
    """`function` of each piece of ground, with all its dates.

    The `arrays` are (time, ..., rows, columns, layers), and it gets each as (time, pixel, layers).
    It gives float32 (`count`, pixel, `depth`), which is laid out as they are.
    """
    dates, *ground, layers = arrays[0].shape
    *_, rows, columns, _ = arrays[0].chunksize
    row_bytes = sum(array.dtype.itemsize for array in arrays) * dates * columns * layers
    rows *= max(1, _FEWEST_VALUES // (rows * columns * layers))
    rows = math.ceil(rows / math.ceil(rows * row_bytes / _PIECE_BYTES))
    # With the layers along the rows, a piece is copied as it lies in its chunks.
    flat = (da.moveaxis(array.reshape(dates, *ground[:-1], -1), 0, -1) for array in arrays)
    sources = [Source(array, (np.arange(dates),), array.dtype) for array in flat]
    tiling = Tiling((*ground[:-1], ground[-1] * layers), (rows, columns * layers))

    def on_piece(window: Window, *planes: np.ndarray) -> np.ndarray:
        found = function(*(each.reshape(dates, -1, layers) for each in planes))
        return found.reshape(count, *(1,) * len(window.index), window.shape[0], -1, depth)

    pieces = over_windows(name, on_piece, tiling, sources)
    chunks = count, *tiling.chunks[:-1], tuple(size // layers for size in tiling.chunks[-1]), depth
    meta = np.empty((0,) * len(chunks), np.float32)
    return pieces.map_blocks(np.asarray, new_axis=[0, len(chunks) - 1], chunks=chunks, meta=meta)


def composite(result: xr.Dataset, freq: str, fill: Any) -> xr.Dataset:
    series = Series.of(result)
    by_period: Any = pd.Series(np.arange(len(series.dates)), series.dates).resample(freq)
    periods = by_period.count()
    other_ends = periods.index.shift(1 if by_period.label == "left" else -1)
    labels = {
        "time": periods.index,
        "period_middle": ("time", periods.index + (other_ends - periods.index) / 2),
    }
    has_std, count = "abundance_std" in series.result, series.result.sizes["endmember"]
    arrays = [
        series.trusted(name, _blanked) for name in ("abundances", "abundance_std")[: 1 + has_std]
    ]
    parts = []
    for stop, size in zip(periods.cumsum(), periods, strict=True):
        # An empty period takes the shape of one date, and nothing of its values.
        dates = [a[stop - size : stop] if size else da.full_like(a[:1], np.nan) for a in arrays]
        parts.append(_over_ground("composite", _of_period, dates, 1, 2 * count + 1))
    maps = da.concatenate(
        [part.rechunk(min(parts, key=lambda p: p.chunksize).chunks) for part in parts]
    )
    if fill is not None:
        bridged = partial(_bridged, *_longest_gap(fill, pd.DatetimeIndex(periods.index)))
        maps = _over_ground("fill", bridged, [maps], *maps.shape[:: maps.ndim - 1]).rechunk({0: 1})
    variables: dict[str, Any] = {
        "abundances": (("time", "endmember"), maps[..., :count]),
        "abundance_std": (("time", "endmember"), maps[..., count:-1]),
        "observations": (("time",), maps[..., -1].astype(np.uint16)),
        "quality": (("time",), da.isnan(maps[..., 0]).astype(np.uint8) * np.uint8(Flag.NO_DATA)),
    }
    return series.labelled(variables).assign_coords(labels).assign_attrs(composite=freq)


def _blanked(values: np.ndarray, is_doubtful: Any) -> np.ndarray:
    values = values.astype(np.float32, copy=False)
    return np.where(is_doubtful, np.float32(np.nan), values) if np.any(is_doubtful) else values


def _of_period(abundances: np.ndarray, deviations: np.ndarray | None = None) -> np.ndarray:
    median, variance, count = medians(abundances)
    # Medians do not keep the sum, which is 1 unless some classes were selected.
    ones = np.ones(median.shape[1], np.float32)
    median *= (medians(abundances @ ones)[0] / (median @ ones).clip(1e-9))[:, None]
    variance /= count
    if deviations is not None:  # most of a date's error is the same on every date
        variance = np.fmax(variance, 0) + medians(deviations)[0] ** 2
    return np.hstack([median, np.sqrt(variance), count[:, :1]])


def _longest_gap(fill: Any, periods: pd.DatetimeIndex) -> tuple[np.ndarray, float]:
    """Each period's place, and how far apart two may be that are joined."""
    if isinstance(fill, Integral):
        return np.arange(len(periods), dtype=float), number("fill", fill) + 1
    try:
        days = pd.Timedelta(fill if not isinstance(fill, float) else "") / pd.Timedelta("1D")
    except (TypeError, ValueError):
        days = math.nan
    if not days >= 0:
        text = f"$fill is a number of periods, or a time such as '90D', not {fill!r}."
        raise misuse(text, fill=...)
    return np.asarray((periods - periods[0]) / pd.Timedelta("1D")), days


def _bridged(places: np.ndarray, longest: float, maps: np.ndarray) -> np.ndarray:
    """Straight lines across the gaps of (period, pixel, layers). The last layer is a count."""
    last = np.full(maps.shape[1], -1)
    for period, place in enumerate(places):
        is_seen = maps[period, :, -1] > 0
        joined = is_seen & (last >= 0) & (place - places[last] <= longest)
        for gap in range(last[joined].min(initial=period) + 1, period):
            at = np.flatnonzero(joined & (last < gap))
            before, after = maps[last[at], at, :-1], maps[period, at, :-1]
            share = (places[gap] - places[last[at]]) / (place - places[last[at]])
            maps[gap, at, :-1] = before + share[:, None] * (after - before)
        last[is_seen] = period
    return maps


def has_series(result: xr.Dataset) -> bool:
    """Whether `changes` can take it."""
    dates = result.indexes.get("time")
    return isinstance(dates, pd.DatetimeIndex) and not dates.hasnans and len(dates) >= FEWEST_DATES


def changes(result: xr.Dataset, level: float = 0.05) -> xr.Dataset:
    if not 0 < number("level", level) < 1:
        raise misuse(f"$level is a chance between 0 and 1, such as 0.05, not {level}.", level=...)
    series = Series.of(result)
    dates = series.dates
    if (days := dates.normalize().nunique()) < FEWEST_DATES:
        raise ValueError(
            f"A lasting change takes at least {FEWEST_DATES} dates to tell from scatter, and this "
            f"result has {days}. Add dates, or subtract one from another."
        )
    of_pixels = partial(_of_series, np.asarray((dates - dates[0]) / pd.Timedelta("365.25D")), level)
    depth = series.result.sizes["endmember"] + 2
    (maps,) = _over_ground(
        "changes", of_pixels, [series.trusted("abundances", _as_bytes)], 1, depth
    )
    labels = np.append(dates.as_unit("ns"), np.datetime64("NaT", "ns"))
    variables: dict[str, Any] = {
        "changed": ((), maps[..., -2] >= 0),
        "date": ((), maps[..., -2].astype(int).map_blocks(labels.take, meta=labels[:0])),
        "change": (("endmember",), maps[..., :-2]),
        "p_value": ((), maps[..., -1]),
    }
    return series.labelled(variables).assign_attrs(level=level)


def _as_bytes(values: np.ndarray, is_doubtful: Any) -> np.ndarray:
    scaled = values * np.float32(_STEPS)
    scaled += np.float32(0.5)
    np.fmin(scaled.clip(0, _STEPS, out=scaled), _GAP, out=scaled)
    found = scaled.astype(np.uint8)
    if np.any(is_doubtful):
        found[is_doubtful[..., 0], 0] = _GAP
    return found


def _of_series(years: np.ndarray, level: float, series: np.ndarray) -> np.ndarray:
    """For each pixel: the step of each class, its date's position or −1, and its p-value."""
    found = np.empty((series.shape[1], series.shape[2] + 2), np.float32)
    for first in range(0, len(found), _BATCH):
        some = series[:, first : first + _BATCH]
        position, step, p_value = find_breaks(
            some / np.float32(_STEPS), some[..., 0] != _GAP, years
        )
        changed = p_value < level
        columns = step * changed[:, None], np.where(changed, position, -1), p_value
        found[first : first + _BATCH] = np.column_stack(columns)
    return found
