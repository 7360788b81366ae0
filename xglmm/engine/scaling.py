"""The M and Ψ steps on Dask: fused on slabs of whole planes, or with a rechunk between them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from dask.array.core import slices_from_chunks

from xglmm.engine import recycling
from xglmm.engine.graphs import Blocks, ForEachPiece, Outputs, Stack, Summed, Total, over_blocks
from xglmm.engine.problem import Problem
from xglmm.kernels import m_step as kernels
from xglmm.kernels.lattice import Lattice
from xglmm.kernels.psi_step import change, psi_step


class StepTotals(NamedTuple):
    misfit: float  # Σ‖r − Mα‖², at the abundances that M was fitted to
    departure: float  # Σ‖M − M₀ ⊙ Ψ‖², at the new Ψ
    roughness: float  # Σ‖HΨ‖²
    moved: float  # ‖Ψ − Ψ_before‖²
    size: float  # ‖Ψ_before‖²

    @property
    def change(self) -> float:
        return math.sqrt(self.moved / self.size) if self.size else float(self.moved > 0)


_TOTALS = Total((len(StepTotals._fields),))


@dataclass(frozen=True)
class LocalEndmembers:
    """M, which is never stored: these are all that the M step needs to make any part of it."""

    problem: Problem
    abundances: Stack
    # In the plan's chunks; None for a Ψ of ones.
    scaling: Stack | None
    reference: np.ndarray
    weight: float

    @property
    def group(self) -> np.ndarray:
        """Each band's row of Ψ."""
        sizes = self.problem.plan.demand.groups or (len(self.reference),)
        return np.repeat(np.arange(len(sizes)), sizes)

    @property
    def arguments(self) -> tuple:
        """Those that every function of `kernels.m_step` starts with."""
        problem = self.problem
        return (
            problem.cube,
            problem.in_tiles(self.abundances),
            self.scaling,
            problem.by_slab(self.reference),
            ForEachPiece(slab - slab[0] for slab in problem.by_slab(self.group)),
            self.weight,
        )

    @property
    def sums(self) -> Summed:
        """The output that an A step takes."""
        return Summed(self.problem.plan.tiles(self.problem.plan.demand.sums_planes))

    def spectra(self) -> Stack:
        """M, (L, R, y, x)."""
        local = Blocks(self.problem.local_chunks)
        return over_blocks("local", kernels.local_endmembers, *self.arguments, local=local)[0]

    def mixed(self) -> Stack:
        """Mα, (L, y, x)."""
        like_cube = Blocks.like(self.problem.cube)
        return over_blocks("reconstruct", kernels.reconstruction, *self.arguments, r=like_cube)[0]


def spread_scale(problem: Problem, scale: Stack) -> Stack:
    """The Ψ that is `scale`, (y, x), in every plane."""
    chunks = problem.plan.scaling_chunks
    stacks = ForEachPiece((groups, problem.count) for groups in chunks[0])
    return over_blocks("start", _repeat, scale, stacks, scaling=Blocks(chunks))[0]


def update_scaling(
    local: LocalEndmembers, lambda_psi: float, periodic: bool
) -> tuple[Stack, Stack, Callable[[], StepTotals]]:
    """Start the M and Ψ steps: the A step's sums, the new Ψ, and a wait for their totals."""
    work, smoothness = local.problem.work, lambda_psi / local.weight
    steps = _in_one_task if local.problem.plan.fused or not smoothness else _with_rechunk
    sums, scaling, totals = work.hold(*steps(local, smoothness, periodic))
    return sums, scaling, lambda: StepTotals(*work.fetch(totals))


def _outputs(local: LocalEndmembers) -> Outputs:
    scaling = Blocks(local.problem.plan.scaling_chunks)
    return {"sums": local.sums, "scaling": scaling, "totals": _TOTALS}


def _in_one_task(local: LocalEndmembers, smoothness: float, periodic: bool) -> list[Stack]:
    inputs = local.problem.valid, smoothness, periodic, *local.arguments
    return over_blocks("m-psi-step", _fused, *inputs, **_outputs(local))


def _with_rechunk(local: LocalEndmembers, smoothness: float, periodic: bool) -> list[Stack]:
    problem, work, plan = local.problem, local.problem.work, local.problem.plan
    inputs = local.arguments
    sums, planes, of_m = work.stage(*over_blocks("m-step", _m_step, *inputs, **_outputs(local)))

    planes = work.rechunk(planes, plan.scaling_plane_chunks)
    energy = kernels.group_energy(local.reference, local.group)
    energies = ForEachPiece(energy[piece] for piece in slices_from_chunks(planes.chunks[:2]))
    constants = energies, problem.valid_plane, smoothness, periodic
    outputs: Outputs = {"planes": Blocks(planes.chunks), "totals": _TOTALS}
    planes, of_psi = work.stage(*over_blocks("psi-step", _psi_step, planes, *constants, **outputs))

    scaling = work.rechunk(planes, plan.scaling_chunks)
    (moved,) = over_blocks("psi-step", _moved, scaling, local.scaling, problem.valid, moved=_TOTALS)
    return [sums, scaling, of_m + of_psi + moved]


def _repeat(plane: np.ndarray, stack: tuple[int, int]) -> np.ndarray:
    """A view, since Dask may make every block before it uses the first."""
    return np.broadcast_to(plane, (*stack, *plane.shape))


def _fused(
    valid: np.ndarray, smoothness: float, periodic: bool, *of_m_step: Any
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    _, _, before, reference, group, _ = of_m_step
    sums, scaling, totals = _m_step(*of_m_step, recycling.empty)
    energy = kernels.group_energy(reference, group)
    totals[1:3] += psi_step(scaling, energy, smoothness, Lattice(valid, periodic))
    return sums, scaling, totals + _moved(scaling, before, valid)


def _m_step(*arguments: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    step = kernels.m_step(*arguments)
    return step.sums, step.target, np.array(StepTotals(step.misfit, step.unexplained, 0, 0, 0))


def _psi_step(
    target: np.ndarray, energy: np.ndarray, valid: np.ndarray, smoothness: float, periodic: bool
) -> tuple[np.ndarray, np.ndarray]:
    scaling = target.copy()  # a retry must find its input as it was
    departure, roughness = psi_step(scaling, energy, smoothness, Lattice(valid, periodic))
    return scaling, np.array(StepTotals(0, departure, roughness, 0, 0))


def _moved(scaling: np.ndarray, before: np.ndarray, valid: np.ndarray) -> np.ndarray:
    return np.array(StepTotals(0, 0, 0, *change(scaling, before, valid)))
