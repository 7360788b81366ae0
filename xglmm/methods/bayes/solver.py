"""The Bayesian GLMM: Ψ has a prior, learnt from the scene, and is integrated out.

1. Learn the noise and each endmember's covariance on a sample.
2. In one pass over the cube, reduce each pixel to a quadratic in its abundances.
3. Minimise their sum plus λ_A(‖H_h A‖ + ‖H_v A‖), by the A step of GLMM.

An iteration is a few ADMM iterations of that A step, so that it can be watched, saved and resumed.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from xglmm.engine.admm import AStep
from xglmm.engine.graphs import Blocks, Stack, over_blocks
from xglmm.engine.loop import Record
from xglmm.engine.problem import Problem
from xglmm.kernels import a_step
from xglmm.kernels.bayes.pixels import PixelModel
from xglmm.kernels.bayes.posterior import variances_on_simplex
from xglmm.kernels.quadratic import pack, unpack
from xglmm.methods.bayes.learning import learn
from xglmm.methods.method import Fitted, IterativeSolver, Learnt, OutputDims, Outputs, Solver
from xglmm.methods.settings import Settings
from xglmm.spectra.endmembers import Spectra
from xglmm.spectra.pixels import Sample
from xglmm.storage.checkpoint import State

# Judgements: how often a run can stop or be saved, and the percentiles' precision, against time.
_ADMM_ITERATIONS, _PERCENTILE_PIXELS = 16, 1000
# λ_A would be √(R − 1) over the mean step if steps were Laplacian. This share of it was chosen on
# HySU and on simulated scenes. A few prior steps of length 1 keep it finite on a flat scene.
_SMOOTHING, _PRIOR_STEPS = 0.6, 5
# The share of GLMM's ADMM penalties that suits one solve from a cold start, and the default
# `admm_tol` with it. Chosen on HySU, Sentinel-2 and simulated scenes, for the fewest iterations.
_PENALTY_SHARE, _ADMM_TOL = 0.5, 1e-3


class Bayes(IterativeSolver):
    learns_from_pixels = True
    learnt_settings = ("lambda_a", "brightness_std", "absence")
    on_request = (*Solver.on_request, "scaling")

    def __init__(self, problem: Problem, fitted: Fitted, initial: Mapping[str, Stack]) -> None:
        super().__init__(problem, fitted, initial)
        self._model = PixelModel(
            self.reference,
            fitted.learnt["noise"],
            fitted.learnt["basis"],
            fitted.learnt["shapes"],
            self.settings["brightness_std"] ** 2,
            self.settings["absence"],
        )
        work, plan, cube = problem.work, problem.plan, problem.cube
        # The A step may take the whole scene's sums. With few bands, the cube is less to join.
        is_whole = problem.team_size > 1 and not (plan.distributed_admm or plan.on_disk)
        is_whole &= len(cube) < 2 * plan.demand.sums_planes
        self._tiles, self._threads = (
            (plan.whole, problem.team_size) if is_whole else (plan.tiles, 1)
        )
        inputs = work.rechunk(cube, self._tiles(len(cube))), self._threads
        outputs = {
            "abundances": Blocks(self._tiles(problem.count)),
            "sums": Blocks(self._tiles(plan.demand.sums_planes), float),
        }
        # Each pixel's own abundances, and the A step's sums there.
        found = work.stage(*over_blocks("quadratics", self._model.quadratics, *inputs, **outputs))
        self._own, self._sums = work.hold(
            *(work.rechunk(a, plan.admm_tiles(len(a))) for a in found)
        )

    @classmethod
    def learn(cls, sample: Sample, spectra: Spectra, given: Settings) -> tuple[Settings, Learnt]:
        sample = sample.without_outliers()
        pixels, count = sample.pixels, spectra.reference.shape[1]
        model = learn(pixels.values, spectra, given.get("noise"), given.get("variability"))
        posterior = model.iterated_posterior(model.project(pixels.values.T))
        first, second = posterior.abundances.T[sample.neighbours.T]
        steps = np.linalg.norm(first - second, axis=1)
        weight = _SMOOTHING * np.sqrt(count - 1) * len(steps)
        settings = {
            "lambda_a": float(weight / (steps.sum() + _PRIOR_STEPS)),
            "brightness_std": float(np.sqrt(model.brightness)),
            "absence": model.absence,
            "admm_tol": _ADMM_TOL,
        }
        grams = posterior.on_simplex[:-count]
        return settings, {
            "noise": model.noise,
            "basis": model.basis,
            "shapes": model.shapes,
            "percentiles": model.percentiles(
                pixels.values[:_PERCENTILE_PIXELS].T, posterior.abundances[:, :_PERCENTILE_PIXELS]
            ),
            "typical_gram": a_step.least_curvature(unpack(grams).T) * np.eye(count),
            "share_of_noise": np.array(_share_of_noise(model, grams)),
            "penalty_share": np.array(_PENALTY_SHARE),
        }

    @staticmethod
    def output_dims(group_dim: tuple[str, ...]) -> OutputDims:
        return {
            "scaling": ("band", "endmember", "y", "x"),
            "abundance_std": ("endmember", "y", "x"),
            "noise": ("band",),
            "variability": ("endmember",),
            "endmember_percentiles": ("band", "endmember", "percentile"),
        }

    def start(self) -> State:
        return self.a_step.start(self._own)

    def step(self, state: State, done: int) -> tuple[State, Record]:
        state, outcome = self.update_abundances(state, self._sums, done, centre=self._own)
        terms = {"data_term": -outcome.data_gain, "abundance_term": outcome.spatial_term}
        return state, self.record(terms, outcome)

    def outputs(self, state: State) -> Outputs:
        model, cube = self._model, self.problem.cube
        alpha = self.problem.in_tiles(state["abundances"])
        at_sums = [
            self.problem.work.rechunk(stack, self._tiles(len(stack)))
            for stack in (self._sums, state["abundances"])
        ]
        like_m = Blocks(self.problem.local_chunks)
        # The precision that neighbours add. They average noise away, but may share variability.
        pooling = (4 * self.fitted.learnt["share_of_noise"] * self.settings["lambda_a"]) ** 2

        def mapped(name: str, function: Any, output: Blocks, *inputs: Any) -> Any:
            return lambda: over_blocks(name, function, *inputs, values=output)[0]

        inputs = *at_sums, pooling, self._threads
        deviations = mapped("uncertainty", model.uncertainty, Blocks.like(at_sums[1]), *inputs)
        return {
            "abundance_std": lambda: self.problem.in_tiles(deviations()),
            "scaling": mapped("posterior", model.scaling, like_m, cube, alpha),
            "local_endmembers": mapped("local", model.local_endmembers, like_m, cube, alpha),
            "reconstruction": mapped(
                "reconstruct", model.reconstruction, Blocks.like(cube), cube, alpha
            ),
            "noise": lambda: model.noise,
            "variability": lambda: model.variability,
            "endmember_percentiles": lambda: self.fitted.learnt["percentiles"],
        }

    def misfit(self, state: State) -> Stack:
        inputs = self.problem.cube, self.problem.in_tiles(state["abundances"])
        errors = Blocks(self.problem.plan.tiles(3))
        return over_blocks("fit", self._model.errors, *inputs, errors=errors)[0]

    @property
    def a_step(self) -> AStep:
        weight, norm = self.settings["lambda_a"], self.settings["norm"]
        whole = self.tuned_a_step(weight, norm, self.fitted.learnt["typical_gram"])
        share = float(self.fitted.learnt.get("penalty_share", 1))  # models of 0.1.0 have none
        how = replace(whole.how, rho=share * whole.how.rho)
        return replace(whole, how=how, max_iterations=_ADMM_ITERATIONS)


SOLVER = Bayes


def _share_of_noise(model: PixelModel, grams: np.ndarray) -> float:
    """How much of a typical pixel's uncertainty comes from noise, and not from variability."""
    if (count := len(model.shapes)) == 1:
        return 0.0
    with_noise_alone = pack(model.endmembers.T @ model.endmembers + np.eye(count))
    from_noise = variances_on_simplex(with_noise_alone[:, None]).mean()
    return float(from_noise / (from_noise + variances_on_simplex(grams).mean()))
