"""Scenes with known abundances, after the paper's DC0 and DC1. They are lazy, and of any size."""

import math
from collections.abc import Callable, Mapping
from dataclasses import asdict
from numbers import Integral, Real
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xglmm._messages import suggest
from xglmm.library.canonical import as_library
from xglmm.synthetic._recipe import Recipe
from xglmm.synthetic._spectra import analytic_spectra

__all__ = ["analytic_spectra", "dc0", "dc1"]

_Chunks = int | Mapping[str, int] | None

_CUBE_DIMS = ("y", "x", "band")
_CHUNK_ELEMENTS = 2**24  # 64 MiB of `local_endmembers`


def dc0(
    library: xr.DataArray | ArrayLike | None = None,
    *,
    shape: tuple[int, int] = (50, 50),
    snr: float | None = 30,
    seed: int = 0,
    chunks: _Chunks = None,
    variability: float = 0.15,
    correlation_length: float = 4.0,
    sharpness: float = 0.5,
    max_purity: float = 1.0,
) -> xr.Dataset:
    """A scene in which each endmember is scaled by one factor that is smooth in space.

    Parameters
    ----------
    library : xarray.DataArray or array_like, optional
        The spectra to mix, as ``(band, endmember)``. By default, ``analytic_spectra()``.
    shape : tuple of int
        Rows and columns.
    snr : float or None
        The cube's mean square over the variance of its white Gaussian noise, in dB.
        None adds no noise.
    seed : int
        Decides every random value.
    chunks : int or mapping, optional
        The side of a spatial tile, or sizes for any of ``y``, ``x`` and ``band``; -1 is a whole
        dimension. It never changes a value. By default no chunk exceeds 64 MiB.
    variability : float
        The standard deviation of the scaling factors, whose mean is 1. With 0, mixing is linear.
    correlation_length : float
        The standard deviation, in pixels, of the Gaussian filter behind abundances and factors.
    sharpness : float
        At 0.2 nearly every pixel is a smooth mixture; at 5 the maps are patches of pure pixels.
    max_purity : float
        The largest abundance. Each endmember reaches it, so at 1 each has a pure pixel.

    Returns
    -------
    xarray.Dataset
        In float32, the lazy ``cube (y, x, band)``, ``abundances (y, x, endmember)``,
        ``scaling (y, x, endmember)`` and ``local_endmembers (y, x, band, endmember)``, and
        ``endmembers (band, endmember)``. The attributes hold the settings and ``noise_std``.
    """
    spectra = _spectra(library)
    recipe = Recipe(
        spectra.values, shape, seed, variability, correlation_length, None, sharpness, max_purity
    )
    return _scene("DC0", spectra, recipe, snr, chunks)


def dc1(
    library: xr.DataArray | ArrayLike | None = None,
    *,
    shape: tuple[int, int] = (50, 50),
    snr: float | None = 30,
    seed: int = 0,
    chunks: _Chunks = None,
    variability: float = 0.15,
    correlation_length: float = 4.0,
    correlation_bands: float | None = None,
    sharpness: float = 0.5,
    max_purity: float = 1.0,
) -> xr.Dataset:
    """A scene whose scaling factors are smooth in space and in wavelength.

    Parameters
    ----------
    library, shape, snr, seed, chunks, variability, correlation_length, sharpness, max_purity
        As in `dc0`. The same settings give the same abundances.
    correlation_bands : float, optional
        The standard deviation, in bands, of the 3-D Gaussian filter along the spectrum.
        By default, a twentieth of the bands.

    Returns
    -------
    xarray.Dataset
        As from `dc0`, but with ``scaling (y, x, band, endmember)``.
    """
    spectra = _spectra(library)
    bands = spectra.sizes["band"] / 20 if correlation_bands is None else correlation_bands
    recipe = Recipe(
        spectra.values, shape, seed, variability, correlation_length, bands, sharpness, max_purity
    )
    return _scene("DC1", spectra, recipe, snr, chunks)


def _spectra(library: xr.DataArray | ArrayLike | None) -> xr.DataArray:
    spectra = analytic_spectra() if library is None else as_library(library)
    return spectra.astype(np.float32).compute()


def _scene(
    name: str, spectra: xr.DataArray, recipe: Recipe, snr: float | None, chunks: _Chunks
) -> xr.Dataset:
    _check(recipe, snr)
    axes = _chunked_axes(recipe, chunks)
    noise_std = 0.0 if snr is None else math.sqrt(recipe.signal_power()) * 10 ** (-float(snr) / 20)

    def lazy(block: Callable[..., Any], *dims: str, **options: float) -> xr.DataArray:
        # Each block is made from its positions alone, so that no task waits for a large one.
        positions = [item for dim in dims if dim in axes for item in (axes[dim], (dim,))]
        new_axes = {"endmember": recipe.count} if "endmember" in dims else None
        meta = np.empty((0,) * len(dims), np.float32)
        data = da.blockwise(
            block, dims, *positions, new_axes=new_axes, align_arrays=False, meta=meta, **options
        )
        return xr.DataArray(data, dims=dims)

    scaling_dims = ("y", "x") if recipe.correlation_bands is None else _CUBE_DIMS
    scaling = lazy(recipe.scaling, *scaling_dims, "endmember")
    local_endmembers = scaling * spectra.variable.chunk({"band": axes["band"].chunks[0]})
    settings = {"snr": snr, "noise_std": noise_std, **asdict(recipe)}
    return xr.Dataset(
        {
            "cube": lazy(recipe.cube, *_CUBE_DIMS, noise_std=noise_std),
            "abundances": lazy(recipe.abundances, "y", "x", "endmember"),
            "scaling": scaling,
            "local_endmembers": local_endmembers.transpose(*_CUBE_DIMS, "endmember").drop_attrs(),
            "endmembers": spectra,
        },
        attrs={"scene": name}
        | {key: np.array(value).item() for key, value in settings.items() if np.isscalar(value)},
    )


def _chunked_axes(recipe: Recipe, chunks: _Chunks) -> dict[str, da.Array]:
    """The positions along each dimension of the cube, cut into its chunks."""
    if chunks is None:
        chunks = {}
    elif not isinstance(chunks, Mapping):
        chunks = {"y": chunks, "x": chunks}
    for dim, size in chunks.items():
        if dim not in _CUBE_DIMS:
            raise ValueError(f"chunks names no dimension {dim!r}. {suggest(dim, _CUBE_DIMS)}")
        if not isinstance(size, Integral) or not (size > 0 or size == -1):
            raise ValueError(
                f"chunks must be a size above 0, -1, or a dict such as {{'y': 64}}, not {size!r}."
            )
    side = max(1, math.isqrt(_CHUNK_ELEMENTS // recipe.endmembers.size))
    sizes = {"y": side, "x": side, "band": -1, **chunks}
    lengths = dict(zip(_CUBE_DIMS, (*recipe.shape, len(recipe.endmembers)), strict=True))
    return {dim: da.arange(length, chunks=sizes[dim]) for dim, length in lengths.items()}


def _check(recipe: Recipe, snr: float | None) -> None:
    shape, seed, count = recipe.shape, recipe.seed, recipe.count
    if np.shape(shape) != (2,) or not all(isinstance(n, Integral) and n > 0 for n in shape):
        raise ValueError(f"shape must be (rows, columns), whole and above 0, not {shape!r}.")
    if not isinstance(seed, Integral) or seed < 0:
        raise ValueError(f"seed must be a whole number of at least 0, not {seed!r}.")
    if snr is not None:
        _check_number("snr", snr, "in dB, or None for no noise", lambda _: True)
    if recipe.correlation_bands is not None:
        _check_number("correlation_bands", recipe.correlation_bands, "above 0", lambda v: v > 0)
    _check_number("correlation_length", recipe.correlation_length, "above 0", lambda v: v > 0)
    _check_number("sharpness", recipe.sharpness, "above 0", lambda v: v > 0)
    _check_number("variability", recipe.variability, "of at least 0", lambda v: v >= 0)
    _check_number(
        "max_purity", recipe.max_purity, f"from 1/{count} to 1", lambda v: 1 / count <= v <= 1
    )


def _check_number(name: str, value: float, rule: str, holds: Callable[[float], bool]) -> None:
    if not (isinstance(value, Real) and math.isfinite(value) and holds(value)):
        raise ValueError(f"{name} must be a finite number {rule}, not {value!r}.")
