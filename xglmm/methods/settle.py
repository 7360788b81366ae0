"""What all windows must agree on, decided once by a run on the sample.

The stopping rule is part of the estimator, so windows that each stopped by themselves would show
seams. They repeat the sample's run instead, to the last ADMM iteration.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from xglmm.engine.sample import Sample
from xglmm.methods.method import Fitted, IterativeSolver
from xglmm.methods.solve import Solution, solve_window

# In pixels, beyond the reach that the method works out.
_MARGIN = 6


def settle(
    fitted: Fitted, sample: Sample, starts: Mapping[str, np.ndarray]
) -> tuple[Fitted, Solution]:
    """`fitted` with its history and its halo, and the solution of the sample from its `starts`."""
    image = sample.image
    if not fitted.solver.iterates:  # it has nothing to settle, so fewer pixels do
        image = np.ascontiguousarray(sample.pixels().values.T[:, None], np.float32)
    share = np.count_nonzero(sample.valid) / sample.scene_pixels
    initial = fitted.initial | dict(starts)
    solution = solve_window(fitted.solver.for_sample(fitted, share), image, initial)
    settings, learnt = solution.solver.settled(share)
    fitted = replace(
        fitted,
        settings=fitted.settings | settings,
        learnt=fitted.learnt | learnt,
        history=[{name: float(v) for name, v in record.items()} for record in solution.history],
    )
    return replace(fitted, halo=_halo(solution)), solution


def _halo(solution: Solution) -> int:
    solver = solution.solver
    if not isinstance(solver, IterativeSolver):
        return 0
    reach = solver.reach(solution.history)
    return 4 * math.ceil((_MARGIN + reach) / 4) if reach else 0
