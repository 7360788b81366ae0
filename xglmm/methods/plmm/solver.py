"""The perturbed linear mixing model of Thouvenin, Dobigeon and Tourneret (2016).

    J = ½Σₙ‖rₙ − (M + dMₙ)αₙ‖² + ½α‖HA‖² + ½β‖M − M₀‖² + ½γ·Σₙ‖dMₙ‖²

with A on the simplex, M ≥ 0 and M + dMₙ ≥ 0. Each iteration minimises J over dM, A and M in turn.
The dM step is GLMM's M step with Ψ = 1 and γ for λ_M, so dM is never stored.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from xglmm.engine import least_squares
from xglmm.engine.admm import AStep
from xglmm.engine.graphs import Blocks, Stack, Total, over_blocks
from xglmm.engine.loop import Record
from xglmm.engine.problem import Problem
from xglmm.engine.scaling import LocalEndmembers
from xglmm.kernels import m_step as kernels
from xglmm.kernels.quadratic import minimise, pack
from xglmm.methods.method import (
    Fitted,
    IterativeSolver,
    Learnt,
    OutputDims,
    Outputs,
    Replay,
    energy_of,
)
from xglmm.methods.settings import Settings
from xglmm.spectra.endmembers import Spectra
from xglmm.spectra.pixels import Sample
from xglmm.storage.checkpoint import State


class ShiftQuadratic(NamedTuple):
    """The data term as a quadratic in a shift of the endmembers that all pixels share."""

    descent: np.ndarray  # Σₙ (rₙ − Mₙαₙ)αₙᵀ, (L, R)
    gram: np.ndarray  # Σₙ αₙαₙᵀ, an upper bound on the curvature in a band that some pixel lacks
    least: np.ndarray  # the least perturbation of any pixel, or 0: (L, R)


def _perturb(local: LocalEndmembers) -> list[Stack]:
    """The dM step: the A step's sums, and the totals Σ‖r − Mα‖² and Σ‖dM‖², both held."""
    outputs: dict[str, Any] = {"sums": local.sums, "totals": Total((2,))}
    return local.problem.work.hold(
        *over_blocks("dm-step", _perturb_block, *local.arguments, **outputs)
    )


def _shift_quadratic(local: LocalEndmembers, abundances: Stack) -> ShiftQuadratic:
    """With the perturbation of `local`, at the new `abundances`."""
    problem, (bands, count) = local.problem, local.reference.shape
    each_strip = Blocks(((2 * bands + count,), (1,) * len(problem.plan.tile_rows), (count,)), float)
    inputs = problem.valid, problem.in_tiles(abundances), *local.arguments
    parts = problem.work.fetch(over_blocks("m-step", _shift_sums, *inputs, quadratic=each_strip)[0])
    descent, least, gram = np.split(parts, [bands, 2 * bands])
    return ShiftQuadratic(descent.sum(axis=1), gram.sum(axis=1), least.min(axis=1))


def _perturb_block(*arguments: Any) -> tuple[np.ndarray, np.ndarray]:
    step = kernels.m_step(*arguments)
    return step.sums, np.array([step.misfit, step.moved])


def _shift_sums(valid: np.ndarray, abundances: np.ndarray, *of_m_step: Any) -> np.ndarray:
    present = np.multiply(abundances, valid, dtype=float).reshape(len(abundances), -1)
    parts = *kernels.perturbation_sums(abundances, *of_m_step), present @ present.T
    return np.concatenate(parts)[:, None]


class PLMM(IterativeSolver):
    clips = rigid = True
    on_request = (*IterativeSolver.on_request, "perturbation")

    def __init__(self, problem: Problem, fitted: Fitted, initial: Mapping[str, Stack]) -> None:
        super().__init__(problem, fitted, initial)
        if self.settings["beta"] is None:  # it weighs against a sum over the pixels
            self.settings = self.settings | {"beta": float(problem.pixels)}
        # M after each iteration. All windows share it, so they follow the sample's.
        self._path = list(fitted.learnt.get("path", ()))

    @classmethod
    def learn(cls, sample: Sample, spectra: Spectra, given: Settings) -> tuple[Settings, Learnt]:
        # In the data term's units. A judgement: smooth maps against small targets.
        return {"alpha": 0.01 * len(spectra.reference) * energy_of(spectra, given)}, {}

    @classmethod
    def for_sample(cls, fitted: Fitted, share: float) -> Fitted:
        beta = fitted.settings["beta"]
        return replace(fitted, settings=fitted.settings | {"beta": beta and beta * share})

    def for_replay(self, share: float) -> tuple[Settings, Learnt]:
        return {"beta": self.settings["beta"] / share}, {"path": np.array(self._path)}

    @staticmethod
    def output_dims(group_dim: tuple[str, ...]) -> OutputDims:
        return {
            "scaling": (),
            "refined_endmembers": ("band", "endmember"),
            "perturbation": ("band", "endmember", "y", "x"),
        }

    def start(self) -> State:
        abundances = least_squares.fully_constrained(self.problem, self.reference)
        return {
            **self.a_step.start(self.starting("abundances", abundances)),
            "endmembers": self.problem.work.small(self.reference),
        }

    def step(self, state: State, done: int) -> tuple[State, Record]:
        local = self._local(state)
        sums, totals = _perturb(local)
        of_a, outcome = self.update_abundances(state, sums, done)
        quadratic = _shift_quadratic(local, of_a["abundances"])
        is_replay = isinstance(self.fitted.stopping, Replay)
        if not is_replay:
            self._path.append(local.reference + self._refinement(local.reference, quadratic))
        refined = self._path[done if is_replay else -1]
        shift = refined - local.reference

        misfit, perturbation = self.problem.work.fetch(totals)
        gain = outcome.data_gain + np.sum(shift * (quadratic.descent - shift @ quadratic.gram / 2))
        terms = {
            "data_term": max(misfit / 2 - gain, 0),
            "endmember_term": self.settings["beta"] * np.sum((refined - self.reference) ** 2) / 2,
            "abundance_term": outcome.spatial_term,
            "perturbation_term": self.settings["gamma"] * perturbation / 2,
        }
        change = float(np.linalg.norm(shift) / np.linalg.norm(local.reference))
        state = {**of_a, "endmembers": self.problem.work.small(refined)}
        return state, self.record(terms, outcome, endmember_change=change)

    def outputs(self, state: State) -> Outputs:
        local = self._local(state)
        refined = local.reference.astype(np.float32)[..., None, None]
        return {
            "scaling": lambda: np.ones((), np.float32),
            "refined_endmembers": lambda: local.reference,
            "perturbation": lambda: local.spectra() - refined,
            "local_endmembers": local.spectra,
            "reconstruction": local.mixed,
        }

    def _refinement(self, endmembers: np.ndarray, quadratic: ShiftQuadratic) -> np.ndarray:
        """The M step: for each band, a quadratic in how far M stays above its lower bounds."""
        beta = self.settings["beta"]
        curvature = quadratic.gram + beta * np.eye(len(quadratic.gram))
        slack = np.maximum(endmembers + quadratic.least, 0)
        linear = quadratic.descent + beta * (self.reference - endmembers) + slack @ curvature
        # The ridge keeps an endmember that no pixel has where it is, when β = 0.
        ridge, start = 1e-12 * np.trace(curvature), np.ascontiguousarray(slack.T)
        found = minimise(
            pack(curvature), linear.T, start, ridge=ridge, sum_to_one=False, centre=start
        )
        return found.T - slack

    def _local(self, state: State) -> LocalEndmembers:
        endmembers, gamma = self.problem.work.fetch(state["endmembers"]), self.settings["gamma"]
        return LocalEndmembers(self.problem, state["abundances"], None, endmembers, gamma)

    @property
    def a_step(self) -> AStep:
        gram = self.reference.T @ self.reference
        return self.tuned_a_step(self.settings["alpha"], "squared", gram)


SOLVER = PLMM
