"""The A step on Dask: in one task, or with its two halves on strips and on planes.

Both run the kernels of `kernels.a_step` in the same order and test for convergence at the same
iterations, so they give the same answer.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import dask.array as da
import numpy as np

from xglmm._messages import warn
from xglmm.engine import recycling
from xglmm.engine.graphs import Blocks, Outputs, Stack, Total, over_blocks
from xglmm.engine.problem import Problem
from xglmm.kernels import a_step as kernels
from xglmm.kernels.a_step import Splitting
from xglmm.kernels.lattice import Lattice
from xglmm.kernels.psi_step import change
from xglmm.kernels.team import ALONE, Team
from xglmm.storage.checkpoint import State

# Judgements: iterations between tests, each a round trip on a cluster; and a bound on the time.
_ROUND, _MOST_ITERATIONS = 4, 2000


class Outcome(NamedTuple):
    data_gain: float  # by how much the data term fell
    spatial_term: float
    change: float  # ‖A − A_before‖ / ‖A_before‖
    iterations: int


@dataclass(frozen=True)
class AStep:
    """Its state is `abundances` and, where there is a spatial term, ADMM's `split`."""

    problem: Problem
    how: Splitting
    periodic: bool
    tolerance: float
    # If given, a call ends after so many iterations, and the next goes on from there.
    max_iterations: int | None = None

    def with_iterations(self, iterations: int) -> "AStep":
        """The same step, which takes so many iterations whatever its residual."""
        return replace(self, tolerance=0, max_iterations=iterations)

    def start(self, abundances: Stack) -> State:
        work, plan = self.problem.work, self.problem.plan
        (abundances,) = work.stage(abundances)
        state = {"abundances": work.rechunk(abundances, plan.admm_tiles(self.problem.count))}
        if self.how.weight:
            state["split"] = self._split_of(abundances)
        return dict(zip(state, work.hold(*state.values()), strict=True))

    def __call__(
        self, state: State, sums: Stack, centre: Stack | None = None
    ) -> tuple[State, Outcome]:
        """`sums` are held, and are packed G and then the descent direction at the abundances.

        They may be those at another `centre`, from which the gain then counts.
        """
        work, plan = self.problem.work, self.problem.plan
        sums = work.rechunk(sums, plan.admm_tiles(len(sums)))
        solve = self._across_tasks if plan.distributed_admm else self._in_one_task
        centre = state["abundances"] if centre is None else centre
        new, totals = (solve if self.how.weight else self._pixel_by_pixel)(state, sums, centre)
        gain, moved, size, spatial, iterations = totals
        if iterations >= _MOST_ITERATIONS and self.tolerance:
            warn(
                f"An A step stopped at {_MOST_ITERATIONS} ADMM iterations, short of "
                f"{self.tolerance:g}. Raise $admm_tol, or lower the spatial weight.",
                kind="convergence",
                admm_tol=...,
            )
        relative_change = float(np.sqrt(moved / (size or 1)))
        return new, Outcome(gain, self.how.weight * spatial, relative_change, int(iterations))

    @property
    def _largest_residual(self) -> float:
        return self.tolerance**2 * self.problem.pixels * self.problem.count

    @property
    def _most(self) -> int:
        return self.max_iterations or _MOST_ITERATIONS

    def _pixel_by_pixel(
        self, state: State, sums: Stack, centre: Stack
    ) -> tuple[State, list[float]]:
        work, before = self.problem.work, state["abundances"]
        (after,) = over_blocks("a-step", kernels.exact, sums, centre, new=Blocks.like(before))
        after, progress = work.hold(after, self._progress(sums, centre, before, after))
        return {"abundances": after}, [*work.fetch(progress), 0, 0]

    def _in_one_task(self, state: State, sums: Stack, centre: Stack) -> tuple[State, list[float]]:
        work, before, split = self.problem.work, state["abundances"], state["split"]
        inputs = sums, centre, before, split, self.problem.valid_plane
        constants = (
            self.periodic,
            self.how,
            self._largest_residual,
            self._most,
            self.problem.team_size,
        )
        outputs = {"abundances": Blocks.like(before), "split": Blocks.like(split)}
        after, split, totals = work.hold(
            *over_blocks("a-step", _solve, *inputs, *constants, **outputs, totals=Total((5,)))
        )
        return {"abundances": after, "split": split}, list(work.fetch(totals))

    def _across_tasks(self, state: State, sums: Stack, centre: Stack) -> tuple[State, list[float]]:
        work, before, split = self.problem.work, state["abundances"], state["split"]
        linear = Blocks.like(before, np.float64)
        (h,) = work.hold(*over_blocks("a-step", kernels.linear_term, sums, centre, linear=linear))
        after, proximal = self._update_pixels(split, sums, h, before)
        iterations, residual = 0, np.inf
        while residual > self._largest_residual and iterations < self._most:
            for _ in range(_ROUND):
                split, total = self._update_planes(split, proximal)
                after, proximal = self._update_pixels(split, sums, h, after)
            after, proximal, split, total = work.hold(after, proximal, split, total)
            iterations, residual = iterations + _ROUND, work.fetch(total)[0]

        (differences,) = work.stage(self._split_of(after))
        differences = work.rechunk(differences, proximal.chunks)
        (norm,) = over_blocks("a-step", _norm, differences, self.how.norm, norm=Total((1,)))
        totals = work.fetch(da.concatenate([self._progress(sums, centre, before, after), norm]))
        return {"abundances": after, "split": split}, [*totals, iterations]

    def _update_pixels(self, split: Stack, sums: Stack, linear: Stack, start: Stack) -> list[Stack]:
        work = self.problem.work
        split = work.rechunk(split, ((3,), *start.chunks))
        outputs = {"abundances": Blocks(start.chunks), "proximal": Blocks.like(split)}
        inputs = split, sums, linear, start, self.how
        return work.stage(*over_blocks("admm-pixels", _update_pixels, *inputs, **outputs))

    def _update_planes(self, split: Stack, proximal: Stack) -> list[Stack]:
        work = self.problem.work
        inputs = split, work.rechunk(proximal, split.chunks), self.problem.valid_plane
        constants = self.periodic, self.how
        outputs: Outputs = {"split": Blocks.like(split), "residual": Total((1,))}
        return work.stage(
            *over_blocks("admm-planes", _update_planes, *inputs, *constants, **outputs)
        )

    def _split_of(self, abundances: Stack) -> Stack:
        """KA, in one block for each endmember if the A step is distributed."""
        plan, count = self.problem.plan, self.problem.count
        chunks = ((1,) * count if plan.distributed_admm else (count,), *plan.whole())
        inputs = self.problem.work.rechunk(abundances, chunks), self.problem.valid_plane
        split = Blocks(((3,), *chunks))
        constants = self.periodic, 1 if plan.distributed_admm else self.problem.team_size
        return over_blocks("differences", _split_of, *inputs, *constants, split=split)[0]

    def _progress(self, sums: Stack, *abundances: Stack) -> Stack:
        valid = self.problem.work.rechunk(self.problem.valid, self.problem.plan.admm_tiles())
        return over_blocks("a-step", _progress, sums, *abundances, valid, progress=Total((3,)))[0]


def _solve(
    sums: np.ndarray,
    centre: np.ndarray,
    before: np.ndarray,
    split: np.ndarray,
    valid: np.ndarray,
    periodic: bool,
    how: Splitting,
    largest_residual: float,
    most: int,
    threads: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    grid, gram = Lattice(valid, periodic), sums[: -len(before)]
    proximal, new = recycling.empty(split.shape), recycling.empty(split.shape)
    with Team.of(threads) as team:
        linear = kernels.linear_term(sums, centre, recycling.empty(centre.shape, float), team)
        kernels.pixel_update(split, gram, linear, before, how, proximal, team)
        iterations, residual = 0, np.inf
        while residual > largest_residual and iterations < most:
            for _ in range(_ROUND):
                residual, split = kernels.plane_update(split, proximal, grid, how, new, team), new
                kernels.pixel_update(split, gram, linear, proximal[0], how, proximal, team)
            iterations += _ROUND
        after = proximal[0].copy()
        norm = kernels.spatial_norm(kernels.split_of(after, grid, proximal, team), how.norm, team)
        progress = _progress(sums, centre, before, after, valid, team)
    return after, split, np.array([*progress, norm, iterations])


def _update_pixels(
    split: np.ndarray, sums: np.ndarray, linear: np.ndarray, start: np.ndarray, how: Splitting
) -> tuple[np.ndarray, np.ndarray]:
    proximal = kernels.pixel_update(split, sums[: -len(start)], linear, start, how)
    return proximal[0].copy(), proximal


def _update_planes(
    split: np.ndarray, proximal: np.ndarray, valid: np.ndarray, periodic: bool, how: Splitting
) -> tuple[np.ndarray, np.ndarray]:
    new = np.empty(split.shape, np.float32)
    residual = kernels.plane_update(split, proximal, Lattice(valid, periodic), how, new)
    return new, np.array([residual])


def _split_of(
    abundances: np.ndarray, valid: np.ndarray, periodic: bool, threads: int
) -> np.ndarray:
    split = recycling.empty((3, *abundances.shape))
    with Team.of(threads) as team:
        return kernels.split_of(abundances, Lattice(valid, periodic), split, team)


def _norm(split: np.ndarray, norm: str) -> np.ndarray:
    return np.array([kernels.spatial_norm(split, norm)])


def _progress(
    sums: np.ndarray,
    centre: np.ndarray,
    before: np.ndarray,
    after: np.ndarray,
    valid: np.ndarray,
    team: Team = ALONE,
) -> np.ndarray:
    return np.array([kernels.gain(sums, centre, after, team), *change(after, before, valid)])
