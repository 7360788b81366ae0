"""Per-pixel least squares, and how well a reconstruction fits."""

from collections.abc import Callable

import numpy as np

from xglmm.engine.graphs import Blocks, Stack, Summed, over_blocks
from xglmm.engine.problem import Problem
from xglmm.kernels import least_squares, misfit


def fully_constrained(problem: Problem, reference: np.ndarray) -> Stack:
    """FCLS abundances, (R, y, x)."""
    sums, maps = _normal_equations(problem, reference), Blocks(problem.plan.tiles(problem.count))
    return over_blocks("fcls", _fully_constrained, sums, reference, abundances=maps)[0]


def scaled(problem: Problem, reference: np.ndarray, pull: float = 0) -> list[Stack]:
    """SCLS abundances, (R, y, x), and each pixel's scale s, (y, x), which pays pull·(s − 1)²."""
    outputs = {
        "abundances": Blocks(problem.plan.tiles(problem.count)),
        "scale": Blocks(problem.plan.tiles()),
    }
    return over_blocks(
        "scls", _scaled, _normal_equations(problem, reference), reference, pull, **outputs
    )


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
    output = Summed(tiles(4), np.float64)
    (sums,) = over_blocks("fit", misfit.error_sums, problem.cube, reconstruction, sums=output)
    return over_blocks("fit", misfit.errors, sums, errors=Blocks(tiles(3)))[0]


def measure_mixture(problem: Problem, amounts: Stack) -> Stack:
    """As `measure_fit`, for a plain mixture, which need not be made."""
    inputs = problem.cube, problem.spectra.reference, amounts
    return over_blocks("fit", _mixture_errors, *inputs, errors=Blocks(problem.plan.tiles(3)))[0]


def _mixture_errors(cube: np.ndarray, reference: np.ndarray, amounts: np.ndarray) -> np.ndarray:
    return misfit.errors(misfit.mixture_sums(cube, reference, amounts))


def _normal_equations(problem: Problem, reference: np.ndarray) -> Stack:
    sums = Summed(problem.plan.tiles(problem.plan.demand.sums_planes), np.float64)
    inputs = problem.cube, problem.by_slab(reference)
    return over_blocks("project", least_squares.normal_equations, *inputs, sums=sums)[0]


def _fully_constrained(sums: np.ndarray, reference: np.ndarray) -> np.ndarray:
    return least_squares.fully_constrained(sums, reference).astype(np.float32)


def _scaled(sums: np.ndarray, reference: np.ndarray, pull: float) -> tuple[np.ndarray, ...]:
    return tuple(
        part.astype(np.float32)
        for part in least_squares.scaled(sums + pull if pull else sums, reference)
    )
