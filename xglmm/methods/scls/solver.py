"""Scaled constrained least squares: r = ψ·M₀α + e, with one ψ ≥ 0 for each pixel.

The product ψα is the non-negative least-squares fit, and ψ is its sum.
"""

from xglmm.engine import least_squares
from xglmm.engine.graphs import Stack
from xglmm.methods.method import OutputDims, Outputs, Solver
from xglmm.storage.checkpoint import State


class SCLS(Solver):
    scaled = rigid = True

    @staticmethod
    def output_dims(group_dim: tuple[str, ...]) -> OutputDims:
        return {"scaling": ("y", "x")}

    def start(self) -> State:
        abundances, scale = least_squares.scaled(self.problem, self.reference)
        return {"abundances": abundances, "scaling": scale}

    def outputs(self, state: State) -> Outputs:
        return least_squares.scaled_outputs(self.problem, state["abundances"], state["scaling"])

    def misfit(self, state: State) -> Stack:
        return least_squares.measure_mixture(self.problem, state["abundances"] * state["scaling"])


SOLVER = SCLS
