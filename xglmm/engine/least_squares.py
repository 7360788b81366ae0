"""Per-pixel least squares, and how well a reconstruction fits."""

from collections.abc import Callable
from functools import partial

import numpy as np

from xglmm.engine.graphs import Blocks, Stack, Summed, chunks_of, over_blocks
from xglmm.engine.problem import Problem
from xglmm.kernels import least_squares, misfit

Solve = Callable[[np.ndarray], np.ndarray]

_BATCH_PIXELS = 8192  # a judgement: few enough to stay in cache


def fully_constrained(problem: Problem, reference: np.ndarray) -> Stack:
    """FCLS abundances, (R, y, x)."""
    solve = partial(_fully_constrained, reference)
    return _solved("fcls", solve, problem, reference, problem.count)


def scaled(problem: Problem, reference: np.ndarray, penalty: float = 0) -> list[Stack]:
    """SCLS abundances, (R, y, x), and scales s, (y, x), at a cost of penalty·(s − 1)²."""
    both = _solved(
        "scls", partial(_scaled, reference, penalty), problem, reference, problem.count + 1
    )
    return [both[:-1], both[-1]]


def scaled_endmembers(problem: Problem, scale: Stack) -> Stack:
    """The local endmembers of a model that scales them all alike in each pixel: (L, R, y, x)."""
    reference, local = problem.spectra.reference.astype(np.float32), Blocks(problem.local_chunks)
    return over_blocks("local", np.multiply.outer, reference, scale, local=local)[0]


def mixed(problem: Problem, amounts: Stack) -> Stack:
    """The spectra, (L, y, x), that hold these `amounts` of each endmember."""
    reference, like_cube = problem.spectra.reference.astype(np.float32), Blocks.like(problem.cube)
    return over_blocks("reconstruct", np.tensordot, reference, amounts, 1, mixed=like_cube)[0]


def scaled_outputs(
    problem: Problem, abundances: Stack, scale: Stack
) -> dict[str, Callable[[], Stack]]:
    """Those of a model whose pixel is a plain mixture times a scale."""
    return {
        "scaling": lambda: scale,
        "local_endmembers": lambda: scaled_endmembers(problem, scale),
        "reconstruction": lambda: mixed(problem, abundances * scale),
    }


def measure_fit(problem: Problem, reconstruction: Stack) -> Stack:
    """(3, y, x): each pixel's RMSE, its spectral angle and its sum of squared errors."""
    tiles = problem.plan.tiles
    output = Summed(tiles(4))
    (sums,) = over_blocks("fit", misfit.error_sums, problem.cube, reconstruction, sums=output)
    return over_blocks("fit", misfit.errors, sums, errors=Blocks(tiles(3)))[0]


def measure_mixture(problem: Problem, amounts: Stack) -> Stack:
    """As `measure_fit`, for a plain mixture, which need not be made."""
    inputs = problem.cube, problem.spectra.reference, amounts
    return over_blocks("fit", _mixture_errors, *inputs, errors=Blocks(problem.plan.tiles(3)))[0]


def _mixture_errors(cube: np.ndarray, reference: np.ndarray, amounts: np.ndarray) -> np.ndarray:
    return misfit.errors(misfit.mixture_sums(cube, reference, amounts))


def _solved(name: str, solve: Solve, problem: Problem, reference: np.ndarray, planes: int) -> Stack:
    """What `solve` makes of each pixel's normal equations."""
    tiles, cube = problem.plan.tiles, problem.cube
    maps = Blocks(tiles(planes))
    if len(chunks_of(cube)[0]) == 1:
        return over_blocks(name, _in_batches, cube, reference, solve, planes, maps=maps)[0]
    inputs = least_squares.normal_equations, cube, problem.by_slab(reference)
    summed = Summed(tiles(problem.plan.demand.sums_planes), np.float64)
    (sums,) = over_blocks("project", *inputs, sums=summed)
    return over_blocks(name, solve, sums, maps=maps)[0]


def _in_batches(cube: np.ndarray, reference: np.ndarray, solve: Solve, planes: int) -> np.ndarray:
    """So that the normal equations, which are larger than a cube of few bands, stay in cache."""
    maps = np.empty((planes, *cube.shape[1:]), np.float32)
    rows = max(1, _BATCH_PIXELS // cube.shape[2])
    for first in range(0, cube.shape[1], rows):
        at = np.s_[:, first : first + rows]
        maps[at] = solve(least_squares.normal_equations(cube[at], reference))
    return maps


def _fully_constrained(reference: np.ndarray, sums: np.ndarray) -> np.ndarray:
    return least_squares.fully_constrained(sums, reference).astype(np.float32)


def _scaled(reference: np.ndarray, penalty: float, sums: np.ndarray) -> np.ndarray:
    abundances, scale = least_squares.scaled(sums + penalty if penalty else sums, reference)
    return np.concatenate([abundances, scale[None]], dtype=np.float32)
