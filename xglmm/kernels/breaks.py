"""The one lasting step in each pixel's series that stands out most from its own scatter.

    αₜ = level + season(t) + step·[t ≥ τ] + noise

Spikes, such as a hazy date, are first clipped to the median of five dates. The model is fitted by
least squares at every τ. The step's t statistic allows for noise that lingers from date to date.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.special

from xglmm.kernels._jit import compiled, inlined

# Judgements: a cover has lasted once it is seen on so many dates; and with fewer than these, a
# series says nothing of its scatter.
_LASTING, FEWEST_DATES = 2, 6
# Judgements: seasons are told from a step in a series of so many years; and a
# harmonic of the year takes so many dates, up to so many.
_SEASONS, _DATES_A_HARMONIC, _HARMONICS = 0.85, 10, 3
# In fewer years than this most seasons are seen only once, and one that is unusual looks like a
# step. So a step must also part the ends of the series. It was chosen on forest_loss.
_RETURNS = 1.5
# Keeps a harmonic at zero if every date is of one season.
_RIDGE = 0.3
# These were chosen on simulated series and on forest_loss: the deviations at which a spike is
# clipped; how far unchanged ground drifts; and the most of the noise that lingers to the next date.
_SPIKE, _DRIFT, _LINGERING = 2.0, 0.04, 0.6
# A judgement: the chance that a date is hazy. All those on one side of a step may be.
_HAZY = 0.12


class Breaks(NamedTuple):
    """With too few dates the position is −1, and the rest NaN."""

    position: np.ndarray  # (N,): of the first date after the step
    step: np.ndarray  # (N, R)
    p_value: np.ndarray  # (N,)


def find_breaks(series: np.ndarray, trusted: np.ndarray, years: np.ndarray) -> Breaks:
    """`series` is float32 (T, N, R), `trusted` (T, N), and `years` are the T rising dates."""
    _, pixels, count = series.shape
    angles = 2 * np.pi * years[:, None] * np.arange(1, _HARMONICS + 1)
    waves = np.stack([np.cos(angles), np.sin(angles)], axis=-1).reshape(len(years), -1)
    terms = np.column_stack([np.ones(len(years)), waves])
    position, step = np.full(pixels, -1), np.full((pixels, count), np.nan, np.float32)
    statistics = np.full((pixels, 4), np.nan)
    _find_breaks(series, trusted, years, terms, position, step, statistics)
    t, freedom, places, shorter = statistics.T
    # The best of all τ and all classes is taken. Near τ are alike, as in Siegmund's approximation.
    tries = np.minimum(places, 1 + t**2 * np.log(places) / 4)
    p_value = 2 * scipy.special.stdtr(freedom, -t) * tries * max(count - 1, 1)
    p_value += _HAZY**shorter
    return Breaks(position, step, p_value.clip(max=1).astype(np.float32))


@compiled
def _find_breaks(
    series: np.ndarray,
    trusted: np.ndarray,
    years: np.ndarray,
    terms: np.ndarray,
    position: np.ndarray,
    step: np.ndarray,
    statistics: np.ndarray,
) -> None:
    total, pixels, count = series.shape
    dates, own, ahead = np.empty(total, np.intp), np.empty(total), np.empty(total)
    basis, values = np.empty((terms.shape[1], total)), np.empty((count, total))
    lengths, gains, ends = np.empty(total), np.empty(total), np.empty(count)
    for pixel in range(pixels):
        n = 0
        for date in range(total):
            dates[n] = date
            # Overlapping tiles repeat a day, which is no more evidence.
            n += trusted[date, pixel] and (n == 0 or years[date] - years[dates[n - 1]] > 0.5 / 365)
        if n < FEWEST_DATES:
            continue
        span = years[dates[n - 1]] - years[dates[0]]
        size = 1 + 2 * (span >= _SEASONS) * min(_HARMONICS, n // _DATES_A_HARMONIC)
        _orthonormalise(terms, dates[:n], basis[:size])

        # For each τ, the squared length of a unit step once the other terms are taken out of it.
        for i in range(n):
            lengths[i], gains[i] = n - i, 0
        for term in range(size):
            _sum_ahead(basis[term, :n], ahead)
            for i in range(n):
                lengths[i] -= ahead[i] ** 2
        for k in range(count):
            for i in range(n):
                own[i] = series[dates[i], pixel, k]
            _clip_spikes(own[:n], values[k, :n])
            ends[k] = (values[k, n - 1] + values[k, n - 2] - values[k, 0] - values[k, 1]) / 2
            _take_out(basis[:size], values[k, :n])
            _sum_ahead(values[k, :n], ahead)
            for i in range(_LASTING, n - _LASTING + 1):
                gains[i] += ahead[i] ** 2 / lengths[i]
        best = _LASTING + np.argmax(gains[_LASTING : n - _LASTING + 1])

        for i in range(n):
            own[i] = i >= best
        _take_out(basis[:size], own[:n])
        freedom, largest = n - size - 1, 0.0
        for k in range(count):
            step[pixel, k], deviation = _fit_step(own[:n], values[k, :n], freedom)
            lasting = abs(step[pixel, k])
            if span < _RETURNS:
                lasting = min(lasting, ends[k] * np.sign(step[pixel, k]))
            largest = max(largest, lasting / math.hypot(deviation, _DRIFT))
        position[pixel], places = dates[best], n - 2.0 * _LASTING + 1
        statistics[pixel] = largest, float(freedom), places, float(min(best, n - best))


@inlined
def _dot(one: np.ndarray, other: np.ndarray) -> float:
    total = 0.0
    for i in range(len(one)):
        total += one[i] * other[i]
    return total


@inlined
def _take_out(basis: np.ndarray, values: np.ndarray) -> None:
    for term in range(len(basis)):
        along = _dot(values, basis[term])
        for i in range(len(values)):
            values[i] -= along * basis[term, i]


@inlined
def _orthonormalise(terms: np.ndarray, dates: np.ndarray, basis: np.ndarray) -> None:
    for term in range(len(basis)):
        row = basis[term, : len(dates)]
        for i in range(len(dates)):
            row[i] = terms[dates[i], term]
        _take_out(basis[:term], row)
        scale = 1 / math.sqrt(_dot(row, row) + _RIDGE * (term > 0))
        for i in range(len(dates)):
            row[i] *= scale


@inlined
def _sum_ahead(values: np.ndarray, sums: np.ndarray) -> None:
    total = 0.0
    for i in range(len(values) - 1, -1, -1):
        total += values[i]
        sums[i] = total


@inlined
def _clip_spikes(values: np.ndarray, clipped: np.ndarray) -> None:
    n, usual = len(values), 1e9
    for _ in range(4):  # a mean of the steps from date to date, in which large ones count less
        total = 0.0
        for i in range(1, n):
            total += min(abs(values[i] - values[i - 1]), 1.5 * usual)
        usual = total / (n - 1)
    limit = _SPIKE * usual
    for i in range(n):
        first = min(max(i - 2, 0), n - 5)
        a, b, c, d = values[first], values[first + 1], values[first + 2], values[first + 3]
        low, high = max(min(a, b), min(c, d)), min(max(a, b), max(c, d))
        median = max(min(low, high), min(max(low, high), values[first + 4]))
        clipped[i] = min(max(values[i], median - limit), median + limit)
    # Two dates at an end are no spike if both lie beyond all the others, which is seldom chance.
    for first, others in ((0, values[2:]), (n - 2, values[: n - 2])):
        low, high = min(values[first], values[first + 1]), max(values[first], values[first + 1])
        if high < others.min() or low > others.max():
            clipped[first], clipped[first + 1] = values[first], values[first + 1]


@inlined
def _fit_step(unit: np.ndarray, values: np.ndarray, freedom: int) -> tuple[float, float]:
    """The multiple of the `unit` step that fits, and its standard deviation."""
    length = _dot(unit, unit)
    size = _dot(unit, values) / length
    squares, products, before = 1e-12, 0.0, 0.0
    for i in range(len(values)):
        residual = values[i] - size * unit[i]
        squares += residual**2
        products += residual * before
        before = residual
    lingering = min(max(products / squares, 0.0), _LINGERING)
    return size, math.sqrt(squares / freedom / length * (1 + lingering) / (1 - lingering))
