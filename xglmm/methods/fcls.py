"""Fully constrained least squares: r = M₀α + e, with α on the simplex."""

import dask.array as da
import numpy as np

from xglmm.engine import least_squares
from xglmm.engine.checkpoint import State
from xglmm.methods.method import Model


class FCLS(Model):
    @staticmethod
    def output_dims(group_dim: tuple[str, ...]) -> dict[str, tuple[str, ...]]:
        return {"scaling": ()}

    def start(self) -> State:
        return {"abundances": least_squares.fully_constrained(self.problem, self.reference)}

    def outputs(self, state: State) -> dict[str, da.Array | np.ndarray]:
        unscaled = da.ones_like(self.problem.valid, np.float32)
        outputs = least_squares.scaled_mixture(self.problem, state["abundances"], unscaled)
        return {"scaling": np.ones((), np.float32), **outputs}
