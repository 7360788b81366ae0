"""The whole scene's problem, slice after slice, by a plan that rechunks to whole planes."""

import numpy as np
import xarray as xr

from xglmm.cube.scene import Index
from xglmm.engine.graphs import Total, over_blocks
from xglmm.engine.problem import Problem
from xglmm.engine.windows import Source, strips_of
from xglmm.engine.workspace import Workspace
from xglmm.fitting.model import TrainedModel
from xglmm.fitting.training import Training
from xglmm.methods.solve import Solution, Supervision, resumable, solve
from xglmm.result import trust, variables
from xglmm.run.assembly import Reports, Variables, counts, details
from xglmm.run.route import Exact
from xglmm.storage.claim import Claim


def solve_exactly(
    training: Training, model: TrainedModel, has_band: np.ndarray, checkpoint: Claim | None
) -> tuple[Variables, Reports]:
    """The maps, lazy where they are large. `has_band` is (..., band), for each slice."""
    scene = training.inputs.scene
    # A slice that lacks whole bands has a model without them.
    models = {scene.usable.tobytes(): model}
    maps: list[Variables | None] = [None] * len(scene.indices)
    reports: Reports = [[] for _ in maps]
    for position, index in enumerate(scene.indices):
        if not has_band[index].any():
            continue
        if (bands := has_band[index].tobytes()) not in models:
            models[bands] = training.model(has_band[index])
        route = Exact.of(training.inputs, training.inputs.demand(has_band[index]))
        solution = _solve(training, models[bands], route, index, checkpoint)
        maps[position] = _maps(solution, models[bands].layout)
        reports[position].append(counts(_tally(solution)) | details(solution, models[bands].layout))
    return variables.of_slices(scene, maps), reports


def _solve(
    training: Training, model: TrainedModel, route: Exact, index: Index, claim: Claim | None
) -> Solution:
    options, scene, fitted = training.inputs.options, training.inputs.scene, model.fitted
    outputs = [place for place in (options.checkpoint, options.store) if place]
    work = Workspace(route.plan, route.scheduler, outputs)
    if fitted.groups or work.plan.on_disk or work.scheduler.client:
        planes = scene.planes(index, model.bands)
    else:
        planes = strips_of(Source(scene.cube.data[index], (model.bands,)), work.plan.tile_rows)
    if fitted.hapke:
        planes = planes.map_blocks(fitted.hapke.albedo, meta=planes._meta)
    problem = Problem.load(planes, fitted.spectra, work)
    initial, checkpoint = training.starts(model).of_slice(index), None
    if claim:
        position, given = scene.indices.index(index), training.given(model.bands)
        checkpoint, fitted = resumable(claim, position, problem, fitted, given, initial)
    label = f"{fitted.method} {scene.describe(index)}".strip()
    supervision = Supervision(checkpoint, options["checkpoint_every"], options["progress"], label)
    return solve(fitted.solver(problem, fitted, initial), supervision)


def _tally(solution: Solution) -> trust.Tally:
    problem, outputs = solution.solver.problem, solution.outputs
    of_flags, of_sums = Total((trust.QUALITIES,)), Total((2 * problem.count,))
    (flags,) = over_blocks("tally", trust.count_flags, outputs["quality"](), flags=of_flags)
    (sums,) = over_blocks("tally", trust.sum_abundances, outputs["abundances"](), sums=of_sums)
    return trust.Tally(*problem.work.scheduler.compute(flags, sums))


def _maps(solution: Solution, layout: variables.OutputLayout) -> Variables:
    work, found = solution.solver.problem.work, {}
    for name in layout.maps:
        values = work.lasting(solution.outputs[name]())
        found[name] = xr.Variable(layout.final_dims(name), layout.arrange(name, values))
    return found
