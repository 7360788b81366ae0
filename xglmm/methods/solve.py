"""Run a solver on its problem, to the end: a whole scene on Dask, or a window in this thread."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple

import dask.array as da
import numpy as np

from xglmm.engine.graphs import Blocks, Stack, Total, chunks_of, over_blocks
from xglmm.engine.least_squares import measure_fit
from xglmm.engine.loop import Loop
from xglmm.engine.problem import Problem
from xglmm.kernels.screen import DOUBTFUL
from xglmm.methods.method import Fitted, IterativeSolver, Outputs, Replay, Solver
from xglmm.methods.settings import Settings
from xglmm.methods.weighing import weighed, weighed_std
from xglmm.spectra.hapke import Hapke
from xglmm.spectra.pixels import Sample
from xglmm.storage.checkpoint import Checkpoint, History, State, checksum
from xglmm.storage.claim import Claim

# The standard deviation of a fraction that is as likely 0 as 1.
_LARGEST_STD = 0.5

# A run may go on from a checkpoint with other values of these.
_MAY_CHANGE = ("max_iter", "tol", "reference_plots", "reference_optimism")
_SETTING = "setting_"
# The outputs that are spectra. Others along the bands, such as `noise`, stay those of the albedo.
_SPECTRA = ("local_endmembers", "reconstruction", "refined_endmembers", "endmember_percentiles")


class Solution(NamedTuple):
    # NaN at the pixels that have no data.
    outputs: Outputs
    history: History
    converged: bool
    solver: Solver


class Supervision(NamedTuple):
    checkpoint: Checkpoint | None = None
    checkpoint_every: int = 10
    progress: bool | None = False
    # The text beside the progress bar.
    label: str = ""


def solve(solver: Solver, supervision: Supervision) -> Solution:
    problem, work, fitted = solver.problem, solver.problem.work, solver.fitted
    state, history, converged = _final_state(solver, supervision)

    # A direct method's state is still lazy, so it and all of these take one pass over the cube. A
    # window's pixels are at hand, so there the screen waits until it is asked for.
    judged = _judged(problem, fitted) if isinstance(problem.cube, da.Array) else []
    misfit, *held = work.hold(solver.misfit(state), *judged, *state.values())
    judged, state = held[: len(judged)], dict(zip(state, held[len(judged) :], strict=True))
    screened = cache(lambda: judged or _judged(problem, fitted))
    squares, empty = work.fetch(over_blocks("fit", _totals, misfit, totals=Total((2,)))[0])
    history = history or [{"objective": squares / 2, "data_term": squares / 2}]

    outputs: Outputs = {
        "abundances": lambda: state["abundances"],
        **solver.outputs(state),
        "rmse": lambda: misfit[0],
        "sam": lambda: misfit[1],
    }
    if fitted.hapke:
        outputs |= _as_reflectance(outputs, fitted.hapke, problem)
    if fitted.factors is not None:
        outputs |= _weighed(outputs, fitted.factors, problem)
    if "abundance_std" in outputs:
        outputs["abundance_std"] = partial(
            _bounded_std, outputs["abundance_std"], screened, problem
        )

    def finished(output: Callable[[], Stack]) -> Stack:
        values = output()
        if not empty:
            return values
        errors = work.rechunk(misfit, ((3,), *chunks_of(values)[-2:]))[0]
        return np.where(np.isnan(errors), np.float32(np.nan), values)

    dims = solver.output_dims(())
    for name, output in outputs.items():
        if "y" in dims.get(name, "y"):
            outputs[name] = partial(finished, output)
    outputs["novelty"] = lambda: screened()[0]
    outputs["quality"] = lambda: solver.quality(state, screened()[1])
    return Solution(outputs, history, converged, solver)


def _judged(problem: Problem, fitted: Fitted) -> list[Stack]:
    """Novelty and quality."""
    strips = problem.in_strips()
    plane = chunks_of(strips)[1:]
    maps = {"novelty": Blocks(plane), "quality": Blocks(plane, np.uint8)}
    return over_blocks("screen", fitted.screen.judge, strips, **maps)


def _as_reflectance(of_albedo: Outputs, hapke: Hapke, problem: Problem) -> Outputs:
    """The outputs that are spectra, and the errors of the reconstruction."""
    of_albedo = dict(of_albedo)

    def spectra(name: str) -> Stack:
        return hapke.reflectance(of_albedo[name]())

    @cache
    def errors() -> Stack:
        measured = replace(problem, cube=hapke.reflectance(problem.cube))
        return measure_fit(measured, spectra("reconstruction"))

    converted: Outputs = {name: partial(spectra, name) for name in _SPECTRA if name in of_albedo}
    return converted | {"rmse": lambda: errors()[0], "sam": lambda: errors()[1]}


def _weighed(of_signal: Outputs, factors: np.ndarray, problem: Problem) -> Outputs:
    shares, deviations = of_signal["abundances"], of_signal.get("abundance_std")
    outputs: Outputs = {"abundances": lambda: weighed(shares(), factors)}
    if deviations:
        outputs["abundance_std"] = lambda: weighed_std(
            deviations(), problem.in_tiles(shares()), factors
        )
    return outputs


def solve_window(fitted: Fitted, cube: np.ndarray, initial: Mapping[str, Stack]) -> Solution:
    """`cube` is float32 (L, y, x)."""
    cube = fitted.hapke.albedo(cube) if fitted.hapke else cube
    problem = Problem.in_memory(cube, fitted.spectra, fitted.demand(*cube.shape[1:]))
    return solve(fitted.solver(problem, fitted, initial), Supervision())


def _final_state(solver: Solver, supervision: Supervision) -> tuple[State, History, bool]:
    if not isinstance(solver, IterativeSolver):
        return solver.start(), [], True
    stopping = solver.settings["max_iter"], solver.settings["tol"]
    if isinstance(replay := solver.fitted.stopping, Replay):
        stopping = len(replay.history), 0
    loop = Loop(*stopping, supervision.checkpoint_every, supervision.progress, supervision.label)
    state, history = loop.run(solver, solver.problem.work, supervision.checkpoint)
    return state, history, loop.converged(history)


def _totals(misfit: np.ndarray) -> np.ndarray:
    """The squared error, and the number of pixels without data."""
    empty = np.isnan(misfit[2])
    return np.array([misfit[2].sum(dtype=float, where=~empty), np.count_nonzero(empty)])


def _bounded_std(
    output: Callable[[], Stack], screened: Callable[[], list[Stack]], problem: Problem
) -> Stack:
    """A standard deviation that a fraction can have, and the largest where a pixel is doubtful."""
    spread = output()
    quality = problem.work.rechunk(screened()[1], chunks_of(spread)[-2:])
    largest = np.float32(_LARGEST_STD * (problem.count > 1))
    return np.where(quality & DOUBTFUL, largest, np.minimum(spread, largest))


def replayed(
    fitted: Fitted, sample: Sample, starts: Mapping[str, np.ndarray]
) -> tuple[Fitted, Solution]:
    """`fitted`, made to replay its run on the sample from these `starts`; and that run's solution.

    The stopping rule is part of the estimator, so windows that each stopped by themselves would
    show seams.
    """
    image = sample.image
    if not fitted.solver.iterates:  # it has no run to repeat, so fewer pixels do
        image = np.ascontiguousarray(sample.pixels.values.T[:, None], np.float32)
    share = sample.share * sample.shape[0]
    initial = fitted.initial | dict(starts)
    solution = solve_window(fitted.solver.for_sample(fitted, share), image, initial)
    settings, learnt = solution.solver.for_replay(share)
    history = [{name: float(v) for name, v in record.items()} for record in solution.history]
    fitted = replace(fitted, settings=fitted.settings | settings, learnt=fitted.learnt | learnt)
    halo = solution.solver.halo(history)
    return replace(fitted, stopping=Replay(history, halo)), solution


def resumable(
    claim: Claim,
    position: int,
    problem: Problem,
    fitted: Fitted,
    given: Settings,
    initial: Mapping[str, Stack],
) -> tuple[Checkpoint, Fitted]:
    """One slice's checkpoint, and `fitted` with the learnt values that the checkpoint holds."""
    scheduler = problem.work.scheduler
    derived = [name for name in fitted.solver.learnt_settings if name not in given]
    fingerprint: dict[str, Any] = {
        "method": fitted.method,
        "cube": f"{problem.cube.shape} {checksum(problem.cube, scheduler)}",
        "endmembers": fitted.spectra.reference.tolist(),
        "band_groups": list(fitted.groups),
        **{
            name: value
            for name, value in fitted.settings.items()
            if name not in (*_MAY_CHANGE, *derived) and value is not None
        },
        **{name: value.tolist() for name, value in given.items() if isinstance(value, np.ndarray)},
        "learnt_settings": sorted(derived),
    }
    for name in ("abundances", "scaling"):
        start = initial.get(name)
        fingerprint[f"initial_{name}"] = "default" if start is None else checksum(start, scheduler)
    learnt = fitted.learnt | {_SETTING + name: np.array(fitted.settings[name]) for name in derived}
    checkpoint = Checkpoint.open(claim.place, position, fingerprint, scheduler, learnt, claim)
    learnt = dict(checkpoint.learnt)
    settings = {name: float(learnt.pop(_SETTING + name)) for name in derived}
    return checkpoint, replace(fitted, settings=fitted.settings | settings, learnt=learnt)
