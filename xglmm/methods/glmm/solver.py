"""The generalized linear mixing model: Algorithm 1 of Imbiriba, Borsoi and Bermudez (2018).

    J = ½Σₙ‖rₙ − Mₙαₙ‖² + ½λ_M·Σₙ‖Mₙ − M₀ ⊙ Ψₙ‖² + λ_A(‖H_h A‖ + ‖H_v A‖) + ½λ_Ψ‖HΨ‖²

Each iteration minimises J over M, then over A on the simplex, then over Ψ. The Ψ step does not
depend on the new A, so it runs while M is at hand, and M is never stored.
"""

import math

import numpy as np

from xglmm.engine import least_squares
from xglmm.engine.admm import AStep
from xglmm.engine.loop import Record
from xglmm.engine.scaling import LocalEndmembers, spread_scale, update_scaling
from xglmm.kernels import least_squares as kernels
from xglmm.methods.glmm import start
from xglmm.methods.method import (
    IterativeSolver,
    Learnt,
    OutputDims,
    Outputs,
    admm_iterations,
    energy_of,
)
from xglmm.methods.settings import Settings
from xglmm.spectra.endmembers import Spectra
from xglmm.spectra.pixels import Sample
from xglmm.storage.checkpoint import History, State

# The defaults of λ_A and λ_Ψ over the mean of M₀². Chosen on the four simulated scenes and HySU.
_WEIGHTS = {"lambda_a": 0.02, "lambda_psi": 0.01}
# The default `tol` after the informed start, which long runs only wear down. Chosen on the same.
_INFORMED_TOL = 5e-3
# Plain SCLS gives a dark pixel a scale near 0, and the spatial term then fills it from its
# neighbours. So the start is drawn towards a scale of 1, by this share of an endmember's length.
_START_PENALTY = 0.1  # a judgement: keeping dark water, against biasing the scale
# The Ψ of a cloud or a glint spreads and never converges, so a pixel is isolated above a multiple
# of the usual scale. A judgement, of accuracy against the speed of the Ψ step: the lower multiple
# holds only where such pixels have this share of the scene's Ψ².
_GLARE, _GROSS_GLARE, _GLARE_SHARE = 2, 8, 0.03
# From measured seams: the halo in standard deviations of the diffusion, and, a judgement,
# the share of the mean energy below which a band's Ψ moves no abundance.
_DIFFUSION, _BLACK = 1.75, 3e-4


class GLMM(IterativeSolver):
    keeps_scaling = scaled = clips = True

    @classmethod
    def learn(cls, sample: Sample, spectra: Spectra, given: Settings) -> tuple[Settings, Learnt]:
        # In the units of the data term, so that any scale of data gives the same abundances.
        energy = energy_of(spectra, given)
        weights = {name: weight * energy for name, weight in _WEIGHTS.items()}
        learnt = {"glare": _glare(sample, spectra.reference)}
        has_own = "initial_abundances" in given or "initial_scaling" in given
        settings = {**weights, "start": given.get("start", "pulled" if has_own else "informed")}
        if settings["start"] != "informed":
            return settings, learnt
        return settings | {"tol": _INFORMED_TOL, "seed": sample.seed}, learnt | start.learn(
            sample, spectra
        )

    @staticmethod
    def output_dims(group_dim: tuple[str, ...]) -> OutputDims:
        return {"scaling": (*group_dim, "endmember", "y", "x")}

    def start(self) -> State:
        how = self.settings.get("start", "pulled")  # stored models of 0.1.0 do not say
        is_plain = how == "plain" or "scaling" in self.initial
        penalty = 0 if is_plain else _scale_penalty(self.reference)
        abundances, scale = self.problem.work.hold(
            *least_squares.scaled(self.problem, self.reference, penalty)
        )
        self.problem = self.problem.isolating(scale > float(self.fitted.learnt["glare"]))
        if how == "informed":
            abundances, scaling = start.informed(self.problem, self.fitted.learnt)
        else:
            scaling = spread_scale(self.problem, scale)
        return {
            **self.a_step.start(self.starting("abundances", abundances)),
            "scaling": self.starting("scaling", scaling),
        }

    def step(self, state: State, done: int) -> tuple[State, Record]:
        lambda_m, lambda_psi = self.settings["lambda_m"], self.settings["lambda_psi"]
        sums, scaling, totals = update_scaling(self._local(state), lambda_psi, self.periodic)
        of_a, outcome = self.update_abundances(state, sums, done)
        of_m = totals()
        terms = {
            "data_term": max(of_m.misfit / 2 - outcome.data_gain, 0),
            "endmember_term": lambda_m * of_m.departure / 2,
            "abundance_term": outcome.spatial_term,
            "scaling_term": lambda_psi * of_m.roughness / 2,
        }
        return {**of_a, "scaling": scaling}, self.record(terms, outcome, scaling_change=of_m.change)

    def outputs(self, state: State) -> Outputs:
        local = self._local(state)
        return {
            "scaling": lambda: state["scaling"],
            "local_endmembers": local.spectra,
            "reconstruction": local.mixed,
        }

    def reach(self, history: History) -> float:
        """Each M step ties the abundances down anew, so a change only diffuses, through A and Ψ."""
        through_a = admm_iterations(history) * self.a_step.how.kappa
        # Ψ diffuses farthest where an endmember is nearly black, so those bands must count.
        energy = np.add.reduceat(self.reference**2, np.cumsum([0, *self.fitted.groups[:-1]]))
        darkest = np.exp(np.log(energy.clip(_BLACK * energy.mean())).mean(axis=0)).min()
        smoothness = self.settings["lambda_psi"] / self.settings["lambda_m"]
        return _DIFFUSION * math.sqrt(through_a + len(history) * smoothness / darkest)

    def _local(self, state: State) -> LocalEndmembers:
        weight = self.settings["lambda_m"]
        return LocalEndmembers(
            self.problem, state["abundances"], state["scaling"], self.reference, weight
        )

    @property
    def a_step(self) -> AStep:
        gram = self.reference.T @ self.reference
        return self.tuned_a_step(self.settings["lambda_a"], self.settings["norm"], gram)


SOLVER = GLMM


def _glare(sample: Sample, reference: np.ndarray) -> np.ndarray:
    """The scale above which a pixel is isolated from its neighbours."""
    pixels = sample.pixels.values.T.astype(np.float32)
    sums = kernels.normal_equations(pixels, reference) + _scale_penalty(reference)
    scales = kernels.scaled(sums, reference)[1]
    usual = max(1, np.quantile(scales, 0.1))  # most of a scene may be cloud
    matters = np.sum(scales[scales > _GLARE * usual] ** 2) > _GLARE_SHARE * np.sum(scales**2)
    return np.array(usual * (_GLARE if matters else _GROSS_GLARE), float)


def _scale_penalty(reference: np.ndarray) -> float:
    return _START_PENALTY**2 * float(np.sum(reference**2, axis=0).mean())
