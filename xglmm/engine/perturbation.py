"""The two passes over the cube that a PLMM iteration makes."""

from typing import Any, NamedTuple

import numpy as np

from xglmm.engine.graphs import Blocks, Outputs, Stack, Total, over_blocks
from xglmm.engine.scaling import LocalEndmembers
from xglmm.kernels import m_step as kernels


class ShiftQuadratic(NamedTuple):
    """The data term as a quadratic in a shift of the endmembers that all pixels share."""

    descent: np.ndarray  # Σₙ (rₙ − Mₙαₙ)αₙᵀ, (L, R)
    gram: np.ndarray  # Σₙ αₙαₙᵀ, an upper bound on the curvature in a band that some pixel lacks
    least: np.ndarray  # the least perturbation of any pixel, or 0: (L, R)


def perturb(local: LocalEndmembers) -> list[Stack]:
    """The A step's sums, and the totals Σ‖r − Mα‖² and Σ‖dM‖², both held."""
    outputs: Outputs = {"sums": local.sums, "totals": Total((2,))}
    return local.problem.work.hold(*over_blocks("dm-step", _perturb, *local.arguments, **outputs))


def shift_quadratic(local: LocalEndmembers, abundances: Stack) -> ShiftQuadratic:
    """With the perturbation of `local`, at the new `abundances`."""
    problem, (bands, count) = local.problem, local.reference.shape
    each_strip = Blocks(((2 * bands + count,), (1,) * len(problem.plan.tile_rows), (count,)), float)
    inputs = problem.valid, problem.in_tiles(abundances), *local.arguments
    parts = problem.work.fetch(over_blocks("m-step", _shift_sums, *inputs, quadratic=each_strip)[0])
    descent, least, gram = np.split(parts, [bands, 2 * bands])
    return ShiftQuadratic(descent.sum(axis=1), gram.sum(axis=1), least.min(axis=1))


def _perturb(*arguments: Any) -> tuple[np.ndarray, np.ndarray]:
    step = kernels.m_step(*arguments)
    return step.sums, np.array([step.misfit, step.moved])


def _shift_sums(valid: np.ndarray, abundances: np.ndarray, *of_m_step: Any) -> np.ndarray:
    present = np.multiply(abundances, valid, dtype=float).reshape(len(abundances), -1)
    parts = *kernels.perturbation_sums(abundances, *of_m_step), present @ present.T
    return np.concatenate(parts)[:, None]
