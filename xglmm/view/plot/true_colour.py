"""A cube as the eye would see it, or as near to that as its bands allow."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from xglmm._arguments import number
from xglmm.cube.canonical import as_cube
from xglmm.cube.dimensions import Dims
from xglmm.cube.wavelengths import to_nanometres
from xglmm.view.plot import canvas
from xglmm.view.plot.canvas import Axes, Panels
from xglmm.view.plot.inputs import good_bands, one_slice
from xglmm.view.plot.maps import MapFrame, thinned
from xglmm.view.plot.scale import Scale

_VISIBLE = {"red": 640.0, "green": 550.0, "blue": 465.0}
# A judgement, in nm: how far a band may be from a colour and still stand for it.
_NEAR = 50
# Judgements: glints and shadows must not set the contrast, and dark ground should show detail.
_STRETCH_PERCENTILES = (1, 99)
_GAMMA = 1.6


def rgb(
    data: xr.DataArray | xr.Dataset,
    wavelengths: Sequence[float] | None,
    dims: Dims,
    scale: Scale,
    ax: Panels,
) -> Axes:
    if isinstance(data, xr.Dataset) and {"abundances", "objective"} <= set(data.data_vars):
        raise ValueError("plot_rgb takes a cube, and this is a result. Use plot_composite.")
    cube = as_cube(data, dims)
    cube = one_slice(cube, cube, "band")
    wanted = None if wavelengths is None else _checked(wavelengths, cube)
    usable = good_bands(cube).copy()
    if not usable.any():
        raise ValueError("Every band of the cube is flagged bad. Drop its good_band to see them.")
    while True:
        bands, is_true = _choose_bands(cube, np.flatnonzero(usable), wanted)
        channels = thinned(cube.isel(band=bands))
        is_empty = np.isnan(channels).all(axis=(0, 1))
        if is_empty.all() or not is_empty.any():
            break
        usable[bands[is_empty]] = False
    frame = MapFrame(cube)
    image = _stretched(channels, is_true, scale)
    (axis,) = frame.panels(ax, 1, 4.6)
    frame.show(axis, image)
    canvas.titled([axis], [f"{'True' if is_true else 'False'} colour: {_named(cube, bands)}"])
    return axis


def _checked(wavelengths: Sequence[float], cube: xr.DataArray) -> np.ndarray:
    if np.shape(wavelengths) != (3,):
        raise ValueError("wavelengths takes three, for red, green and blue: (860, 650, 550).")
    if "wavelength" not in cube.coords:
        raise ValueError(
            "The cube has no wavelengths. Select three bands instead: cube.isel(band=[30, 20, 10])."
        )
    return to_nanometres([number("A wavelength", one, positive=True) for one in wavelengths])


def _choose_bands(
    cube: xr.DataArray, usable: np.ndarray, wanted: np.ndarray | None
) -> tuple[np.ndarray, bool]:
    """The bands for red, green and blue, and whether they are those colours."""
    if "wavelength" in cube.coords:
        visible, known = np.array([*_VISIBLE.values()]), cube["wavelength"].values[usable]
        targets = visible if wanted is None else wanted
        nearest = np.abs(known - targets[:, None]).argmin(axis=1)
        is_true = bool((np.abs(known[nearest] - visible) <= _NEAR).all())
        if is_true or wanted is not None:
            return usable[nearest], is_true
        usable = usable[np.argsort(known)]
    else:
        labels = [str(label).lower() for label in cube["band"].values[usable]]
        if set(_VISIBLE) <= set(labels):
            return usable[[labels.index(colour) for colour in _VISIBLE]], True
        if len(usable) == 3:
            return usable, False
    return usable[len(usable) * np.array([5, 3, 1]) // 6], False


def _stretched(channels: np.ndarray, together: bool, scale: Scale) -> np.ndarray:
    """RGBA. Stretching the channels `together` keeps their hues."""
    has_data = np.isfinite(channels).all(axis=-1)
    if has_data.any():
        axis = None if together else 0
        low, high = np.percentile(channels[has_data], _STRETCH_PERCENTILES, axis=axis)
        if scale != Scale():
            low, high = scale.limits(np.min(low), np.max(high))
        channels = (channels - low) / np.where(high > low, high - low, 1)
    return np.dstack([np.nan_to_num(channels).clip(0, 1) ** (1 / _GAMMA), has_data])


def _named(cube: xr.DataArray, bands: np.ndarray) -> str:
    if "wavelength" in cube.coords:
        return ", ".join(f"{one:.0f}" for one in cube["wavelength"].values[bands]) + " nm"
    return "bands " + ", ".join(map(str, cube["band"].values[bands]))
