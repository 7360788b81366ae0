"""One method on one scene: the paper's metrics, and the processor time."""

import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import dask
import xarray as xr

from xglmm import metrics
from xglmm._messages import recording_warnings, warn
from xglmm.api import unmix
from xglmm.scheduler import serially

_TIMED = ("elmm", "glmm")
_REPEATS = 3
# Longer runs vary too little to be worth repeating.
_ENOUGH_SECONDS = 5

_MEASURES = {
    "RMSE_A": (metrics.rmse_a, "abundances", "abundances"),
    "RMSE_M": (metrics.rmse_m, "local_endmembers", "local_endmembers"),
    "SAM_M": (metrics.sam_m, "local_endmembers", "local_endmembers"),
    "RMSE_R": (metrics.rmse_r, "reconstruction", "cube"),
    "SAM_R": (metrics.sam_r, "reconstruction", "cube"),
}


@dataclass(frozen=True)
class Measurement:
    scores: Mapping[str, float]
    options: Mapping[str, Any]
    iterations: int
    converged: bool
    # NaN unless the paper times the method.
    seconds: float
    # The abundances alone, since the rest of a result is as large as the cube.
    maps: xr.Dataset


def method_options(method: str) -> dict[str, Any]:
    """The paper's periodic boundary. Its L2,1 norm is the default."""
    return {"method": method.lower(), "boundary": "periodic"}


def measure(
    scene: Mapping[str, xr.DataArray], reference: xr.DataArray, options: Mapping[str, Any]
) -> Measurement:
    """`scene` holds the `cube`, and whichever of `abundances` and `local_endmembers` are known."""
    with recording_warnings(withheld=True) as withheld, serially():
        result, seconds = _run(scene["cube"], reference, {**options, "progress": False})
    for message in withheld:
        if message.kind != "convergence":
            warn(message)
    lazy = {
        name: metric(result[estimate], scene[truth])
        for name, (metric, estimate, truth) in _MEASURES.items()
        if truth in scene
    }
    # The result lives in this process, so a cluster would have to be sent all of it.
    scores, maps = dask.compute(lazy, result[["abundances"]], scheduler="sync")
    return Measurement(
        {name: float(score) for name, score in scores.items()},
        options,
        result.sizes["iteration"],
        bool(result.attrs["converged"]),
        seconds,
        maps,
    )


def _run(
    cube: xr.DataArray, reference: xr.DataArray, options: dict[str, Any]
) -> tuple[xr.Dataset, float]:
    """The result, and this thread's least processor time, which a busy machine hardly changes."""
    if options["method"] not in _TIMED:
        return unmix(cube, reference, **options), float("nan")
    warm_up: dict[str, Any] = options | {"max_iter": 1}
    unmix(cube, reference, **warm_up)  # compiles the kernels
    times: list[float] = []
    while len(times) < _REPEATS and sum(times) < _ENOUGH_SECONDS:
        start = time.thread_time()
        result = unmix(cube, reference, **options)
        times.append(time.thread_time() - start)
    return result, min(times)
