"""Fractional cover, by a network that `learning` trains for the library and the scene.

Its answer is the expected share of each class, so it is seldom exactly 0 or 1. The reconstruction
is the mixture of the classes' means, at the brightness that fits best.
"""

from dataclasses import asdict

import numpy as np

from xglmm.engine import least_squares
from xglmm.engine.graphs import Blocks, Stack, over_blocks, with_rows_around
from xglmm.kernels import misfit
from xglmm.kernels.cover import CoverModel
from xglmm.methods.cover.correction import corrected
from xglmm.methods.cover.learning import learn
from xglmm.methods.method import Learnt, OutputDims, Outputs, Solver
from xglmm.methods.settings import Settings
from xglmm.spectra.endmembers import Spectra
from xglmm.spectra.pixels import Sample
from xglmm.storage.checkpoint import History, State


class Cover(Solver):
    scaled = learns_from_pixels = learns_from_plots = True
    needs_bands = False

    @classmethod
    def learn(cls, sample: Sample, spectra: Spectra, given: Settings) -> tuple[Settings, Learnt]:
        model = learn(sample.without_outliers().pixels.values, spectra, sample.seed)
        if (plots := given.get("reference")) is None:
            return {}, asdict(model)
        model, optimism = corrected(model, plots)
        learnt_from = {"reference_plots": len(plots.fractions), "reference_optimism": optimism}
        return learnt_from, asdict(model)

    @staticmethod
    def output_dims(group_dim: tuple[str, ...]) -> OutputDims:
        return {"scaling": ("y", "x"), "abundance_std": ("endmember", "y", "x")}

    @property
    def model(self) -> CoverModel:
        return CoverModel(**self.fitted.learnt)

    @property
    def shore(self) -> float:
        return self.settings["shore"] if len(self.model.water) else 0

    def halo(self, history: History) -> int:
        return 1 if self.shore else 0

    def start(self) -> State:
        tiles = self.problem.plan.tiles
        outputs = {
            "abundances": Blocks(tiles(self.problem.count)),
            "deviations": Blocks(tiles(self.problem.count)),
            "scaling": Blocks(tiles()),
            "misfit": Blocks(tiles(3)),
        }
        cube, own = with_rows_around(self.problem.cube, self.halo([]))
        inputs = cube, own, self.model, self.shore, self.reference
        return dict(zip(outputs, over_blocks("cover", _predict, *inputs, **outputs), strict=True))

    def outputs(self, state: State) -> Outputs:
        return {
            **least_squares.scaled_outputs(self.problem, state["abundances"], state["scaling"]),
            "abundance_std": lambda: state["deviations"],
        }

    def misfit(self, state: State) -> Stack:
        return state["misfit"]


SOLVER = Cover


def _predict(
    cube: np.ndarray, own: slice, model: CoverModel, shore: float, means: np.ndarray
) -> tuple[np.ndarray, ...]:
    fractions, deviations = model.predict(cube, shore)
    cube, fractions, deviations = (
        np.ascontiguousarray(planes[:, own]) for planes in (cube, fractions, deviations)
    )
    scale, sums = misfit.rescaled(misfit.mixture_sums(cube, means, fractions))
    return fractions, deviations, scale, misfit.errors(sums)
