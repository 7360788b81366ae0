"""The generalized linear mixing model: Algorithm 1 of Imbiriba, Borsoi and Bermudez (2018).

    J = ½Σₙ‖rₙ − Mₙαₙ‖² + ½λ_M·Σₙ‖Mₙ − M₀ ⊙ Ψₙ‖² + λ_A(‖H_h A‖ + ‖H_v A‖) + ½λ_Ψ‖HΨ‖²

Each iteration minimises J over M, then over A on the simplex, then over Ψ. The Ψ step does not
depend on the new A, so it runs while M is at hand, and M is never stored.
"""

from functools import cached_property
from typing import ClassVar

import dask.array as da
import numpy as np

from xglmm.engine import least_squares
from xglmm.engine.admm import AStep
from xglmm.engine.checkpoint import State
from xglmm.engine.loop import Record
from xglmm.engine.scaling import LocalEndmembers, spread_scale, update_scaling
from xglmm.methods.method import LOOP_SETTINGS, IterativeModel, Settings


class GLMM(IterativeModel):
    defaults: ClassVar[Settings] = {
        "lambda_m": 1.0,
        "lambda_a": None,
        "lambda_psi": None,
        "norm": "l21",
        **LOOP_SETTINGS,
    }
    arguments: ClassVar[tuple[str, ...]] = ("initial_abundances", "initial_scaling", "band_groups")
    dimensioned = ("lambda_a", "lambda_psi")
    keeps_scaling = scaled = clips = True

    def scene_defaults(self) -> Settings:
        # In the units of the data term, so that any scale of data gives the same abundances.
        energy = float(np.mean(self.reference**2))
        return {"lambda_a": 0.02 * energy, "lambda_psi": 0.01 * energy}

    @staticmethod
    def output_dims(group_dim: tuple[str, ...]) -> dict[str, tuple[str, ...]]:
        return {"scaling": (*group_dim, "endmember", "y", "x")}

    def start(self) -> State:
        abundances, scale = self.problem.work.hold(
            *least_squares.scaled(self.problem, self.reference)
        )
        return {
            **self._a_step.start(self.starting("abundances", abundances)),
            "scaling": self.starting("scaling", spread_scale(self.problem, scale)),
        }

    def step(self, state: State) -> tuple[State, Record]:
        lambda_m, lambda_psi = self.settings["lambda_m"], self.settings["lambda_psi"]
        sums, scaling, totals = update_scaling(self._local(state), lambda_psi, self.periodic)
        of_a, outcome = self._a_step(state, sums)
        of_m = totals()
        terms = {
            "data_term": max(of_m.misfit / 2 - outcome.data_gain, 0),
            "endmember_term": lambda_m * of_m.departure / 2,
            "abundance_term": outcome.spatial_term,
            "scaling_term": lambda_psi * of_m.roughness / 2,
        }
        return {**of_a, "scaling": scaling}, self.record(terms, outcome, scaling_change=of_m.change)

    def outputs(self, state: State) -> dict[str, da.Array | np.ndarray]:
        return {"scaling": state["scaling"], **self._local(state).outputs()}

    def _local(self, state: State) -> LocalEndmembers:
        weight = self.settings["lambda_m"]
        return LocalEndmembers(
            self.problem, state["abundances"], state["scaling"], self.reference, weight
        )

    @cached_property
    def _a_step(self) -> AStep:
        gram = self.reference.T @ self.reference
        return self.a_step(self.settings["lambda_a"], self.settings["norm"], gram)
