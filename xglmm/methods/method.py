"""What every mixing model offers to the engine."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

import dask.array as da
import numpy as np

from xglmm.engine.admm import AStep, Outcome
from xglmm.engine.checkpoint import State
from xglmm.engine.loop import Record
from xglmm.engine.problem import Problem
from xglmm.kernels.a_step import Splitting

Settings = dict[str, Any]

# Those of every method that iterates with an A step.
LOOP_SETTINGS = {"boundary": "reflect", "max_iter": 50, "tol": 2e-3, "admm_tol": 1e-4}


class Model(ABC):
    """A model bound to one problem. `settings` are the user's, with the defaults filled in."""

    # The settings that it takes. None stands for a default that depends on the problem.
    defaults: ClassVar[Settings] = {}
    # The other arguments of `unmix` that only some models take.
    arguments: ClassVar[tuple[str, ...]] = ()
    # The settings that are in the cube's units, squared.
    dimensioned: ClassVar[tuple[str, ...]] = ()
    # Whether Ψ is part of its state.
    keeps_scaling: ClassVar[bool] = False
    # Whether its endmembers have a free scale, which one of zeros cannot have.
    scaled: ClassVar[bool] = False
    # Whether it works on the reference with negative values set to 0.
    clips: ClassVar[bool] = False
    # Outputs the size of M that the store leaves out unless asked.
    on_request: ClassVar[tuple[str, ...]] = ("local_endmembers", "reconstruction")

    def __init__(self, problem: Problem, given: Settings, initial: Mapping[str, da.Array]) -> None:
        self.problem, self.initial = problem, initial
        self.reference = problem.spectra.reference
        self.settings = self.defaults | self.scene_defaults() | given

    def scene_defaults(self) -> Settings:
        return {}

    @property
    def learnt(self) -> dict[str, np.ndarray]:
        """Arrays that, with the settings, decide the answer. A checkpoint must agree on them."""
        return {}

    @classmethod
    def groups(cls, labels: np.ndarray) -> np.ndarray:
        """Each band's row of Ψ, given the grouping that was asked for."""
        return labels

    @staticmethod
    @abstractmethod
    def output_dims(group_dim: tuple[str, ...]) -> dict[str, tuple[str, ...]]:
        """The dimensions of its own outputs, with y and x last.

        `group_dim` is what the rows of Ψ are: ("band",), ("band_group",), or () if there is one.
        """

    @abstractmethod
    def start(self) -> State:
        """The state before the first iteration; for a direct method, the answer."""

    @abstractmethod
    def outputs(self, state: State) -> dict[str, da.Array | np.ndarray]:
        """Its own outputs, and the lazy `local_endmembers` and `reconstruction`."""


class IterativeModel(Model):
    @abstractmethod
    def step(self, state: State) -> tuple[State, Record]: ...

    @property
    def periodic(self) -> bool:
        return self.settings["boundary"] == "periodic"

    @staticmethod
    def record(terms: Record, outcome: Outcome, **changes: float) -> Record:
        """An iteration's entry in the history, from the `terms` of J."""
        of_a = {"abundance_change": outcome.change, "admm_iterations": outcome.iterations}
        return {"objective": sum(terms.values()), **terms, **of_a, **changes}

    def a_step(self, weight: float, norm: str, grams: np.ndarray) -> AStep:
        """`grams` are the G of one or more typical pixels."""
        how = Splitting.tuned(weight, norm, grams)
        return AStep(self.problem, how, self.periodic, self.settings["admm_tol"])

    def starting(self, name: str, default: da.Array) -> da.Array:
        """The user's start where there is one, in the chunks of the `default`."""
        if name not in self.initial:
            return default
        given = da.broadcast_to(self.initial[name], default.shape)
        given = given.rechunk(default.chunks, method="tasks")
        return self.problem.work.stage(da.where(da.isnan(given), default, given))[0]
