"""The public functions on cubes."""

import inspect
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Literal, Never

import xarray as xr
from numpy.typing import ArrayLike

from xglmm._storage import PathLike, StorageOptions
from xglmm.api.extract import extract_endmembers as extract_endmembers
from xglmm.api.forecast import Forecast, forecast
from xglmm.api.options import Options, Ranges
from xglmm.api.run import Run

Cube = xr.DataArray | xr.Dataset
Endmembers = xr.DataArray | ArrayLike | int | None


def unmix(
    cube: Cube,
    endmembers: Endmembers = None,
    *,
    method: Literal["glmm", "fcls", "scls", "elmm", "plmm", "bayes"] = "glmm",
    lambda_m: float | None = None,
    lambda_a: float | None = None,
    lambda_psi: float | None = None,
    norm: Literal["l21", "l1"] = "l21",
    boundary: Literal["reflect", "periodic"] = "reflect",
    band_groups: int | Sequence[float] | None = None,
    alpha: float | None = None,
    beta: float | None = None,
    gamma: float | None = None,
    noise: ArrayLike | None = None,
    variability: ArrayLike | None = None,
    initial_abundances: ArrayLike | None = None,
    initial_scaling: ArrayLike | None = None,
    max_iter: int | None = None,
    tol: float | None = None,
    admm_tol: float | None = None,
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
    layout: Literal["auto", "fused", "tiled"] = "auto",
    admm: Literal["auto", "single", "distributed"] = "auto",
    **unknown: Never,
) -> xr.Dataset:
    """Find how much of each endmember is in each pixel. It runs now, on the active Dask scheduler.

    Parameters
    ----------
    cube
        A DataArray with two spatial dimensions and a spectral one, or a Dataset with a variable
        for each band. Each slice along any other dimension is unmixed by itself.
    endmembers
        A library, a (band, endmember) array, a count to extract from the cube by VCA, or None to
        estimate the count too.
    method
        The mixing model.
    lambda_m
        GLMM and ELMM: how closely a pixel's endmembers follow the scaled reference. By default 1.
    lambda_a, lambda_psi
        GLMM and ELMM: the smoothness of the abundances and of the scaling, in the cube's units
        squared; 0 turns a term off. By default 0.02 and 0.01 times the mean squared endmember.
        Bayes has `lambda_a` too, without units, and learns it from the scene.
    norm
        On the differences of the abundances: "l21" across endmembers, or "l1", total variation.
    boundary
        "periodic" ties opposite edges of the scene together, as the paper does.
    band_groups
        GLMM: share the scaling within this many runs of bands, or between these edges in nm.
    alpha, beta, gamma
        PLMM: the weights on the smoothness of the abundances, on the refined endmembers' distance
        from the reference, and on the perturbation.
    noise, variability
        Bayes: the standard deviation of the noise, as a number or for each band, and each
        endmember's variation as a share of its size. By default they are learnt from the scene.
    initial_abundances, initial_scaling
        Where the iteration starts; by default, at the SCLS solution (FCLS for PLMM). The scaling
        may be a number. NaN takes the default for that pixel.
    max_iter, tol
        Stop when the relative changes are all under `tol`, by default 0.002, or after `max_iter`
        iterations, by default 50. With ``tol=0`` all of them run.
    admm_tol
        The root mean square residual at which an A step ends. By default 1e-4.
    seed
        Decides the random choices of VCA and of the Bayesian method's sample.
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
        Force a plan for the M and Ψ steps, or for the A step. The answer does not depend on them.

    Returns
    -------
    xarray.Dataset
        `abundances`, `scaling`, `local_endmembers`, `reconstruction`, `rmse`, `sam`, `endmembers`
        and `objective`, with the settings as attributes. Those as large as the cube are lazy,
        and unless they are stored, they need the cluster that ran them.
    """
    arguments = {name: value for name, value in locals().items() if name in _DEFAULTS}
    return Run(cube, endmembers, Options.checked(arguments, unknown)).execute()


_DEFAULTS = {
    name: parameter.default
    for name, parameter in inspect.signature(unmix).parameters.items()
    if parameter.kind is parameter.KEYWORD_ONLY
}


def plan(cube: Cube, endmembers: Endmembers, **options: Any) -> Forecast:
    """What `unmix` would take with these arguments. No pixel is read and nothing is written."""
    unknown = {name: options.pop(name) for name in list(options) if name not in _DEFAULTS}
    return forecast(Run(cube, endmembers, Options.checked(_DEFAULTS | options, unknown)))
