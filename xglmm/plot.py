"""Plots of several results. Those of one result, or of a cube, are methods of `.glmm`."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

if TYPE_CHECKING:
    from xglmm.view.plot.canvas import Panels
    from xglmm.view.plot.scale import Cmap

__all__ = ["compare"]


def compare(
    results: Mapping[str, xr.Dataset | xr.DataArray],
    *,
    cmap: "Cmap" = None,
    vmin: float | None = None,
    vmax: float | None = None,
    ax: "Panels" = None,
) -> np.ndarray:
    """Draw abundance maps side by side: a row for each result, a column for each endmember.

    Parameters
    ----------
    results
        Results, or abundances (y, x, endmember) such as the truth, by the name of their row.
        Endmembers are matched by name.
    cmap, vmin, vmax
        The colour map, and the abundances at its ends.
    ax
        An axes for each map, row by row. By default a figure is made.

    Returns
    -------
    numpy.ndarray
        The axes, as (result, endmember).
    """
    from xglmm.view.plot import maps
    from xglmm.view.plot.scale import Scale

    return maps.side_by_side(results, Scale(cmap, vmin, vmax), ax)
