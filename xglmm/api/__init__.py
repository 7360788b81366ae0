"""The public functions on cubes."""

import inspect
import re
import textwrap
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, Literal, TypeAlias

import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from xglmm import run
from xglmm.api.extract import extract_endmembers as extract_endmembers
from xglmm.api.forecast import Forecast, forecast
from xglmm.api.model import Model
from xglmm.fitting import training
from xglmm.fitting.options import Options, Ranges
from xglmm.methods import all_settings
from xglmm.storage.location import PathLike, StorageOptions

Cube: TypeAlias = xr.DataArray | xr.Dataset | pd.DataFrame
Endmembers = xr.DataArray | ArrayLike | int | str | None


def unmix(
    cube: Cube,
    endmembers: Endmembers = None,
    *,
    method: str = "glmm",
    seed: int = 0,
    dims: Mapping[str, Hashable] | None = None,
    mask: ArrayLike | None = None,
    exclude_wavelengths: Ranges | None = None,
    library_scale: float | None = None,
    store: PathLike | None = None,
    variables: str | Sequence[str] | None = None,
    overwrite: bool = False,
    zarr_format: Literal[2, 3] = 3,
    storage_options: StorageOptions = None,
    checkpoint: PathLike | None = None,
    checkpoint_every: int = 10,
    progress: bool | None = None,
    memory_limit: int | str | None = None,
    layout: Literal["auto", "fused", "tiled", "windows"] = "auto",
    admm: Literal["auto", "single", "distributed"] = "auto",
    window: int | None = None,
    **settings: Any,
) -> xr.Dataset:
    """Find how much of each endmember is in each pixel. It runs now, on the active Dask scheduler.

    Parameters
    ----------
    cube
        A DataArray with two spatial dimensions and a spectral one, or a Dataset with a variable
        for each band. The slices along any other dimension share what is learnt, and are solved
        apart. Spectra with no y and x, such as (point, band) or a DataFrame's rows, are separate
        samples, and the result has their dimensions.
    endmembers
        A library, a (band, endmember) array, a count to extract from the cube, or None to
        count its materials ("hysime" counts by HySime). They are extracted by VCA, or
        with ``method="auto"`` as archetypes.
    method
        "auto" is the one to start with: "cover" for a library of classes with several spectra
        each, and otherwise "bayes". The default, "glmm", is the paper's model; there are also
        "elmm", "plmm", "scls", "fcls" and "mesma".
    seed
        Decides the sample that is learnt from, and every other random choice.
    dims
        The names of the cube's dimensions where they do not tell, as ``{"y": "a", "x": "b"}``.
    mask
        True where to leave pixels out: a DataArray along any of the cube's dimensions, or a
        (y, x) array.
    exclude_wavelengths
        (lowest, highest) ranges in nm whose bands are left out.
    library_scale
        The factor that puts the library in the cube's units. By default it is worked out.
    store
        A path or URL for a Zarr store, or one ending in ``.tif`` for a GeoTIFF of the abundances.
    variables
        The maps to store besides the abundances, or "all". By default, all but
        `local_endmembers`, `reconstruction`, PLMM's `perturbation` and Bayes's `scaling`.
    overwrite
        Replace an earlier xglmm result at `store`. Nothing else is ever replaced.
    zarr_format
        2 is for readers that do not know Zarr 3.
    storage_options
        Passed to the fsspec file system of `store` and `checkpoint`.
    checkpoint, checkpoint_every
        A path or URL at which the state is saved after so many iterations, at the end and on
        Ctrl-C. The same call resumes from it.
    progress
        Show a progress bar. By default, only in a terminal or a notebook.
    memory_limit
        What the run's arrays may take in all, such as "4GiB". By default, half of this machine's
        memory, or 60% of each worker's.
    layout, admm
        Force a plan for updating the spectra, or the abundances; the answer is the same.
        "windows" solves the scene piece by piece, within 0.002 of that answer after as many
        iterations. By default that is done where the whole scene's state would not fit in memory.
    window
        The side of those pieces, in pixels. By default, as large as fits in a task.
    **settings
        The method's own, such as `lambda_a` or `max_iter`.

    Returns
    -------
    xarray.Dataset
        `abundances`, `quality`, `novelty`, `scaling`, `local_endmembers`, `reconstruction`,
        `rmse`, `sam`, `endmembers` and `objective`, with the settings as attributes. Those as
        large as the cube are lazy, and unless they are stored, they may need the cluster that ran
        them.
    """
    options = _checked(unmix, locals())
    return run.unmix(cube, endmembers, options)


def fit(
    cube: Cube,
    endmembers: Endmembers = None,
    *,
    method: str = "glmm",
    seed: int = 0,
    dims: Mapping[str, Hashable] | None = None,
    mask: ArrayLike | None = None,
    exclude_wavelengths: Ranges | None = None,
    library_scale: float | None = None,
    memory_limit: int | str | None = None,
    **settings: Any,
) -> Model:
    """Learn a model from a sample of the cube, to `predict` with on it or on any other.

    It reads up to 256 small patches, whatever the cube's size. To extract endmembers, or to select
    them from a large library, it also scans the whole cube.

    Parameters
    ----------
    cube, endmembers, method, seed, dims, mask, exclude_wavelengths, library_scale, memory_limit
        As in `unmix`.
    **settings
        The method's own, such as `lambda_a` or `max_iter`.

    Returns
    -------
    Model
        The library as used, every setting, and all that was learnt.
    """
    options = _checked(fit, locals())
    if not isinstance(options.settings.get("initial_scaling", 1), int | float):
        raise ValueError("A model is for any cube, so its initial_scaling must be one number.")
    return Model(training.fit(cube, endmembers, options))


def plan(cube: Cube, endmembers: Endmembers, **options: Any) -> Forecast:
    """What `unmix` would take with these arguments. No pixel is read and nothing is written."""
    return forecast(cube, endmembers, Options.checked(options, _keywords(unmix)))


def _checked(function: Callable[..., Any], arguments: dict[str, Any]) -> Options:
    names = _keywords(function)
    given = {name: arguments[name] for name in names if name in arguments}
    return Options.checked(given | arguments["settings"], names)


def _keywords(function: Callable[..., Any]) -> list[str]:
    parameters = inspect.signature(function).parameters.values()
    return [parameter.name for parameter in parameters if parameter.kind is parameter.KEYWORD_ONLY]


def _spell_out_settings(function: Any, without: Sequence[str] = ()) -> None:
    """Put the methods' settings in the signature and the docstring, for `help` and completion."""
    settings = {name: pair for name, pair in all_settings().items() if name not in without}
    signature = inspect.signature(function)
    *own, rest = signature.parameters.values()
    # The default of a number is each method's own, so it shows as None.
    words = {name: one.default for name, (one, _) in settings.items() if one.parse is str}
    named = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=words.get(name))
        for name in settings
    ]
    function.__signature__ = signature.replace(parameters=[*own, *named, rest])
    lines = "".join(
        f"    {name}\n{textwrap.indent(textwrap.fill(text, 92), ' ' * 8)}\n"
        for name, (_, text) in settings.items()
    )
    function.__doc__ = re.sub(r" *\*\*settings\n.*\n", lambda _: lines, function.__doc__ or "")


_spell_out_settings(unmix)
_spell_out_settings(fit, without=["initial_abundances"])
