"""Scenes with known abundances, after the paper's DC0 and DC1. They are lazy, and of any size."""

import math
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from numbers import Integral, Real
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray
from scipy.special import expit

from xglmm._messages import suggest
from xglmm._random_fields import Positions, smooth_noise, white_noise
from xglmm.library.canonical import as_library

_ABUNDANCES, _SCALING, _NOISE, _PURE_PIXELS = range(4)  # independent random streams
# Rows, and columns, that give the signal's power. A judgement: the SNR's accuracy against time.
_POWER_SAMPLE = 32

__all__ = ["analytic_spectra", "dc0", "dc1"]

_Chunks = int | Mapping[str, int] | None

_CUBE_DIMS = ("y", "x", "band")
# 64 MiB of `local_endmembers`. A judgement: a task's memory against the number of tasks.
_CHUNK_ELEMENTS = 2**24


@dataclass(frozen=True, eq=False)
class _SceneRecipe:
    """Everything that decides a scene. `correlation_bands` is None where Ψ is flat over bands."""

    endmembers: NDArray[np.float32]
    shape: tuple[int, int]
    seed: int
    variability: float
    correlation_length: float
    correlation_bands: float | None
    sharpness: float
    max_purity: float

    @property
    def count(self) -> int:
        return self.endmembers.shape[1]

    def abundances(self, y: Positions, x: Positions) -> NDArray[np.float32]:
        """A, as (y, x, endmember)."""
        widths = [self.correlation_length] * 2
        fields = [
            smooth_noise((self.seed, _ABUNDANCES, k), (y, x), widths) for k in range(self.count)
        ]
        maps = _project_on_simplex(self.sharpness * np.stack(fields, axis=-1, dtype=float))
        maps += self._pull_to_pure_pixels(y, x)
        maps /= maps.sum(axis=-1, keepdims=True)
        if self.max_purity < 1:
            even = 1 / self.count
            maps = even + (maps - even) * (self.max_purity - even) / (1 - even)
        return maps.astype(np.float32)

    def scaling(self, *axes: Positions) -> NDArray[np.float32]:
        """Ψ, as (y, x, endmember) given two axes, or (y, x, band, endmember) given three."""
        return np.stack([self._factor(k, *axes) for k in range(self.count)], axis=-1)

    def cube(
        self, y: Positions, x: Positions, band: Positions, noise_std: float
    ) -> NDArray[np.float32]:
        """The mixed spectra with their noise, as (y, x, band)."""
        cube = np.zeros((len(y), len(x), len(band)), np.float32)
        abundances = self.abundances(y, x)
        for k in range(self.count):
            flat = self.correlation_bands is None
            factor = self._factor(k, y, x)[..., None] if flat else self._factor(k, y, x, band)
            cube += factor * abundances[..., k, None] * self.endmembers[band, k]
        if noise_std:
            # Row by row, the generator's 64-bit words stay in the processor's cache.
            for row, position in zip(cube, y[:, None], strict=True):
                row += noise_std * white_noise((self.seed, _NOISE), (position, x, band))[0]
        return cube

    def signal_power(self) -> float:
        """The mean square of the noise-free cube, from an even sample of its pixels."""
        y, x = (
            np.linspace(0, n - 1, min(n, _POWER_SAMPLE)).round().astype(int) for n in self.shape
        )
        sample = self.cube(y, x, np.arange(len(self.endmembers)), noise_std=0)
        return float(np.nanmean(np.square(sample, dtype=float)))

    def _factor(self, k: int, *axes: Positions) -> NDArray[np.float32]:
        """Ψ of one endmember. Log-normal, so that it is positive with a mean of exactly 1."""
        widths = [self.correlation_length] * 2
        if self.correlation_bands is not None:
            widths.append(self.correlation_bands)
        log_variance = np.float32(np.log1p(self.variability**2))
        field = smooth_noise((self.seed, _SCALING, k), axes, widths)
        field *= np.sqrt(log_variance)
        field -= log_variance / 2
        return np.exp(field, out=field)

    def _pull_to_pure_pixels(self, y: Positions, x: Positions) -> NDArray[np.float64]:
        """Weights that swamp the rest at one pixel per endmember, and fade smoothly around it.

        Random fields alone often leave an endmember of a small scene without a pure pixel.
        """
        pixels = self.shape[0] * self.shape[1]
        random = np.random.default_rng((self.seed, _PURE_PIXELS))
        chosen = random.choice(pixels, self.count, replace=pixels < self.count)
        rows, columns = np.unravel_index(chosen, self.shape)
        distance = np.hypot(y[:, None, None] - rows, x[:, None] - columns)
        nearness = np.exp(-((distance / self.correlation_length) ** 2))
        return nearness / (1 - nearness + 1e-12)


def _project_on_simplex(points: NDArray[np.float64]) -> NDArray[np.float64]:
    """The nearest points that are non-negative and sum to one along the last axis."""
    descending = -np.sort(-points, axis=-1)
    levels = (descending.cumsum(axis=-1) - 1) / np.arange(1, points.shape[-1] + 1)
    return np.maximum(points - levels.max(axis=-1, keepdims=True), 0)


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
    recipe = _SceneRecipe(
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
    recipe = _SceneRecipe(
        spectra.values, shape, seed, variability, correlation_length, bands, sharpness, max_purity
    )
    return _scene("DC1", spectra, recipe, snr, chunks)


def _spectra(library: xr.DataArray | ArrayLike | None) -> xr.DataArray:
    spectra = analytic_spectra() if library is None else as_library(library)
    return spectra.astype(np.float32).compute()


def _scene(
    name: str, spectra: xr.DataArray, recipe: _SceneRecipe, snr: float | None, chunks: _Chunks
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


def _chunked_axes(recipe: _SceneRecipe, chunks: _Chunks) -> dict[str, da.Array]:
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


def _check(recipe: _SceneRecipe, snr: float | None) -> None:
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


def analytic_spectra(count: int = 3, bands: int = 200) -> xr.DataArray:
    """Reflectance spectra from formulas. They resemble materials, but none was measured.

    Parameters
    ----------
    count : int
        How many spectra, from 1 to 8, taken in this order: vegetation, soil, water, clay,
        dry grass, snow, iron oxide, blue paint. Each is named like ``"analytic soil"``.
    bands : int
        How many bands, evenly spaced from 400 to 2500 nm.

    Returns
    -------
    xarray.DataArray
        float32 ``(band, endmember)``, between 0 and 1, with ``wavelength`` in nm.
    """
    if not isinstance(bands, int | np.integer) or bands < 1:
        raise ValueError(f"bands must be a whole number of at least 1, not {bands!r}.")
    wavelength = np.linspace(400, 2500, bands)
    spectra = _formulas(wavelength)
    if not isinstance(count, int | np.integer) or not 1 <= count <= len(spectra):
        raise ValueError(
            f"count must be a whole number from 1 to {len(spectra)}, not {count!r}. "
            "For more endmembers, use a library of your own."
        )
    names = np.array([f"analytic {name}" for name in spectra], dtype=object)
    return xr.DataArray(
        np.stack(list(spectra.values()), axis=1, dtype=np.float32),
        dims=("band", "endmember"),
        coords={"wavelength": ("band", wavelength, {"units": "nm"}), "endmember": names},
        name="endmembers",
        attrs={"source": "analytic formulas, not measurements"},
    )[:, :count]


def _formulas(nm: NDArray[np.floating]) -> dict[str, NDArray[np.floating]]:
    def rise(centre: float, width: float) -> NDArray[np.floating]:
        return expit((nm - centre) / width)

    def fall(centre: float, width: float) -> NDArray[np.floating]:
        return rise(centre, -width)

    def peak(centre: float, width: float) -> NDArray[np.floating]:
        return np.exp(-0.5 * ((nm - centre) / width) ** 2)

    def dips(*features: tuple[float, float, float]) -> NDArray[np.floating]:
        """What is left after absorptions, each a (centre, width, depth)."""
        return np.prod([1 - depth * peak(at, width) for at, width, depth in features], axis=0)

    return {
        "vegetation": (0.04 + 0.07 * peak(550, 30) + 0.5 * rise(715, 14) * fall(1900, 330))
        * dips((1200, 45, 0.12), (1450, 65, 0.6), (1940, 75, 0.8)),
        "soil": (0.05 + 0.42 * rise(1050, 300)) * dips((1410, 35, 0.1), (1910, 50, 0.15)),
        "water": 0.005 + 0.1 * fall(660, 60) + 0.04 * peak(540, 60),
        "clay": (0.45 + 0.35 * rise(450, 70) - 0.25 * rise(2250, 120))
        * dips((1400, 45, 0.6), (1910, 45, 0.4), (2190, 55, 0.65)),
        "dry grass": (0.05 + 0.5 * rise(800, 130) * fall(2250, 220))
        * dips((1730, 40, 0.15), (2100, 75, 0.45), (2310, 40, 0.25)),
        "snow": (0.05 + 0.88 * fall(1230, 120)) * dips((1030, 50, 0.2), (1500, 70, 0.7)),
        "iron oxide": (0.04 + 0.5 * rise(585, 20) - 0.35 * rise(1600, 200))
        * dips((920, 140, 0.75)),
        "blue paint": 0.05 + 0.45 * peak(460, 45) + 0.4 * peak(930, 110) + 0.5 * rise(1900, 90),
    }
