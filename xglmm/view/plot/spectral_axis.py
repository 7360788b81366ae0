"""Spectra along wavelength, broken wherever bands are left out or missing."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xglmm.view.plot.canvas import AS_TEXT, with_units
from xglmm.view.plot.inputs import good_bands

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

# With fewer bands than this, wide steps are the sensor's own, and each band gets a dot.
_MANY_BANDS = 40
# A step this many times the usual one skips bands that were removed from the file.
_WIDE_STEP = 5


class SpectralAxis:
    def __init__(self, reference: xr.DataArray) -> None:
        known = "wavelength" in reference.coords
        count = reference.sizes["band"]
        places = reference["wavelength"].values if known else np.arange(count)
        self._order, self._good = np.argsort(places, kind="stable"), good_bands(reference)
        steps = np.diff(places[self._order])
        self._is_sparse = count < _MANY_BANDS
        widest = np.inf if self._is_sparse else _WIDE_STEP * np.median(steps)
        self._breaks = np.flatnonzero(steps > widest) + 1
        self._places = np.insert(places[self._order].astype(float), self._breaks, np.nan)
        self._labels = ("wavelength (nm)" if known else "band", with_units("value", reference))

    def line(self, axis: "Axes", spectrum: np.ndarray, **style: Any) -> "Line2D":
        style = {"linewidth": 1.3, "marker": "." if self._is_sparse else "", **style}
        return axis.plot(self._places, self._arranged(spectrum), **style)[0]

    def ribbon(self, axis: "Axes", low: np.ndarray, high: np.ndarray, **style: Any) -> Any:
        edges = self._arranged(low), self._arranged(high)
        return axis.fill_between(self._places, *edges, linewidth=0, **style)

    def label(self, axis: "Axes") -> None:
        axis.set_xlabel(self._labels[0])
        axis.set_ylabel(self._labels[1], **AS_TEXT)

    def _arranged(self, spectrum: np.ndarray) -> np.ndarray:
        return np.insert(np.where(self._good, spectrum, np.nan)[self._order], self._breaks, np.nan)
