"""The M step, and everything that is read off M while it is still in cache.

With P = M₀ ⊙ Ψₙ, the minimiser of ½‖rₙ − Mαₙ‖² + ½λ‖M − P‖², clipped as in the paper, is

    Mₙ = max(0, P + (rₙ − Pαₙ) αₙᵀ / (λ + ‖αₙ‖²))

Each band of it needs only that band. A missing value has no residual, so there M = P.

Shapes: `cube` (L, ...), `abundances` (R, ...), `scaling` (groups, R, ...) or None for ones;
`reference` is M₀, (L, R); `group` (L,) is each band's row of `scaling`, and never descends.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from xglmm.kernels._jit import as_rows, compiled, inlined
from xglmm.kernels.lanes import (
    SINGLES,
    Lanes,
    across,
    empty_singles,
    load_singles,
    singles,
    store,
    where,
)
from xglmm.kernels.quadratic import packed_size

# The pixels that go through all bands together. Profiled: few enough for their sums to stay in
# cache, and enough for each plane to be read in long runs.
_RUNS = 32
_SEGMENT = _RUNS * SINGLES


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
    mixed = np.empty(cube.shape, np.float32)
    _store(*_flatten(cube, *others), True, _flat(mixed, 1))
    return mixed


def perturbation_sums(after: np.ndarray, *of_m_step: Any) -> tuple[np.ndarray, np.ndarray]:
    """What PLMM needs to refine the reference, with dM = M − reference from that M step.

    Returns Σₙ (rₙ − Mₙαₙ)αₙᵀ at A = `after`, and the least dM of any pixel, both (L, R).
    """
    inputs = _flatten(*of_m_step)
    descent = np.zeros(inputs[3].shape)
    least = np.zeros((descent.size, SINGLES), np.float32)
    _perturbation_sums(*inputs, _flat(after, 1), descent, least)
    return descent, least.min(axis=1).reshape(descent.shape).astype(float)


def group_energy(reference: np.ndarray, group: np.ndarray) -> np.ndarray:
    """Σ(m⁰)² over the bands of each group: (groups, R)."""
    return np.add.reduceat(reference**2, np.flatnonzero(np.diff(group, prepend=-1)))


def _flat(array: np.ndarray, leading: int) -> np.ndarray:
    """With a row for each plane of the `leading` axes."""
    return as_rows(array, np.float32).reshape(math.prod(array.shape[:leading]), -1)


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


@inlined
def _load_abundances(
    abundances: np.ndarray, weight: np.float32, first: int, alpha: np.ndarray
) -> int:
    """A segment's α, and after it 1/(λ + ‖α‖²), by run of lanes. Returns the number of runs."""
    runs = min(_RUNS, (abundances.shape[1] - first + SINGLES - 1) // SINGLES)
    for run in range(runs):
        total = singles(weight)
        for k in range(len(abundances)):
            share = alpha[run, k] = load_singles(abundances, k, first + run * SINGLES)
            total += share * share
        alpha[run, len(abundances)] = 1 / total
    return runs


@inlined
def _update(
    cube: np.ndarray,
    scaling: np.ndarray,
    reference: np.ndarray,
    band: int,
    row: int,
    at: int,
    run: int,
    alpha: np.ndarray,
    local: np.ndarray,
    change: np.ndarray,
) -> tuple[Lanes, Lanes]:
    """One band of one run, whose Ψ starts at `row`: M in `local`, and M − P in `change`.

    Returns r − Mα, and whether there is an r. Where there is none, that error is zero.
    """
    value = load_singles(cube, band, at)
    present, error = value == value, value
    for k in range(len(local)):
        prior = local[k] = reference[band, k] * load_singles(scaling, row + k, at)
        error -= prior * alpha[run, k]
    error = where(present, error, 0)
    step = error * alpha[run, len(local)]
    for k in range(len(local)):
        moved = change[k] = present * max(step * alpha[run, k], -local[k])
        local[k] += moved
        error -= moved * alpha[run, k]
    return error, present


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
    (bands, pixels), count = cube.shape, len(abundances)
    alpha, local, change = (
        empty_singles((_RUNS, count + 1)),
        empty_singles(count),
        empty_singles(count),
    )
    # The sums, and then each endmember's drift of Ψ within the group.
    partial, shares = empty_singles((_RUNS, len(sums) + count)), empty_singles(count)
    misfit = moved = explained = 0.0
    for first in range(0, pixels, _SEGMENT):
        runs = _load_abundances(abundances, weight, first, alpha)
        for run in range(runs):
            for t in range(len(sums) + count):
                partial[run, t] = singles(0)
        for band in range(bands):
            g = group[band]
            row, is_last = g * count % len(scaling), band + 1 == bands or group[band + 1] != g
            for k in range(count):
                shares[k] = singles(reference[band, k] / energy[g, k] if energy[g, k] > 0 else 0)
            of_error = of_change = of_drift = singles(0)
            for run in range(runs):
                at, t = first + run * SINGLES, 0
                error, present = _update(
                    cube, scaling, reference, band, row, at, run, alpha, local, change
                )
                of_error += error * error
                for i in range(count):
                    m = present * local[i]
                    for j in range(i + 1):
                        partial[run, t + j] += m * local[j]
                    t += i + 1
                    partial[run, len(sums) - count + i] += m * error
                    of_change += change[i] * change[i]
                    drift = partial[run, len(sums) + i] + shares[i] * change[i]
                    if is_last:
                        after = load_singles(scaling, row + i, at) + drift
                        store(target, g * count + i, at, after if energy[g, i] > 0 else singles(1))
                        of_drift += energy[g, i] * drift * drift
                        drift = singles(0)
                    partial[run, len(sums) + i] = drift
            misfit += across(of_error)
            moved += across(of_change)
            explained += across(of_drift)
        for t in range(len(sums)):
            for run in range(runs):
                store(sums, t, first + run * SINGLES, partial[run, t])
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
    count = len(abundances)
    alpha, local, change = (
        empty_singles((_RUNS, count + 1)),
        empty_singles(count),
        empty_singles(count),
    )
    for first in range(0, cube.shape[1], _SEGMENT):
        runs = _load_abundances(abundances, weight, first, alpha)
        for band in range(len(cube)):
            row = group[band] * count % len(scaling)
            for run in range(runs):
                at, mixed = first + run * SINGLES, singles(0)
                _update(cube, scaling, reference, band, row, at, run, alpha, local, change)
                for k in range(count):
                    mixed += local[k] * alpha[run, k]
                    if not mix:
                        store(out, band * count + k, at, local[k])
                if mix:
                    store(out, band, at, mixed)


@compiled
def _perturbation_sums(
    cube: np.ndarray,
    before: np.ndarray,
    scaling: np.ndarray,
    reference: np.ndarray,
    group: np.ndarray,
    weight: np.float32,
    after: np.ndarray,
    descent: np.ndarray,
    least: np.ndarray,
) -> None:
    count = len(before)
    alpha, local, change = (
        empty_singles((_RUNS, count + 1)),
        empty_singles(count),
        empty_singles(count),
    )
    totals = empty_singles(count)
    for first in range(0, cube.shape[1], _SEGMENT):
        runs = _load_abundances(before, weight, first, alpha)
        for band in range(len(cube)):
            row = group[band] * count
            for k in range(count):
                totals[k] = singles(0)
            for run in range(runs):
                at = first + run * SINGLES
                error, present = _update(
                    cube, scaling, reference, band, row, at, run, alpha, local, change
                )
                for k in range(count):
                    error -= present * local[k] * (load_singles(after, k, at) - alpha[run, k])
                for k in range(count):
                    totals[k] += error * load_singles(after, k, at)
                    lowest = load_singles(least, band * count + k, 0)
                    store(least, band * count + k, 0, min(change[k], lowest))
            for k in range(count):
                descent[band, k] += across(totals[k])
