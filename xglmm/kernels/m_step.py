"""The M step, and everything that is read off M while it is still in cache.

With P = M₀ ⊙ Ψₙ, the minimiser of ½‖rₙ − Mαₙ‖² + ½λ‖M − P‖², clipped as in the paper, is

    Mₙ = max(0, P + (rₙ − Pαₙ) αₙᵀ / (λ + ‖αₙ‖²))

Each band of it needs only that band. A missing value has no residual, so there M = P.

Shapes: `cube` (L, ...), `abundances` (R, ...), `scaling` (groups, R, ...) or None for ones;
`reference` is M₀, (L, R); `group` (L,) is each band's row of `scaling`, and never descends.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from xglmm.kernels._jit import compiled
from xglmm.kernels.quadratic import packed_size

_SEGMENT = 1024  # pixels at a time. A judgement: few enough to stay in cache
_ZERO, _ONE = np.float32(0), np.float32(1)


class MStep(NamedTuple):
    """What the other two steps, and J, need of M."""

    # Packed G = MᵀM and then Mᵀ(r − Mα), which unlike Mᵀr is safe in float32: (T + R, ...).
    sums: np.ndarray
    # The Ψ that would fit M best with no smoothing; 1 where M₀ is zero.
    target: np.ndarray
    # Σ‖r − Mα‖², Σ‖M − P‖², and Σ‖M − M₀ ⊙ target‖².
    misfit: float
    moved: float
    unexplained: float


def m_step(
    cube: np.ndarray,
    abundances: np.ndarray,
    scaling: np.ndarray | None,
    reference: np.ndarray,
    group: np.ndarray,
    weight: float,
    empty: Callable[[tuple[int, ...]], np.ndarray] = lambda shape: np.empty(shape, np.float32),
) -> MStep:
    """`empty` gives the memory for the outputs."""
    count = len(abundances)
    sums = empty((packed_size(count) + count, *cube.shape[1:]))
    target = empty((group[-1] + 1, *abundances.shape))
    energy = group_energy(reference, group).astype(np.float32)
    inputs = _flatten(cube, abundances, scaling, reference, group, weight)
    misfit, moved, explained = _m_step(*inputs, energy, _flat(sums, 1), _flat(target, 2))
    return MStep(sums, target, misfit, moved, max(moved - explained, 0.0))


def local_endmembers(cube: np.ndarray, abundances: np.ndarray, *others: Any) -> np.ndarray:
    """M itself, (L, R, ...), from the arguments of `m_step`."""
    local = np.empty((len(cube), *abundances.shape), np.float32)
    _store(*_flatten(cube, abundances, *others), False, _flat(local, 2))
    return local


def reconstruction(cube: np.ndarray, *others: Any) -> np.ndarray:
    """Mα, (L, ...), from the arguments of `m_step`."""
    mixed = np.zeros(cube.shape, np.float32)
    _store(*_flatten(cube, *others), True, mixed.reshape(len(cube), 1, -1))
    return mixed


def perturbation_sums(after: np.ndarray, *of_m_step: Any) -> tuple[np.ndarray, np.ndarray]:
    """What PLMM needs to refine the reference, with dM = M − reference from that M step.

    Returns Σₙ (rₙ − Mₙαₙ)αₙᵀ at A = `after`, and the least dM of any pixel, both (L, R).
    """
    return _perturbation_sums(*_flatten(*of_m_step), _flat(after, 1))


def group_energy(reference: np.ndarray, group: np.ndarray) -> np.ndarray:
    """Σ(m⁰)² over the bands of each group: (groups, R)."""
    return np.add.reduceat(reference**2, np.flatnonzero(np.diff(group, prepend=-1)))


def _flat(array: np.ndarray, leading: int) -> np.ndarray:
    # One array type, writable or not, means one compilation.
    array = np.require(array, np.float32, ["C", "W"])
    return array.reshape(*array.shape[:leading], -1)


def _flatten(
    cube: np.ndarray,
    abundances: np.ndarray,
    scaling: np.ndarray | None,
    reference: np.ndarray,
    group: np.ndarray,
    weight: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.float32]:
    scaling = np.ones((1, *abundances.shape), np.float32) if scaling is None else scaling
    scaling = scaling if scaling.strides[0] else scaling[:1]  # a broadcast view stays small
    arrays = _flat(cube, 1), _flat(abundances, 1), _flat(scaling, 2), _flat(reference, 1)
    return *arrays, group.astype(np.int64), np.float32(weight)


@compiled
def _load_abundances(
    abundances: np.ndarray,
    weight: np.float32,
    at: np.uint64,
    size: int,
    alpha: np.ndarray,
    gain: np.ndarray,
) -> None:
    """A segment's α, and its 1/(λ + ‖α‖²)."""
    for n in range(size):
        gain[n] = weight
    for k in range(len(abundances)):
        for n in range(size):
            alpha[k, n] = abundances[k, at + np.uint64(n)]
            gain[n] += alpha[k, n] * alpha[k, n]
    for n in range(size):
        gain[n] = _ONE / gain[n]


@compiled
def _update_band(
    cube: np.ndarray,
    scaling: np.ndarray,
    reference: np.ndarray,
    band: int,
    g: int,
    at: np.uint64,
    size: int,
    alpha: np.ndarray,
    gain: np.ndarray,
    local: np.ndarray,
    change: np.ndarray,
    error: np.ndarray,
    step: np.ndarray,
) -> None:
    """One band of a segment: M in `local`, M − P in `change`, and r − Mα in `error`.

    Where the cube has no value, all three are zero, so that they add nothing to any sum.
    """
    for n in range(size):
        error[n] = cube[band, at + np.uint64(n)]
    for k in range(len(alpha)):
        m = reference[band, k]
        for n in range(size):
            local[k, n] = m * scaling[g, k, at + np.uint64(n)]
            error[n] -= local[k, n] * alpha[k, n]
    for n in range(size):
        step[n] = error[n] * gain[n]
        error[n] = _ZERO if np.isnan(step[n]) else error[n]
    for k in range(len(alpha)):
        for n in range(size):
            missing, p = np.isnan(step[n]), local[k, n]
            free = step[n] * alpha[k, n]
            moved = _ZERO if missing else (free if free > -p else -p)
            change[k, n] = moved
            local[k, n] = _ZERO if missing else p + moved
            error[n] -= moved * alpha[k, n]


@compiled
def _scratch(count: int) -> tuple[np.ndarray, ...]:
    """alpha, gain, local, change, error and step, as `_update_band` takes them."""
    # The padding keeps rows from falling on the same cache sets.
    per_endmember = np.empty((3, count, _SEGMENT + 16), np.float32)
    per_pixel = np.empty((3, _SEGMENT + 16), np.float32)
    return (
        per_endmember[0],
        per_pixel[0],
        per_endmember[1],
        per_endmember[2],
        per_pixel[1],
        per_pixel[2],
    )


@compiled
def _m_step(
    cube: np.ndarray,
    abundances: np.ndarray,
    scaling: np.ndarray,
    reference: np.ndarray,
    group: np.ndarray,
    weight: np.float32,
    energy: np.ndarray,
    sums: np.ndarray,
    target: np.ndarray,
) -> tuple[float, float, float]:
    bands, pixels = cube.shape
    count = len(abundances)
    scratch = _scratch(count)
    alpha, gain, local, change, error, _ = scratch
    partial = np.empty((len(sums), _SEGMENT + 16), np.float32)
    drift = np.zeros((count, _SEGMENT + 16), np.float32)
    misfit = moved = explained = 0.0
    for first in range(0, pixels, _SEGMENT):
        size, at = min(_SEGMENT, pixels - first), np.uint64(first)
        _load_abundances(abundances, weight, at, size, alpha, gain)
        partial.fill(0)
        for band in range(bands):
            g, before = group[band], group[band] % len(scaling)
            _update_band(cube, scaling, reference, band, before, at, size, *scratch)
            squares = _ZERO
            for n in range(size):
                squares += error[n] * error[n]
            misfit += np.float64(squares)
            for i in range(count):
                row, gradient = i * (i + 1) // 2, len(sums) - count + i
                for j in range(i):
                    for n in range(size):
                        partial[row + j, n] += local[i, n] * local[j, n]
                share = reference[band, i] / energy[g, i] if energy[g, i] > 0 else _ZERO
                squares = _ZERO
                for n in range(size):
                    partial[row + i, n] += local[i, n] * local[i, n]
                    partial[gradient, n] += local[i, n] * error[n]
                for n in range(size):
                    drift[i, n] += share * change[i, n]
                    squares += change[i, n] * change[i, n]
                moved += np.float64(squares)
            if band + 1 < bands and group[band + 1] == g:
                continue
            for k in range(count):
                squares, lit = _ZERO, energy[g, k] > 0
                for n in range(size):
                    pixel = at + np.uint64(n)
                    target[g, k, pixel] = scaling[before, k, pixel] + drift[k, n] if lit else _ONE
                    squares += drift[k, n] * drift[k, n]
                    drift[k, n] = _ZERO
                explained += energy[g, k] * squares
        for t in range(len(sums)):
            for n in range(size):
                sums[t, at + np.uint64(n)] = partial[t, n]
    return misfit, moved, explained


@compiled
def _store(
    cube: np.ndarray,
    abundances: np.ndarray,
    scaling: np.ndarray,
    reference: np.ndarray,
    group: np.ndarray,
    weight: np.float32,
    mix: bool,
    out: np.ndarray,
) -> None:
    scratch = _scratch(len(abundances))
    alpha, gain, local, change, _, _ = scratch
    for first in range(0, cube.shape[1], _SEGMENT):
        size, at = min(_SEGMENT, cube.shape[1] - first), np.uint64(first)
        _load_abundances(abundances, weight, at, size, alpha, gain)
        for band in range(len(cube)):
            g = group[band] % len(scaling)
            _update_band(cube, scaling, reference, band, g, at, size, *scratch)
            for k in range(len(abundances)):
                m = reference[band, k]
                for n in range(size):  # where the cube has no value, too
                    local[k, n] = max(m * scaling[g, k, at + np.uint64(n)] + change[k, n], _ZERO)
                if mix:
                    for n in range(size):
                        out[band, 0, at + np.uint64(n)] += local[k, n] * alpha[k, n]
                else:
                    for n in range(size):
                        out[band, k, at + np.uint64(n)] = local[k, n]


@compiled
def _perturbation_sums(
    cube: np.ndarray,
    before: np.ndarray,
    scaling: np.ndarray,
    reference: np.ndarray,
    group: np.ndarray,
    weight: np.float32,
    after: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    count = len(before)
    scratch = _scratch(count)
    alpha, gain, local, change, error, _ = scratch
    descent, least = np.zeros(reference.shape), np.zeros(reference.shape)
    for first in range(0, cube.shape[1], _SEGMENT):
        size, at = min(_SEGMENT, cube.shape[1] - first), np.uint64(first)
        _load_abundances(before, weight, at, size, alpha, gain)
        for band in range(len(cube)):
            _update_band(cube, scaling, reference, band, group[band], at, size, *scratch)
            for k in range(count):
                for n in range(size):
                    error[n] -= local[k, n] * (after[k, at + np.uint64(n)] - alpha[k, n])
            for k in range(count):
                total, floor, lower = _ZERO, np.float32(least[band, k]), np.int32(0)
                for n in range(size):
                    total += error[n] * after[k, at + np.uint64(n)]
                    lower |= np.int32(change[k, n] < floor)
                descent[band, k] += total
                if lower:  # rare after the first segments, and a minimum does not vectorise
                    least[band, k] = change[k, :size].min()
    return descent, least
