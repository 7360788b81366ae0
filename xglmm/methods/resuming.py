"""The checkpoint of one slice, and what must be the same for a run to go on from it."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from xglmm.engine.graphs import Stack
from xglmm.engine.problem import Problem
from xglmm.methods.method import Fitted
from xglmm.methods.settings import Settings
from xglmm.storage.checkpoint import Checkpoint, checksum
from xglmm.storage.claim import Claim

# A run may go on from a checkpoint with other values of these.
_STOPPING_RULE = ("max_iter", "tol")
_SETTING = "setting_"


def resumable(
    claim: Claim,
    position: int,
    problem: Problem,
    fitted: Fitted,
    given: Settings,
    initial: Mapping[str, Stack],
) -> tuple[Checkpoint, Fitted]:
    """The checkpoint, and `fitted` with what its run learnt, which a later release might not."""
    scheduler = problem.work.scheduler
    derived = _derived(fitted, given)
    fingerprint: dict[str, Any] = {
        "method": fitted.method,
        "cube": f"{problem.cube.shape} {checksum(problem.cube, scheduler)}",
        "endmembers": fitted.spectra.reference.tolist(),
        "band_groups": list(fitted.groups),
        **{
            name: value
            for name, value in fitted.settings.items()
            if name not in (*_STOPPING_RULE, *derived) and value is not None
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


def _derived(fitted: Fitted, given: Settings) -> Collection[str]:
    """The settings that were learnt from the scene's pixels."""
    return [name for name in fitted.solver.learnt_settings if name not in given]
