"""What every method offers: it learns from a sample, and then solves any problem on its bands."""

import importlib
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import dask.array as da
import numpy as np

from xglmm.engine.admm import AStep, Outcome
from xglmm.engine.graphs import Stack
from xglmm.engine.least_squares import measure_fit
from xglmm.engine.loop import Record
from xglmm.engine.plan import Demand
from xglmm.engine.problem import Problem
from xglmm.kernels.a_step import Splitting
from xglmm.kernels.screen import Screen
from xglmm.methods import settings_of
from xglmm.methods.settings import Settings, is_intimate
from xglmm.spectra.endmembers import Spectra
from xglmm.spectra.hapke import Hapke
from xglmm.spectra.pixels import Sample, sizes_of
from xglmm.storage.checkpoint import History, State

Learnt = dict[str, np.ndarray]
# Each output is made only when it is asked for, since some are many times the cube's size.
Outputs = dict[str, Callable[[], Stack]]
OutputDims = dict[str, tuple[str, ...]]

# Pixels that a change travels in an ADMM iteration, over √κ: the most on simulated and real scenes.
_ADMM_SPEED = 0.6
# In pixels, beyond the reach that a method works out. Chosen on the scenes of benchmarks/seams.py.
_MARGIN = 6
# A judgement: the mean square of a usual library of reflectances, over its variance in a band.
_SQUARE_TO_VARIANCE = 3


def admm_iterations(history: History) -> float:
    return sum(record["admm_iterations"] for record in history)


def with_prefix(prefix: str, fields: Mapping[str, Any]) -> Learnt:
    return {prefix + name: np.asarray(values) for name, values in fields.items()}


def under(prefix: str, arrays: Learnt) -> Learnt:
    return {name.removeprefix(prefix): a for name, a in arrays.items() if name.startswith(prefix)}


def hapke_of(settings: Settings) -> Hapke | None:
    return Hapke(settings["incidence"], settings["emission"]) if is_intimate(settings) else None


def energy_of(spectra: Spectra, given: Settings) -> float:
    """The mean square to which default weights are in proportion.

    Albedos crowd below 1, so it is then that of reflectances whose shapes differ as much.
    """
    if is_intimate(given) and spectra.reference.shape[1] > 1:
        shapes = spectra.reference.T / sizes_of(spectra.reference.T)
        return float(
            _SQUARE_TO_VARIANCE * shapes.var(axis=0).mean() * np.mean(spectra.reference**2)
        )
    return float(np.mean(spectra.reference**2))


def solver_of(method: str) -> "type[Solver]":
    return importlib.import_module(f"xglmm.methods.{method}.solver").SOLVER


@dataclass(frozen=True)
class UntilConverged:
    """Each problem iterates until `tol` or `max_iter` stops it."""

    halo: int = 0


@dataclass(frozen=True)
class Replay:
    """Each problem repeats the run on the sample step for step, so that no seam shows."""

    history: History
    # How far a pixel's neighbours then reach.
    halo: int


@dataclass(frozen=True)
class Fitted:
    """All that decides a pixel's answer, without labels. The bands of a group are side by side."""

    method: str
    spectra: Spectra
    # The number of bands in each group of Ψ; empty if the method keeps no Ψ.
    groups: tuple[int, ...]
    # Each plain setting, with the defaults filled in.
    settings: Settings
    learnt: Learnt
    screen: Screen
    stopping: UntilConverged | Replay = UntilConverged()
    # Each endmember's share of the signal for its fraction, if known samples have told that.
    factors: np.ndarray | None = None

    @property
    def solver(self) -> "type[Solver]":
        return solver_of(self.method)

    @property
    def hapke(self) -> Hapke | None:
        """With one, the `spectra` and all that was learnt are albedo."""
        return hapke_of(self.settings)

    @property
    def reflectances(self) -> np.ndarray:
        """The reference endmembers, as the cube has them."""
        return (
            self.hapke.reflectance(self.spectra.reference) if self.hapke else self.spectra.reference
        )

    @property
    def initial(self) -> dict[str, Stack]:
        """The start, if it is one number."""
        scaling = self.settings.get("initial_scaling")
        return {"scaling": np.float32(scaling)} if isinstance(scaling, float) else {}

    def demand(self, rows: int, columns: int, slices: int = 1) -> Demand:
        bands, count = self.spectra.reference.shape
        return Demand(bands, rows, columns, count, self.groups, self.solver.iterates, slices)

    def without_neighbours(self) -> "Fitted":
        zeros = {name: 0.0 for name, one in settings_of(self.method).items() if one.spatial}
        return replace(
            self, settings=self.settings | zeros, stopping=replace(self.stopping, halo=0)
        )


class Solver(ABC):
    """A fitted method, bound to one problem."""

    iterates: ClassVar[bool] = False
    # Whether Ψ is part of its state.
    keeps_scaling: ClassVar[bool] = False
    # Whether its endmembers have a free scale, which one of zeros cannot have.
    scaled: ClassVar[bool] = False
    # Whether it holds each class to the shape of one spectrum, or nearly.
    rigid: ClassVar[bool] = False
    # Whether it works on the reference with negative values set to 0.
    clips: ClassVar[bool] = False
    # Whether it needs as many bands as endmembers.
    needs_bands: ClassVar[bool] = True
    # Whether it learns from the sample's pixels, and so depends on the seed.
    learns_from_pixels: ClassVar[bool] = False
    # Whether it learns from `reference=` itself. For any other, that gives each endmember a factor.
    learns_from_plots: ClassVar[bool] = False
    # The settings that it learns from the scene's pixels, unless they are given.
    learnt_settings: ClassVar[tuple[str, ...]] = ()
    # Outputs the size of M that the store leaves out unless asked.
    on_request: ClassVar[tuple[str, ...]] = ("local_endmembers", "reconstruction")

    def __init__(self, problem: Problem, fitted: Fitted, initial: Mapping[str, Stack]) -> None:
        self.problem, self.fitted, self.initial = problem, fitted, initial
        self.reference, self.settings = fitted.spectra.reference, fitted.settings

    @classmethod
    def learn(cls, sample: Sample, spectra: Spectra, given: Settings) -> tuple[Settings, Learnt]:
        """The defaults that depend on the scene or the library, and whatever else it needs."""
        return {}, {}

    @classmethod
    def groups(cls, labels: np.ndarray) -> np.ndarray:
        """Each band's row of Ψ, given the grouping that was asked for."""
        return labels

    @staticmethod
    @abstractmethod
    def output_dims(group_dim: tuple[str, ...]) -> OutputDims:
        """The dimensions of its own outputs, with y and x last.

        `group_dim` is what the rows of Ψ are: ("band",), ("band_group",), or () if there is one.
        """

    @abstractmethod
    def start(self) -> State:
        """The state before the first iteration; for a direct method, the answer."""

    @abstractmethod
    def outputs(self, state: State) -> Outputs:
        """Its own outputs, with `local_endmembers` and `reconstruction`."""

    def misfit(self, state: State) -> Stack:
        """As `measure_fit` gives it."""
        return measure_fit(self.problem, self.outputs(state)["reconstruction"]())

    def quality(self, state: State, screened: Stack) -> Stack:
        """The flags of the screen, which every method has, with any that this one adds."""
        return screened

    def halo(self, history: History) -> int:
        """How many pixels a window must read beyond its own, to repeat a run with this history."""
        return 0

    @classmethod
    def for_sample(cls, fitted: Fitted, share: float) -> Fitted:
        """`fitted`, for a sample that has this `share` of the pixels of one slice of the scene."""
        return fitted

    def for_replay(self, share: float) -> tuple[Settings, Learnt]:
        """What its run on that sample has decided for all windows, besides its length."""
        return {}, {}


class IterativeSolver(Solver):
    iterates = True

    @abstractmethod
    def step(self, state: State, done: int) -> tuple[State, Record]: ...

    @property
    @abstractmethod
    def a_step(self) -> AStep: ...

    @property
    def periodic(self) -> bool:
        return self.settings["boundary"] == "periodic"

    @staticmethod
    def record(terms: Record, outcome: Outcome, **changes: float) -> Record:
        """An iteration's entry in the history, from the `terms` of J."""
        of_a = {"abundance_change": outcome.change, "admm_iterations": outcome.iterations}
        return {"objective": sum(terms.values()), **terms, **of_a, **changes}

    def tuned_a_step(self, weight: float, norm: str, gram: np.ndarray) -> AStep:
        """`gram` is the G of a typical pixel."""
        how = Splitting.tuned(weight, norm, gram)
        return AStep(self.problem, how, self.periodic, self.settings["admm_tol"])

    def update_abundances(
        self, state: State, sums: Stack, done: int, centre: Stack | None = None
    ) -> tuple[State, Outcome]:
        step = self.a_step
        if isinstance(replay := self.fitted.stopping, Replay):
            step = step.with_iterations(int(replay.history[done]["admm_iterations"]))
        return step(state, sums, centre)

    def halo(self, history: History) -> int:
        reach = self.reach(history)
        return 4 * math.ceil((_MARGIN + reach) / 4) if reach else 0

    def reach(self, history: History) -> float:
        """The distance in pixels at which a window's edge still moves an abundance by 0.001.

        Each ADMM iteration smooths over √κ pixels, and a change can travel on with every one.
        """
        return _ADMM_SPEED * admm_iterations(history) * math.sqrt(self.a_step.how.kappa)

    def starting(self, name: str, default: Stack) -> Stack:
        """The user's start where there is one, in the chunks of the `default`."""
        if name not in self.initial:
            return default
        given: Any = np.broadcast_to(self.initial[name], default.shape)
        if isinstance(default, da.Array):
            given = given.rechunk(default.chunks, method="tasks")
        return self.problem.work.stage(np.where(np.isnan(given), default, given))[0]
