"""Run a model on its problem, to the end."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import dask.array as da
import numpy as np

from xglmm._storage import Location
from xglmm.engine.checkpoint import Checkpoint, History, checksum
from xglmm.engine.least_squares import measure_fit
from xglmm.engine.loop import Loop
from xglmm.methods.method import IterativeModel, Model, Settings

# A run may go on from a checkpoint with other values of these.
_STOPPING_RULE = ("max_iter", "tol")


class Solution(NamedTuple):
    # NaN at the pixels that have no data.
    outputs: Mapping[str, da.Array | np.ndarray]
    history: History
    settings: Settings
    converged: bool


class Supervision(NamedTuple):
    checkpoint: Location | None
    checkpoint_every: int
    progress: bool | None
    # The position of the problem in its stack, and the text beside its progress bar.
    position: int
    label: str


def solve(model: Model, supervision: Supervision) -> Solution:
    problem, settings, work = model.problem, model.settings, model.problem.work
    if isinstance(model, IterativeModel):
        every, progress = supervision.checkpoint_every, supervision.progress
        loop = Loop(settings["max_iter"], settings["tol"], every, progress, supervision.label)
        state, history = loop.run(model, work, _checkpoint(model, supervision))
        converged = loop.converged(history)
    else:
        state, history, converged = model.start(), [], True

    # A direct method's state is still lazy, so it and its fit take one pass over the cube.
    fit = measure_fit(problem, da.asarray(model.outputs(state)["reconstruction"]))
    fit, *held = work.hold(fit, *state.values())
    state = dict(zip(state, held, strict=True))
    squares, empty = work.fetch(da.stack([da.nansum(fit[2], dtype=float), da.isnan(fit[2]).sum()]))
    history = history or [{"objective": squares / 2, "data_term": squares / 2}]

    outputs = {"abundances": state["abundances"], **model.outputs(state)}
    outputs |= {"rmse": fit[0], "sam": fit[1]}
    for name, array in outputs.items():
        if isinstance(array, da.Array):
            if empty:
                valid = ~da.isnan(work.rechunk(fit, ((3,), *array.chunks[-2:]))[0])
                array = da.where(valid, array, np.float32(np.nan))
            outputs[name] = work.lasting(array)
    return Solution(outputs, history, settings, converged)


def _checkpoint(model: Model, supervision: Supervision) -> Checkpoint | None:
    if supervision.checkpoint is None:
        return None
    problem, scheduler = model.problem, model.problem.work.scheduler
    fingerprint: dict[str, Any] = {
        "method": type(model).__name__.lower(),
        "cube": f"{problem.cube.shape} {checksum(problem.cube, scheduler)}",
        "endmembers": model.reference.tolist(),
        **{name: values.tolist() for name, values in model.learnt.items()},
        "band_groups": list(problem.plan.demand.groups),
        **{name: value for name, value in model.settings.items() if name not in _STOPPING_RULE},
    }
    for name in ("abundances", "scaling"):
        start = model.initial.get(name)
        fingerprint[f"initial_{name}"] = "default" if start is None else checksum(start, scheduler)
    return Checkpoint.open(supervision.checkpoint, supervision.position, fingerprint, scheduler)
