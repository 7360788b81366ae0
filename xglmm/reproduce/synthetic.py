"""The experiment on DC0 and DC1: draw spectra, mix them, extract references, search and score."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xglmm.api import extract_endmembers
from xglmm.api.search import grid_search
from xglmm.io.libraries import open_endmembers
from xglmm.metrics import match_endmembers
from xglmm.reproduce import paper
from xglmm.reproduce.measure import Measurement, measure, method_options
from xglmm.storage.location import PathLike, StorageOptions, redact
from xglmm.synthetic import analytic_spectra, dc0, dc1

SCENES = {"DC0": dc0, "DC1": dc1}
ENDMEMBERS = 3
SNR = 30

_ANALYTIC_COUNT = 8
_BRIGHTEST_REFLECTANCE = 2


@dataclass(frozen=True)
class Protocol:
    seeds: int
    side: int
    grids: paper.Grids
    # The paper's SAM_M for SCLS on DC0 is not 0, as it would be with the true spectra.
    true_references: bool = False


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
class Library:
    """The spectra that scenes are drawn from, as reflectances from 0 to 1."""

    spectra: xr.DataArray
    description: str

    @classmethod
    def open(cls, path: PathLike | None, storage_options: StorageOptions = None) -> "Library":
        if path is None:
            description = "the built-in analytic spectra, which are formulas and not measurements"
            return cls(analytic_spectra(_ANALYTIC_COUNT), description)
        spectra = open_endmembers(path, storage_options=storage_options)
        count, name = spectra.sizes["endmember"], redact(path).rstrip("/").rpartition("/")[2]
        if count < ENDMEMBERS:
            raise ValueError(
                f"A scene mixes {ENDMEMBERS} spectra, but {name} has {count}. "
                "Give a larger library."
            )
        description = f"the {count} spectra of {name}"
        # The paper's weights are in the units of reflectance, squared.
        brightest = float(np.nanquantile(spectra, 0.99))
        if brightest > _BRIGHTEST_REFLECTANCE:
            divisor = 10 ** math.ceil(math.log10(brightest / _BRIGHTEST_REFLECTANCE))
            spectra, description = spectra / divisor, f"{description}, divided by {divisor}"
        return cls(spectra, description)

    def draw(self, seed: int) -> xr.DataArray:
        """Spectra at random, so that nobody picks them, on the bands that they all have."""
        random = np.random.default_rng(seed)
        chosen = random.choice(self.spectra.sizes["endmember"], ENDMEMBERS, replace=False)
        return self.spectra.isel(endmember=chosen).dropna("band")


@dataclass(frozen=True)
class Trial:
    """All the methods on one scene."""

    truth: xr.Dataset
    methods: Mapping[str, Measurement]


def run_trial(name: str, seed: int, library: Library, protocol: Protocol) -> Trial:
    shape = (protocol.side, protocol.side)
    scene = SCENES[name](library.draw(seed), shape=shape, snr=SNR, seed=seed).compute()
    reference = scene["endmembers"]
    if not protocol.true_references:
        found = extract_endmembers(scene["cube"], ENDMEMBERS, seed=seed)
        reference = match_endmembers(found, reference).apply(found)
    known = {str(key): values for key, values in scene.items()}
    methods = {}
    for method in paper.METHODS:
        options = method_options(method)
        if grid := protocol.grids.get(method):
            search = grid_search(scene["cube"], reference, scene["abundances"], grid, **options)
            options = search.attrs["best"]
        methods[method] = measure(known, reference, options)
    return Trial(scene[["abundances"]], methods)
