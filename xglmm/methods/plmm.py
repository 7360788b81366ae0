"""The perturbed linear mixing model of Thouvenin, Dobigeon and Tourneret (2016).

    J = ½Σₙ‖rₙ − (M + dMₙ)αₙ‖² + ½α‖HA‖² + ½β‖M − M₀‖² + ½γ·Σₙ‖dMₙ‖²

with A on the simplex, M ≥ 0 and M + dMₙ ≥ 0. Each iteration minimises J over dM, A and M in turn.
The dM step is GLMM's M step with Ψ = 1 and γ for λ_M, so dM is never stored.
"""

from functools import cached_property
from typing import ClassVar

import dask.array as da
import numpy as np

from xglmm.engine import least_squares
from xglmm.engine.admm import AStep
from xglmm.engine.checkpoint import State
from xglmm.engine.loop import Record
from xglmm.engine.perturbation import Pull, measure_pull, perturb
from xglmm.engine.scaling import LocalEndmembers
from xglmm.kernels.quadratic import minimise, pack
from xglmm.methods.method import LOOP_SETTINGS, IterativeModel, Model, Settings


class PLMM(IterativeModel):
    defaults: ClassVar[Settings] = {"alpha": None, "beta": None, "gamma": 1.0, **LOOP_SETTINGS}
    arguments = ("initial_abundances",)
    dimensioned = ("alpha",)
    clips = True
    on_request = (*Model.on_request, "perturbation")

    def scene_defaults(self) -> Settings:
        # α has the units of the data term, and β weighs against a sum over the pixels.
        energy = float(np.sum(self.reference**2)) / self.problem.count
        return {"alpha": 0.01 * energy, "beta": float(self.problem.pixels)}

    @staticmethod
    def output_dims(group_dim: tuple[str, ...]) -> dict[str, tuple[str, ...]]:
        return {
            "scaling": (),
            "refined_endmembers": ("band", "endmember"),
            "perturbation": ("band", "endmember", "y", "x"),
        }

    def start(self) -> State:
        abundances = least_squares.fully_constrained(self.problem, self.reference)
        return {
            **self._a_step.start(self.starting("abundances", abundances)),
            "endmembers": da.from_array(self.reference, chunks=-1, name=False),
        }

    def step(self, state: State) -> tuple[State, Record]:
        local = self._local(state)
        sums, totals = perturb(local)
        of_a, outcome = self._a_step(state, sums)
        pull = measure_pull(local, of_a["abundances"])
        shift = self._refinement(local.reference, pull)
        refined = local.reference + shift

        misfit, perturbation = self.problem.work.fetch(totals)
        gain = outcome.data_gain + np.sum(shift * (pull.descent - shift @ pull.gram / 2))
        terms = {
            "data_term": max(misfit / 2 - gain, 0),
            "endmember_term": self.settings["beta"] * np.sum((refined - self.reference) ** 2) / 2,
            "abundance_term": outcome.spatial_term,
            "perturbation_term": self.settings["gamma"] * perturbation / 2,
        }
        change = float(np.linalg.norm(shift) / np.linalg.norm(local.reference))
        state = {**of_a, "endmembers": da.from_array(refined, chunks=-1, name=False)}
        return state, self.record(terms, outcome, endmember_change=change)

    def outputs(self, state: State) -> dict[str, da.Array | np.ndarray]:
        local = self._local(state)
        outputs = local.outputs()
        refined = local.reference.astype(np.float32)[..., None, None]
        return {
            "scaling": np.ones((), np.float32),
            "refined_endmembers": local.reference,
            "perturbation": outputs["local_endmembers"] - refined,
            **outputs,
        }

    def _refinement(self, endmembers: np.ndarray, pull: Pull) -> np.ndarray:
        """The M step: for each band, a quadratic in how far M stays above its lower bounds."""
        beta = self.settings["beta"]
        curvature = pull.gram + beta * np.eye(len(pull.gram))
        slack = np.maximum(endmembers + pull.least, 0)
        linear = pull.descent + beta * (self.reference - endmembers) + slack @ curvature
        # The ridge keeps an endmember that no pixel has where it is, when β = 0.
        ridge, start = 1e-12 * np.trace(curvature), np.ascontiguousarray(slack.T)
        found = minimise(
            pack(curvature), linear.T, start, ridge=ridge, sum_to_one=False, centre=start
        )
        return found.T - slack

    def _local(self, state: State) -> LocalEndmembers:
        endmembers, gamma = self.problem.work.fetch(state["endmembers"]), self.settings["gamma"]
        return LocalEndmembers(self.problem, state["abundances"], None, endmembers, gamma)

    @cached_property
    def _a_step(self) -> AStep:
        return self.a_step(self.settings["alpha"], "squared", self.reference.T @ self.reference)
