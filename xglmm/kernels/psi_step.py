"""The Ψ step on whole planes.

Each (band group, endmember) plane minimises ½λ_M·w‖ψ − t‖² + ½λ_Ψ‖Hψ‖², where t is the M step's
target and w = Σ(m⁰)² over the group. That is the screened solve with κ = λ_Ψ / (λ_M·w).
"""

import numpy as np

from xglmm.kernels._jit import as_rows, compiled
from xglmm.kernels.lanes import SINGLES, across, load_singles, singles, store
from xglmm.kernels.lattice import Lattice

_SEGMENT = 8192  # pixels. A judgement: few enough to be summed in float32


def psi_step(
    planes: np.ndarray, energy: np.ndarray, smoothness: float, grid: Lattice
) -> tuple[float, float]:
    """Turn the targets in `planes` (groups, R, y, x) into Ψ, in place.

    `energy` is w, (groups, R), and `smoothness` is λ_Ψ / λ_M. Returns Σw‖ψ − t‖² and Σ‖Hψ‖².
    """
    solution = grid.spare("solution")
    departure = roughness = 0.0
    for index in zip(*np.nonzero(energy), strict=True):
        grid.solve(planes[index], smoothness / energy[index], solution)
        roughness += grid.roughness(solution)
        departure += energy[index] * _replace(planes[index], solution)
    return departure, roughness


def change(new: np.ndarray, old: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """‖new − old‖² and ‖old‖² of (..., y, x) arrays, over the valid pixels."""
    stacked = (-1, valid.size)
    old = old if old.strides[0] else old[:1]  # a broadcast view stays small
    new, old, valid = (as_rows(a, np.float32).reshape(stacked) for a in (new, old, valid))
    return np.array(_change(new, old, valid))


@compiled
def _replace(plane: np.ndarray, solution: np.ndarray) -> float:
    total = 0.0
    for y in range(plane.shape[0]):
        row = singles(0)
        for x in range(0, plane.shape[1], SINGLES):
            value = load_singles(solution, y, x)
            step = value - load_singles(plane, y, x)
            row += step * step
            store(plane, y, x, max(value, 0))  # only rounding can be negative
        total += across(row)
    return total


@compiled
def _change(new: np.ndarray, old: np.ndarray, valid: np.ndarray) -> tuple[float, float]:
    moved = size = 0.0
    for first in range(0, new.shape[1], _SEGMENT):
        for p in range(len(new)):
            steps = values = singles(0)
            for at in range(first, min(first + _SEGMENT, new.shape[1]), SINGLES):
                counts, before = load_singles(valid, 0, at), load_singles(old, p % len(old), at)
                step = load_singles(new, p, at) - before
                steps += counts * step * step
                values += counts * before * before
            moved += across(steps)
            size += across(values)
    return moved, size
