"""The Bayesian GLMM: Ψ has a prior, learnt from the scene, and is integrated out.

1. Learn the noise and each endmember's covariance on a sample.
2. In one pass over the cube, reduce each pixel to a quadratic in its abundances.
3. Minimise their sum plus λ_A(‖H_h A‖ + ‖H_v A‖), by the A step of GLMM.

An iteration is a stretch of that one A step, so that it can be watched, saved and resumed.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import dask.array as da
import numpy as np

from xglmm.engine.admm import AStep
from xglmm.engine.checkpoint import State
from xglmm.engine.graphs import Blocks, Outputs, Total, over_blocks
from xglmm.engine.loop import Record
from xglmm.engine.problem import Problem
from xglmm.kernels import a_step
from xglmm.kernels.bayes.belief import variances_on_simplex
from xglmm.methods.bayes.learning import learn, variability
from xglmm.methods.bayes.sample import draw_sample
from xglmm.methods.method import LOOP_SETTINGS, IterativeModel, Model, Settings

_STRETCH = 16
# λ_A would be √(R − 1) over the mean step if steps were Laplacian. The error is flat around this
# share of that, and a few steps of length 1 keep it finite on a flat or tiny scene.
_SMOOTHING, _PRIOR_STEPS = 0.6, 5


class Bayes(IterativeModel):
    defaults: ClassVar[Settings] = {"lambda_a": None, "norm": "l21", "seed": 0, **LOOP_SETTINGS}
    arguments = ("noise", "variability")
    on_request = (*Model.on_request, "scaling")

    def __init__(self, problem: Problem, given: Settings, initial: Mapping[str, da.Array]) -> None:
        self._sample = draw_sample(problem, given["seed"])
        self._model = learn(self._sample.pixels, problem.spectra)
        self._belief = self._model.settle(self._model.project(self._sample.pixels))
        self._grams = self._belief.on_simplex()[0]
        super().__init__(problem, given, initial)

    def scene_defaults(self) -> Settings:
        first, second = self._belief.abundances[self._sample.pairs.T]
        steps = np.linalg.norm(first - second, axis=1)
        weight = _SMOOTHING * np.sqrt(self.problem.count - 1) * len(steps)
        return {
            "lambda_a": float(weight / (steps.sum() + _PRIOR_STEPS)),
            "brightness_std": float(np.sqrt(self._model.brightness)),
            "absence": self._model.absence,
        }

    @staticmethod
    def output_dims(group_dim: tuple[str, ...]) -> dict[str, tuple[str, ...]]:
        return {
            "scaling": ("band", "endmember", "y", "x"),
            "abundance_std": ("endmember", "y", "x"),
            "noise": ("band",),
            "variability": ("endmember",),
        }

    @property
    def learnt(self) -> dict[str, np.ndarray]:
        return {"noise": self._model.noise, "variability": variability(self._model)}

    def start(self) -> State:
        return self._a_step.start(self._quadratics[0])

    def step(self, state: State) -> tuple[State, Record]:
        work, (own, sums) = self.problem.work, self._quadratics
        outputs: Outputs = {"sums": Blocks(sums.chunks, float), "loss": Total((1,))}
        inputs = sums, own, self.problem.in_tiles(state["abundances"])
        sums, loss = work.hold(*over_blocks("recentre", _recentre, *inputs, **outputs))
        state, outcome = self._a_step(state, sums)
        terms = {
            "data_term": work.fetch(loss)[0] - outcome.data_gain,
            "abundance_term": outcome.spatial_term,
        }
        return state, self.record(terms, outcome)

    def outputs(self, state: State) -> dict[str, da.Array | np.ndarray]:
        model, cube, alpha = (
            self._model,
            self.problem.cube,
            self.problem.in_tiles(state["abundances"]),
        )
        like_m = Blocks((cube.chunks[0], *alpha.chunks))
        inputs = self._quadratics[1], alpha, self._pooling
        (spread,) = over_blocks("uncertainty", model.uncertainty, *inputs, std=Blocks(alpha.chunks))
        return {
            "abundance_std": spread,
            "scaling": over_blocks("posterior", model.scaling, cube, alpha, scaling=like_m)[0],
            "local_endmembers": over_blocks("local", model.local_endmembers, cube, alpha, m=like_m)[
                0
            ],
            "reconstruction": over_blocks(
                "reconstruct", model.reconstruction, cube, alpha, cube=Blocks(cube.chunks)
            )[0],
            **self.learnt,
        }

    @cached_property
    def _quadratics(self) -> list[da.Array]:
        """Each pixel's own abundances, and the A step's sums there."""
        plan = self.problem.plan
        outputs = {
            "abundances": Blocks(plan.tiles(self.problem.count)),
            "sums": Blocks(plan.tiles(plan.demand.sums_planes), float),
        }
        weighed = over_blocks("weigh", self._model.weigh, self.problem.cube, **outputs)
        return self.problem.work.hold(*weighed)

    @cached_property
    def _a_step(self) -> AStep:
        whole = self.a_step(self.settings["lambda_a"], self.settings["norm"], self._grams)
        return replace(whole, stretch=_STRETCH)

    @property
    def _pooling(self) -> float:
        """The precision that neighbours add. They average noise away, but may share variability."""
        if self.problem.count == 1:
            return 0.0
        endmembers = self._model.endmembers
        from_noise = variances_on_simplex(
            endmembers.T @ endmembers + np.eye(self.problem.count)
        ).mean()
        share = from_noise / (from_noise + variances_on_simplex(self._grams).mean())
        return (4 * share * self.settings["lambda_a"]) ** 2


def _recentre(sums: np.ndarray, own: np.ndarray, abundances: np.ndarray) -> tuple[Any, ...]:
    """The sums at `abundances`, and how far the data term is there above its value at `own`."""
    step, moved = abundances - own, sums.copy()
    moved[-len(own) :] = a_step.linear_term(sums, -step)
    return moved, np.array([-a_step.gain(sums, step)])
