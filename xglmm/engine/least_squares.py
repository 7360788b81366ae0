"""Per-pixel least squares, and how well a reconstruction fits, on Dask."""

import dask.array as da
import numpy as np

from xglmm.engine.graphs import Blocks, Summed, over_blocks
from xglmm.engine.problem import Problem
from xglmm.kernels import least_squares, misfit


def fully_constrained(problem: Problem, reference: np.ndarray) -> da.Array:
    """FCLS abundances, (R, y, x)."""
    sums, abundances = _normal_equations(problem, reference), problem.plan.tiles(problem.count)
    return over_blocks("fcls", _fully_constrained, sums, reference, abundances=Blocks(abundances))[
        0
    ]


def scaled(problem: Problem, reference: np.ndarray) -> list[da.Array]:
    """SCLS abundances, (R, y, x), and each pixel's scale, (y, x)."""
    outputs = {
        "abundances": Blocks(problem.plan.tiles(problem.count)),
        "scale": Blocks(problem.plan.tiles()),
    }
    return over_blocks("scls", _scaled, _normal_equations(problem, reference), reference, **outputs)


def scaled_mixture(problem: Problem, abundances: da.Array, scale: da.Array) -> dict[str, da.Array]:
    """The outputs of a model that scales all its endmembers alike in each pixel."""
    reference, (bands, *plane) = problem.spectra.reference.astype(np.float32), problem.cube.chunks
    local, mixed = Blocks((bands, (problem.count,), *plane)), Blocks(problem.cube.chunks)
    return {
        "local_endmembers": over_blocks("local", np.multiply.outer, reference, scale, m=local)[0],
        "reconstruction": over_blocks("reconstruct", _mix, reference, abundances, scale, r=mixed)[
            0
        ],
    }


def measure_fit(problem: Problem, reconstruction: da.Array) -> da.Array:
    """(3, y, x): each pixel's RMSE, its spectral angle and its sum of squared errors."""
    tiles = problem.plan.tiles
    output = Summed(tiles(4), np.float64)
    (sums,) = over_blocks("fit", misfit.error_sums, problem.cube, reconstruction, sums=output)
    return over_blocks("fit", misfit.errors, sums, errors=Blocks(tiles(3)))[0]


def _normal_equations(problem: Problem, reference: np.ndarray) -> da.Array:
    sums = Summed(problem.plan.tiles(problem.plan.demand.sums_planes), np.float64)
    inputs = problem.cube, problem.by_slab(reference)
    return over_blocks("project", least_squares.normal_equations, *inputs, sums=sums)[0]


def _fully_constrained(sums: np.ndarray, reference: np.ndarray) -> np.ndarray:
    return least_squares.fully_constrained(sums, reference).astype(np.float32)


def _scaled(sums: np.ndarray, reference: np.ndarray) -> tuple[np.ndarray, ...]:
    return tuple(part.astype(np.float32) for part in least_squares.scaled(sums, reference))


def _mix(reference: np.ndarray, abundances: np.ndarray, scale: np.ndarray) -> np.ndarray:
    return np.tensordot(reference, abundances * scale, axes=1)
