"""Fully constrained least squares: r = M₀α + e, with α on the simplex."""

import numpy as np

from xglmm.engine import least_squares
from xglmm.engine.graphs import Stack
from xglmm.methods.method import OutputDims, Outputs, Solver
from xglmm.storage.checkpoint import State


class FCLS(Solver):
    rigid = True

    @staticmethod
    def output_dims(group_dim: tuple[str, ...]) -> OutputDims:
        return {"scaling": ()}

    def start(self) -> State:
        return {"abundances": least_squares.fully_constrained(self.problem, self.reference)}

    def outputs(self, state: State) -> Outputs:
        problem, abundances = self.problem, state["abundances"]
        return {
            "scaling": lambda: np.ones((), np.float32),
            "local_endmembers": lambda: least_squares.scaled_endmembers(
                problem, np.ones_like(abundances[0])
            ),
            "reconstruction": lambda: least_squares.mixed(problem, abundances),
        }

    def misfit(self, state: State) -> Stack:
        return least_squares.measure_mixture(self.problem, state["abundances"])


SOLVER = FCLS
