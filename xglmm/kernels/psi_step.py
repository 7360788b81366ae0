"""The Ψ step on whole planes.

Each (band group, endmember) plane minimises ½λ_M·w‖ψ − t‖² + ½λ_Ψ‖Hψ‖², where t is the M step's
target and w = Σ(m⁰)² over the group. That is the screened solve with κ = λ_Ψ / (λ_M·w).
"""

import numpy as np

from xglmm.kernels._jit import compiled
from xglmm.kernels.lattice import Lattice


def psi_step(
    planes: np.ndarray, energy: np.ndarray, smoothness: float, grid: Lattice
) -> tuple[float, float]:
    """Turn the targets in `planes` (groups, R, y, x) into Ψ, in place.

    `energy` is w, (groups, R), and `smoothness` is λ_Ψ / λ_M. Returns Σw‖ψ − t‖² and Σ‖Hψ‖².
    """
    solution = np.empty(planes.shape[2:], np.float32)
    departure = roughness = 0.0
    for index in zip(*np.nonzero(energy), strict=True):
        grid.solve(planes[index], smoothness / energy[index], solution)
        roughness += grid.roughness(solution)
        departure += energy[index] * _replace(planes[index], solution)
    return departure, roughness


def change(new: np.ndarray, old: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """‖new − old‖² and ‖old‖² of (..., y, x) arrays, over the valid pixels."""
    stacked = (-1, *valid.shape)
    old = old if old.strides[0] else old[:1]  # a broadcast view stays small
    new, old = (np.require(a, np.float32, ["C", "W"]).reshape(stacked) for a in (new, old))
    return np.array(_change(new, old, valid.astype(np.uint8)))


@compiled
def _replace(plane: np.ndarray, solution: np.ndarray) -> float:
    total = 0.0
    for y in range(plane.shape[0]):
        row = np.float32(0)
        for x in range(plane.shape[1]):
            value = solution[y, x]
            row += (value - plane[y, x]) ** 2
            plane[y, x] = value if value > 0 else np.float32(0)  # only rounding can be negative
        total += np.float64(row)
    return total


@compiled
def _change(new: np.ndarray, old: np.ndarray, valid: np.ndarray) -> tuple[float, float]:
    moved = size = 0.0
    for p in range(new.shape[0]):
        q = p % len(old)
        for y in range(new.shape[1]):
            row_moved = row_size = np.float32(0)
            for x in range(new.shape[2]):
                counts = np.float32(valid[y, x])
                row_moved += counts * (new[p, y, x] - old[q, y, x]) ** 2
                row_size += counts * old[q, y, x] ** 2
            moved += np.float64(row_moved)
            size += np.float64(row_size)
    return moved, size
