"""Scaled constrained least squares: r = ψ·M₀α + e, with one ψ ≥ 0 for each pixel.

The product ψα is the non-negative least-squares fit, and ψ is its sum.
"""

import dask.array as da
import numpy as np

from xglmm.engine import least_squares
from xglmm.engine.checkpoint import State
from xglmm.methods.method import Model


class SCLS(Model):
    scaled = True

    @staticmethod
    def output_dims(group_dim: tuple[str, ...]) -> dict[str, tuple[str, ...]]:
        return {"scaling": ("y", "x")}

    def start(self) -> State:
        abundances, scale = least_squares.scaled(self.problem, self.reference)
        return {"abundances": abundances, "scaling": scale}

    def outputs(self, state: State) -> dict[str, da.Array | np.ndarray]:
        outputs = least_squares.scaled_mixture(self.problem, state["abundances"], state["scaling"])
        return {"scaling": state["scaling"], **outputs}
