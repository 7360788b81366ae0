"""Exact minimisers of many small quadratics, one a pixel, on the simplex or the orthant.

    minimise ½ xᵀ(G + ridge·I)x − hᵀx   over x ≥ 0, and optionally Σx = 1

The method is the primal active set of Lawson and Hanson. A few pixels take each step together, on
the vector lanes, until all are done. From a good start one step is enough.

Symmetric matrices are packed: entry (i, j) with j ≤ i is plane i(i + 1)/2 + j.
"""

import numpy as np

from xglmm.kernels._jit import as_rows, compiled, inlined
from xglmm.kernels.lanes import WIDTH, Lanes, anywhere, empty_lanes, everywhere, load, store, where
from xglmm.kernels.team import ALONE, Team

_ROUNDING = 1e-13  # of float64, after a small factorisation
# The rows of a kernel's scratch space: its packed matrices, and its vectors.
_G, _FACTOR = range(2)
_H, _X, _FREE, _TRIAL, _ONES, _SLACK = range(6)


def packed_size(count: int) -> int:
    return count * (count + 1) // 2


def pack(matrices: np.ndarray) -> np.ndarray:
    """(R, R, ...) to (R(R + 1)/2, ...)."""
    return matrices[np.tril_indices(len(matrices))]


def unpack(packed: np.ndarray) -> np.ndarray:
    """(R(R + 1)/2, ...) to (R, R, ...)."""
    count = int(np.sqrt(2 * len(packed)))
    rows, columns = np.indices((count, count))
    high, low = np.maximum(rows, columns), np.minimum(rows, columns)
    return packed[high * (high + 1) // 2 + low]


def minimise(
    gram: np.ndarray,
    linear: np.ndarray,
    start: np.ndarray | None,
    *,
    ridge: float,
    sum_to_one: bool = True,
    centre: np.ndarray | None = None,
    out: np.ndarray | None = None,
    team: Team = ALONE,
) -> np.ndarray:
    """Solve every pixel's problem, in float64, from the feasible point `start` (R, ...), if any.

    `gram` is packed: (T, ...), or (T,) if all pixels share it. `linear` is h, (R, ...).
    With `centre`, the ridge is ½·ridge·‖x − centre‖². The result has the type of `start`.
    """
    if out is None:
        out = np.empty(linear.shape, float if start is None else start.dtype)
    # An array with no rows stands for None, which would be compiled apart.
    start, centre = (
        out[:0] if a is None else a.astype(out.dtype, copy=False) for a in (start, centre)
    )
    size = out[0].size
    start, centre = (np.require(a, None, ["C", "W"]).reshape(-1, size) for a in (start, centre))
    gram, linear = as_rows(gram), as_rows(linear, float)
    problem = gram, linear, start, centre, float(ridge), sum_to_one
    team.over(size, _minimise, *problem, out.reshape(-1, size))
    return out


@compiled
def _minimise(
    gram: np.ndarray,
    linear: np.ndarray,
    start: np.ndarray,
    centre: np.ndarray,
    ridge: float,
    sum_to_one: bool,
    out: np.ndarray,
    begin: int,
    end: int,
) -> None:
    count = len(linear)
    matrices, vectors = empty_lanes((2, len(gram))), empty_lanes((6, count))
    for first in range(begin, end, WIDTH):
        for t in range(len(gram)):
            matrices[_G, t] = everywhere(gram[t, 0]) if gram.shape[1] == 1 else load(gram, t, first)
        for i in range(count):
            matrices[_G, _at(i, i)] += ridge
            vectors[_H, i] = load(linear, i, first)
            if len(centre):
                vectors[_H, i] += ridge * load(centre, i, first)
            vectors[_X, i] = load(start, i, first) if len(start) else everywhere(1)
        _descend(matrices, vectors, sum_to_one, len(start) == 0)
        for i in range(count):
            store(out, i, first, vectors[_X, i])


@inlined
def _descend(matrices: np.ndarray, vectors: np.ndarray, sum_to_one: bool, cold: bool) -> None:
    count = vectors.shape[1]
    for i in range(count):
        vectors[_FREE, i] = vectors[_X, i] > 0
    # Every step is feasible and no worse than the last, so the cap on cycling is harmless.
    for _ in range(10 * count + 10):
        shift = _solve_on_support(matrices, vectors, sum_to_one)
        worst = _measure_slack(matrices, vectors, shift)
        if not anywhere(worst < 0):
            for i in range(count):
                vectors[_X, i] = vectors[_TRIAL, i]
            return
        cold = cold and _clip(vectors, sum_to_one)
        if not cold:
            _change_support(vectors, worst)


@inlined
def _solve_on_support(matrices: np.ndarray, vectors: np.ndarray, sum_to_one: bool) -> Lanes:
    """Minimise with the entries that are not free held at zero, by LDLᵀ.

    It returns the multiplier of Σx = 1. The factor's diagonal holds 1/D, and a zero there is what
    removes an entry from the system.
    """
    count = vectors.shape[1]
    along = length = everywhere(0)
    for i in range(count):
        pivot, trial, ones = matrices[_G, _at(i, i)], vectors[_H, i], everywhere(1)
        floor = _ROUNDING * pivot
        for j in range(i):
            entry = matrices[_G, _at(i, j)]
            for k in range(j):
                entry -= vectors[_SLACK, k] * matrices[_FACTOR, _at(j, k)]
            vectors[_SLACK, j] = entry  # row i of LD; the slack is not in use yet
            ratio = matrices[_FACTOR, _at(i, j)] = entry * matrices[_FACTOR, _at(j, j)]
            pivot -= ratio * entry
            trial -= ratio * vectors[_TRIAL, j]
            ones -= ratio * vectors[_ONES, j]
        inverse = matrices[_FACTOR, _at(i, i)] = vectors[_FREE, i] / max(pivot, floor)
        vectors[_TRIAL, i], vectors[_ONES, i] = trial, ones
        # 1ᵀG⁻¹h and 1ᵀG⁻¹1 follow from the forward solves alone.
        along += ones * inverse * trial
        length += ones * inverse * ones

    shift = (along - 1) / length if sum_to_one else everywhere(0)
    for i in range(count - 1, -1, -1):
        trial = (vectors[_TRIAL, i] - shift * vectors[_ONES, i]) * matrices[_FACTOR, _at(i, i)]
        for k in range(i + 1, count):
            trial -= matrices[_FACTOR, _at(k, i)] * vectors[_TRIAL, k]
        vectors[_TRIAL, i] = trial
    return shift


@inlined
def _measure_slack(matrices: np.ndarray, vectors: np.ndarray, shift: Lanes) -> Lanes:
    """The optimum has no negative slack: a free entry's value, or a held one's multiplier."""
    worst = everywhere(0)
    for i in range(vectors.shape[1]):
        slack = vectors[_TRIAL, i]
        if anywhere(vectors[_FREE, i] == 0):
            h = vectors[_H, i]
            multiplier = shift - h + _ROUNDING * (abs(h) + abs(shift))
            for j in range(vectors.shape[1]):
                multiplier += matrices[_G, _at(max(i, j), min(i, j))] * vectors[_TRIAL, j]
            slack = where(vectors[_FREE, i], slack, multiplier)
        vectors[_SLACK, i], worst = slack, min(slack, worst)
    return worst


@inlined
def _change_support(vectors: np.ndarray, worst: Lanes) -> None:
    """Walk towards the trial point. Hold the entry that blocks the way, or else free the best."""
    length = everywhere(2)
    for i in range(vectors.shape[1]):
        x, trial = vectors[_X, i], vectors[_TRIAL, i]
        vectors[_ONES, i] = where(trial < 0, x / (x - trial), 3)  # how far this entry lets it go
        length = min(vectors[_ONES, i], length)
    blocked = length <= 1
    to_hold, to_free = blocked, (1 - blocked) * (worst < 0)
    for i in range(vectors.shape[1]):
        x, trial = vectors[_X, i], vectors[_TRIAL, i]
        held = to_hold * (vectors[_ONES, i] == length)
        freed = to_free * (vectors[_SLACK, i] == worst)
        vectors[_X, i] = where(held, 0, where(blocked, max(x + length * (trial - x), 0), trial))
        vectors[_FREE, i] += freed - held
        to_hold, to_free = to_hold - held, to_free - freed


@inlined
def _clip(vectors: np.ndarray, sum_to_one: bool) -> bool:
    """With no start, hold all that are negative at once. Returns whether there were any."""
    total = negative = everywhere(0)
    for i in range(vectors.shape[1]):
        total += max(vectors[_TRIAL, i], 0)
        negative += vectors[_TRIAL, i] < 0
    scale = 1 / total if sum_to_one else everywhere(1)
    for i in range(vectors.shape[1]):
        vectors[_X, i] = scale * max(vectors[_TRIAL, i], 0)
        vectors[_FREE, i] = where(vectors[_TRIAL, i] < 0, 0, vectors[_FREE, i])
    return anywhere(negative)


@inlined
def _at(i: int, j: int) -> np.uint64:
    """Where entry (i, j ≤ i) is packed. Unsigned, it needs no test for counting from the end."""
    return np.uint64((i * (i + 1) >> 1) + j)
