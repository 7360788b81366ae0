"""A cube's pixels at the plots of `reference=`, for a method to learn from."""

import numpy as np
import xarray as xr

from xglmm._messages import listed
from xglmm.cube.scene import Scene
from xglmm.fitting.options import Options
from xglmm.io.truth import read_truth
from xglmm.methods.cover.correction import Plots
from xglmm.scheduler import Scheduler

_FEWEST_PLOTS, _MOST_PIXELS = 10, 20_000
# Fractions that leave no more than this over leave nothing for the other classes.
_ROUNDING = 0.02


def plots_in(
    scene: Scene,
    bands: np.ndarray,
    reference: object,
    names: list[str],
    options: Options,
    scheduler: Scheduler,
) -> Plots:
    grid = scene.cube.isel(band=0, drop=True)
    if samples := scene.samples:
        grid = xr.DataArray(np.zeros([*samples.sizes.values()]), samples.coords, [*samples.sizes])
    truth = read_truth(reference, grid, names, None, options["storage_options"], scene.aliases)
    complete = np.nansum(truth.fractions, axis=1) >= 1 - _ROUNDING
    complete |= ~np.isnan(truth.fractions).any(axis=1)
    if not complete.any():
        lacking = np.array(names)[np.isnan(truth.fractions).any(axis=0)]
        raise ValueError(
            f"reference has no fractions for {listed(lacking)}, and those that it has do not sum "
            "to one. To learn from a plot, all its classes must be known."
        )
    truth = truth.of_plots(complete).at_most(_MOST_PIXELS, options["seed"])
    where = np.unravel_index(truth.pixels, scene.cube.shape[:-1])
    pixels = scheduler.compute(scene.cube.data.vindex[*where, :], optimise=True)[0][:, bands]
    with_data = ~np.isnan(pixels).all(axis=1)
    plots, plot = np.unique(truth.plot[with_data], return_inverse=True)
    if len(plots) < _FEWEST_PLOTS:
        raise ValueError(
            f"reference has {len(plots)} plots where the cube has data, and learning from them "
            f"takes at least {_FEWEST_PLOTS}. Give more, or leave it out."
        )
    fractions = np.nan_to_num(truth.fractions[plots])
    return Plots(
        pixels[with_data], plot, fractions / fractions.sum(axis=1, keepdims=True).clip(1e-9)
    )
