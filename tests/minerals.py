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
