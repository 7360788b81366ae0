"""The median and the scatter of a few dates, for millions of pixels."""

import numpy as np

from xglmm.kernels._jit import compiled

# A judgement: values that stay in cache on every date of a year.
_BATCH = 520


def medians(dates: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Along the first axis of float32 `dates`, without NaN: the median, variance and count."""
    values = dates.reshape(len(dates), -1)
    found = np.empty((3, values.shape[1]), np.float32)
    _medians(values, found)
    median, variance, count = found.reshape(3, *dates.shape[1:])
    return median, variance, count


@compiled
def _medians(values: np.ndarray, found: np.ndarray) -> None:
    ordered = np.empty((len(values), _BATCH), np.float32)
    for first in range(0, values.shape[1], _BATCH):
        size = min(_BATCH, values.shape[1] - first)
        median, variance = found[0, first : first + size], found[1, first : first + size]
        count = found[2, first : first + size]
        count[:], variance[:] = 0, 0
        # An insertion sort with no branch, so that it runs on many pixels at once. NaN goes last.
        for date in range(len(values)):
            new, own = values[date, first : first + size], ordered[date]
            for i in range(size):
                own[i] = new[i] if new[i] == new[i] else np.float32(np.inf)
                count[i] += np.float32(new[i] == new[i])
            for later in range(date, 0, -1):
                low, high = ordered[later - 1], ordered[later]
                for i in range(size):
                    low[i], high[i] = min(low[i], high[i]), max(low[i], high[i])
        for i in range(size):
            n = int(count[i])
            median[i] = (ordered[(n - 1) // 2, i] + ordered[n // 2, i]) / 2 if n else np.nan
        for date in range(len(values)):
            own = ordered[date]
            for i in range(size):
                variance[i] += (own[i] - median[i]) ** 2 if own[i] < np.inf else np.float32(0)
        for i in range(size):
            variance[i] /= count[i] - 1 if count[i] > 1 else np.nan
