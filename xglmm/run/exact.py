"""The whole scene's problem, slice after slice, by a plan that rechunks to whole planes."""

from functools import reduce
from operator import add
from typing import NamedTuple

import dask.array as da
import numpy as np
import xarray as xr

from xglmm.api.model import Model
from xglmm.cube.scene import Index
from xglmm.engine.graphs import Total, over_blocks
from xglmm.engine.problem import Problem
from xglmm.engine.windows import Source, strips_of
from xglmm.engine.workspace import Workspace
from xglmm.fitting.starts import Starts
from xglmm.fitting.training import Fitting
from xglmm.methods.resuming import resumable
from xglmm.methods.solve import Solution, Supervision, solve
from xglmm.result import trust, variables
from xglmm.run import attributes
from xglmm.run.assembly import warn_of_empty
from xglmm.run.route import exact_plan


class _Solved(NamedTuple):
    model: Model
    solution: Solution


def solve_exactly(fitting: Fitting, model: Model) -> xr.Dataset:
    inputs, scene = fitting.inputs, fitting.inputs.scene
    starts = Starts.of_model(model, scene, inputs.options.settings, inputs.scheduler)
    # A slice that lacks whole bands has a model without them.
    models = {scene.usable.tobytes(): model}
    slices: list[_Solved | None] = []
    for position, index in enumerate(scene.indices):
        if not fitting.solvable[index]:
            slices.append(None)
            warn_of_empty(scene, index)
            continue
        if (bands := fitting.has_data[index].tobytes()) not in models:
            models[bands] = fitting.model(fitting.has_data[index])
        slices.append(_solve(fitting, models[bands], starts, position, index))

    solutions = [one.solution for one in slices if one]
    trust.warn_if_doubtful(reduce(add, map(_tally, solutions)), float(model.fitted.screen.spread))
    iterations = max(len(solution.history) for solution in solutions)
    parts = [one and _variables(one, iterations) for one in slices]
    stacked = variables.of_slices(scene, parts)
    made = attributes.of_run(
        model,
        inputs.sources[0],
        [solution.solver.settings for solution in solutions],
        converged=int(all(solution.converged for solution in solutions)),  # netCDF has no booleans
        layout="fused" if solutions[0].solver.problem.plan.fused else "tiled",
        warnings="\n".join(inputs.warnings),
    )
    return variables.labelled(scene, stacked, model.endmembers, model.layout).assign_attrs(made)


def _solve(fitting: Fitting, model: Model, starts: Starts, position: int, index: Index) -> _Solved:
    inputs, fitted = fitting.inputs, model.fitted
    options, scene = inputs.options, inputs.scene
    demand = fitted.demand(scene.cube.sizes["y"], scene.cube.sizes["x"], len(scene.indices))
    outputs = [place for place in (options.checkpoint, options.store) if place]
    work = Workspace(*exact_plan(inputs, demand), outputs)
    if demand.spatial or work.plan.on_disk or work.scheduler.client:
        planes = scene.planes(index, model.bands)
    else:
        planes = strips_of(Source(scene.cube.data[index], (model.bands,)), work.plan.tile_rows)
    problem = Problem.load(planes, fitted.spectra, work)
    initial, checkpoint = starts.of_slice(index, model.layout.scaling_rows), None
    if options.checkpoint and fitted.solver.iterates:
        given = fitting.given(model.bands)
        checkpoint, fitted = resumable(
            options.checkpoint, position, problem, fitted, given, initial
        )
    label = f"{model.method} {scene.describe(index)}".strip()
    supervision = Supervision(checkpoint, options["checkpoint_every"], options["progress"], label)
    return _Solved(model, solve(fitted.solver(problem, fitted, initial), supervision))


def _tally(solution: Solution) -> trust.Tally:
    problem, outputs = solution.solver.problem, solution.outputs
    of_flags, of_sums = Total((trust.QUALITIES,)), Total((2 * problem.count,))
    (flags,) = over_blocks("tally", trust.count_flags, outputs["quality"](), flags=of_flags)
    (sums,) = over_blocks("tally", trust.sum_abundances, outputs["abundances"](), sums=of_sums)
    return trust.Tally(*problem.work.scheduler.compute(flags, sums))


def _variables(solved: _Solved, iterations: int) -> dict[str, xr.Variable]:
    layout, work = solved.model.layout, solved.solution.solver.problem.work
    found = variables.of_history(solved.solution.history, iterations)
    for name, output in solved.solution.outputs.items():
        values = output()
        values = work.lasting(values) if isinstance(values, da.Array) else np.asarray(values)
        found[name] = xr.Variable(layout.final_dims(name), layout.arrange(name, values))
    return found
