"""Hyperspectral unmixing with endmember variability, on xarray and Dask."""

import importlib
from typing import TYPE_CHECKING, Any

from wrapt import register_post_import_hook

from xglmm._messages import ConvergenceWarning, UnmixingWarning
from xglmm._version import __version__

if TYPE_CHECKING:
    from xglmm import metrics, plot, synthetic, tutorial
    from xglmm.analysis.evaluation import evaluate
    from xglmm.api import extract_endmembers, fit, plan, unmix
    from xglmm.api.model import Model, open_model
    from xglmm.api.search import grid_search
    from xglmm.io.cubes import open_cube
    from xglmm.io.libraries import open_endmembers
    from xglmm.io.libraries.land import land_library
    from xglmm.io.results import open_result

__all__ = [
    "ConvergenceWarning",
    "Model",
    "UnmixingWarning",
    "__version__",
    "evaluate",
    "extract_endmembers",
    "fit",
    "grid_search",
    "land_library",
    "metrics",
    "open_cube",
    "open_endmembers",
    "open_model",
    "open_result",
    "plan",
    "plot",
    "synthetic",
    "tutorial",
    "unmix",
]

# `.glmm` is registered as soon as xarray is imported, so `xglmm --help` need not wait for that.
register_post_import_hook(lambda _: importlib.import_module("xglmm.accessor"), "xarray")

# Loaded on first use: Dask, numba and GDAL take seconds to import.
_HOMES = {
    "extract_endmembers": "api",
    "evaluate": "analysis.evaluation",
    "fit": "api",
    "plan": "api",
    "Model": "api.model",
    "open_model": "api.model",
    "unmix": "api",
    "open_cube": "io.cubes",
    "open_endmembers": "io.libraries",
    "land_library": "io.libraries.land",
    "open_result": "io.results",
    "grid_search": "api.search",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'xglmm' has no attribute {name!r}")
    if name in _HOMES:
        return getattr(importlib.import_module(f"xglmm.{_HOMES[name]}"), name)
    return importlib.import_module(f"xglmm.{name}")


def __dir__() -> list[str]:
    return __all__
