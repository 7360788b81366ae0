"""The experiments: each method is scored and timed on DC0, on DC1 and on real scenes."""

import time
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import PurePosixPath
from typing import Any

import dask
import xarray as xr

from xglmm import metrics
from xglmm._messages import recording_warnings, warn
from xglmm.api import extract_endmembers, plan, unmix
from xglmm.api.search import grid_search, unprojected
from xglmm.io.cubes import open_cube
from xglmm.io.libraries import open_endmembers
from xglmm.metrics import match_endmembers
from xglmm.reproduce import paper
from xglmm.reproduce.scenes import ENDMEMBERS, SCENES, Library
from xglmm.scheduler import serially
from xglmm.storage.location import StorageOptions, redact

# The one row that is not the paper's: what `unmix` gives when it is told only the method.
DEFAULT_GLMM = "GLMM, default"

_TIMED = ("elmm", "glmm")
# A judgement: the least time of so many runs is steady, and longer runs vary too little to repeat.
_REPEATS = 3
_ENOUGH_SECONDS = 5


def _mean_sam_m(estimate: xr.DataArray, truth: xr.DataArray) -> xr.DataArray:
    """The paper prints a sum over the endmembers, but its table fits their mean."""
    return metrics.sam_m(estimate, truth) / truth.sizes["endmember"]


_MEASURES = {
    "RMSE_A": (metrics.rmse_a, "abundances", "abundances"),
    "RMSE_M": (metrics.rmse_m, "local_endmembers", "local_endmembers"),
    "SAM_M": (_mean_sam_m, "local_endmembers", "local_endmembers"),
    "RMSE_R": (metrics.rmse_r, "reconstruction", "cube"),
    "SAM_R": (metrics.sam_r, "reconstruction", "cube"),
}

# A cube up to this size is read before the timing. A judgement: fair times against memory.
_HELD_BYTES = 2**29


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
    """The paper's periodic boundary and its start from SCLS. Its L2,1 norm is the default."""
    start = {"start": "plain"} if method in ("ELMM", "GLMM") else {}
    return {"method": method.lower(), "boundary": "periodic", **start}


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


@dataclass(frozen=True)
class Protocol:
    seeds: int
    side: int
    grids: paper.Grids
    # On every scene, whatever its recipe says.
    true_references: bool = False


# The seeds, and all of QUICK, are judgements: steady means against the time of a run.
FULL = Protocol(seeds=5, side=50, grids=paper.GRIDS)
_QUICK_GRID = {"lambda_m": (0.1, 5), "lambda_a": (0.001, 0.01), "lambda_psi": (1e-3,)}
QUICK = Protocol(
    seeds=1,
    side=32,
    grids={
        "PLMM": {"alpha": (0.35, 1.4), "beta": (1e-3,), "gamma": (1,)},
        "ELMM": _QUICK_GRID,
        "GLMM": _QUICK_GRID,
    },
)


@dataclass(frozen=True)
class Trial:
    """All the methods on one scene."""

    truth: xr.Dataset
    methods: Mapping[str, Measurement]


def make_scene(
    name: str, seed: int, library: Library, protocol: Protocol
) -> tuple[xr.Dataset, xr.DataArray]:
    """The scene, and the reference endmembers that every method is given."""
    recipe = SCENES[name]
    scene = recipe.make(library.draw(seed), protocol.side, seed)
    if protocol.true_references or recipe.true_references:
        return scene, scene["endmembers"]
    found = extract_endmembers(scene["cube"], ENDMEMBERS, seed=seed)
    return scene, match_endmembers(found, scene["endmembers"]).apply(found)


def run_trial(name: str, seed: int, library: Library, protocol: Protocol) -> Trial:
    scene, reference = make_scene(name, seed, library, protocol)
    known = {str(key): values for key, values in scene.items()}
    methods = {}
    for method in paper.METHODS:
        options = method_options(method)
        if grid := protocol.grids.get(method):
            search = grid_search(scene["cube"], reference, scene["abundances"], grid, **options)
            options = search.attrs["best"]
        methods[method] = measure(known, reference, options)
    methods[DEFAULT_GLMM] = measure(known, reference, {"method": "glmm"})
    return Trial(scene[["abundances"]], methods)


@dataclass(frozen=True)
class RealScene:
    name: str
    cube: xr.DataArray
    endmembers: xr.DataArray | int
    endmember_source: str

    @classmethod
    def open(
        cls, path: str, endmembers: str | int, storage_options: StorageOptions = None
    ) -> "RealScene":
        """This reads no pixel, but refuses what `run` would."""
        cube = unprojected(open_cube(path, storage_options=storage_options))
        name = PurePosixPath(redact(path)).stem
        if isinstance(endmembers, int):
            scene = cls(name, cube, endmembers, f"{endmembers} endmembers by VCA")
        else:
            library = open_endmembers(endmembers, storage_options=storage_options)
            file = PurePosixPath(redact(endmembers)).name
            scene = cls(name, cube, library, f"{library.sizes['endmember']} endmembers from {file}")
        with recording_warnings(withheld=True), serially():
            plan(cube, scene.endmembers)
        return scene

    def run(self) -> dict[str, Measurement]:
        """With the default weights: there is no truth to search against."""
        cube = self.cube.compute() if self.cube.nbytes <= _HELD_BYTES else self.cube
        reference = self.endmembers
        with recording_warnings():  # so that five methods give a warning once
            if isinstance(reference, int):
                reference = extract_endmembers(cube, reference)
            return {
                method: measure({"cube": cube}, reference, method_options(method))
                for method in paper.METHODS
            }
