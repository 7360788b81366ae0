"""A made-up library of minerals, and scenes mixed from it, without xglmm."""

import numpy as np
import xarray as xr


def minerals(count=120, bands=60, seed=0):
    """Each is a sloping continuum with four absorptions."""
    random = np.random.default_rng(seed)
    along = np.linspace(0, 1, bands)[:, None, None]
    centres, widths, depths = random.uniform([0, 0.02, 0.1], [1, 0.08, 0.5], (4, count, 3)).T
    left = (1 - depths * np.exp(-0.5 * ((along - centres) / widths) ** 2)).prod(axis=-1)
    first, last = random.uniform(0.3, 0.9, (2, count))
    coords = {
        "wavelength": ("band", np.linspace(400, 2400, bands)),
        "endmember": [f"mineral {number}" for number in range(count)],
    }
    return xr.DataArray(
        (first + (last - first) * along[:, 0]) * left, coords, ("band", "endmember")
    )


def mixed(library, shape=(30, 30), noise=0.005, seed=0, concentration=0.3):
    """A cube, and its (y, x, endmember) fractions."""
    random = np.random.default_rng(seed)
    fractions = random.dirichlet(np.full(library.sizes["endmember"], concentration), shape)
    values = fractions @ library.values.T + random.normal(0, noise, (*shape, len(library)))
    coords = {"wavelength": library["wavelength"].variable}
    return xr.DataArray(values.astype(np.float32), coords, ("y", "x", "band")), fractions


def on_soil(spectra, wavelengths, seed=0, shape=(24, 24)):
    """A stripe with 10% to 25% of each (band, endmember) spectrum on two soils, and its map."""
    random, along = np.random.default_rng(seed), (np.asarray(wavelengths) - 400) / 2100
    soils = [0.08 + 0.4 * along**0.4 - 0.2 * along**3, 0.15 + 0.2 * np.sqrt(along) + 0.1 * along**2]
    # The ripple is an error of calibration, which no mineral should be blamed for.
    ground = random.dirichlet([2, 2], shape) @ soils * (1 + 0.015 * np.sin(60 * along))
    fractions = np.zeros((*shape, spectra.shape[1]))
    for k in range(spectra.shape[1]):
        fractions[:, 6 * k : 6 * k + 6, k] = random.uniform(0.1, 0.25, (shape[0], 6))
    values = fractions @ np.asarray(spectra).T + (1 - fractions.sum(-1, keepdims=True)) * ground
    values = values * random.uniform(0.9, 1, (*shape, 1)) + random.normal(0, 0.001, values.shape)
    coords = {"wavelength": ("band", np.asarray(wavelengths))}
    return xr.DataArray(values.astype(np.float32), coords, ("y", "x", "band")), fractions


def with_narrow_bands(count=40, bands=150, seed=0):
    """Each is a bright continuum with three absorptions as narrow as a clay's."""
    random, wavelengths = np.random.default_rng(seed), np.linspace(400, 2450, bands)
    centres, widths, depths = random.uniform([900, 15, 0.2], [2380, 35, 0.5], (3, count, 3)).T
    left = 1 - depths * np.exp(-0.5 * ((wavelengths[:, None, None] - centres) / widths) ** 2)
    coords = {
        "wavelength": ("band", wavelengths),
        "endmember": [f"mineral {number}" for number in range(count)],
    }
    values = random.uniform(0.5, 0.8, count) * left.prod(axis=-1)
    return xr.DataArray(values, coords, ("band", "endmember"))


def powders(count=40, incidence=30, emission=0, surfaces=(1, 1, 1), seed=0):
    """Reflectances by Hapke's formula: (sample, band) mixtures, the pure ones, and the weights.

    `surfaces` are each material's cross-section for its weight.
    """
    random, wavelengths = np.random.default_rng(seed), np.linspace(500, 2400, 30)
    albedos = np.array([[0.93], [0.75], [0.5]]) + 0.06 * np.sin(wavelengths / [[90], [170], [310]])

    def reflectance(w):
        h = [1 + 2 * np.cos(np.radians(angle)) * np.sqrt(1 - w) for angle in (incidence, emission)]
        return w / (h[0] * h[1])

    weights = random.dirichlet([1, 1, 1], count)
    shares = weights * surfaces / (weights @ surfaces)[:, None]
    names, along = ["clay", "salt", "basalt"], {"wavelength": ("band", wavelengths)}
    values = reflectance(shares @ albedos) + random.normal(0, 2e-4, (count, len(wavelengths)))
    return (
        xr.DataArray(values, along, ("sample", "band")),
        xr.DataArray(reflectance(albedos).T, along | {"endmember": names}, ("band", "endmember")),
        xr.DataArray(weights, {"endmember": names}, ("sample", "endmember")),
    )
