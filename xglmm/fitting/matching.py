"""A model's bands, found among those of another cube."""

from dataclasses import replace

import numpy as np
import xarray as xr
from scipy.optimize import linear_sum_assignment

from xglmm._messages import listed, warn
from xglmm.cube.scene import Scene
from xglmm.fitting.model import TrainedModel
from xglmm.library.resampling import ROUNDING, spacing

# A band's centre may be off by this share of the step to the next band, or else of its width:
# as between two calibrations of a spectrometer, or between Sentinel-2A and 2B.
_OF_STEP, _OF_WIDTH = 0.25, 0.15
_MOST_NM = 20


def matched(model: TrainedModel, scene: Scene) -> tuple[TrainedModel, Scene]:
    """The model with the cube's bands for its own, and the scene with its bad ones blanked."""
    cube, own = scene.cube, model.endmembers.isel(band=model.bands)
    bands = _positions(model, cube)
    if (bad := bands[~scene.usable[bands]]).size:
        warn(
            f"The model uses bands that this cube flags as bad: {_named(cube, bad)}.", kind="bands"
        )
        blanked = cube.variable.where(xr.Variable("band", scene.usable))
        scene = replace(scene, cube=cube.copy(data=blanked.data))
    values = np.full((cube.sizes["band"], own.sizes["endmember"]), np.nan)
    groups = np.full(cube.sizes["band"], -1)
    values[bands], groups[bands] = own.values, model.groups[model.bands]
    coords = {name: c.variable for name, c in own.coords.items() if c.dims == ("endmember",)}
    endmembers = xr.DataArray(values, coords, ("band", "endmember"))
    return replace(model, endmembers=endmembers, bands=bands, groups=groups), scene


def on_bands_of(stored: xr.DataArray, model: TrainedModel, scene: Scene) -> Scene:
    """The scene with the model's bands where a `stored` result has them, and under its labels."""
    cube = scene.cube
    chosen = np.arange(stored.sizes["band"]).clip(max=cube.sizes["band"] - 1)
    chosen[_positions(model, stored)] = _positions(model, cube)
    if not np.array_equal(chosen, np.arange(cube.sizes["band"])):
        cube = cube.isel(band=chosen)
    cube = cube.drop_vars([name for name, coord in cube.coords.items() if "band" in coord.dims])
    labels = {name: c.variable for name, c in stored.coords.items() if c.dims == ("band",)}
    return replace(scene, cube=cube.assign_coords(labels), usable=scene.usable[chosen])


def _positions(model: TrainedModel, cube: xr.DataArray) -> np.ndarray:
    own = model.endmembers.isel(band=model.bands)
    if "wavelength" in own.coords and "wavelength" in cube.coords:
        found = _by_wavelength(own, cube)
    elif _labels(own) and _labels(cube):
        places = {label: place for place, label in enumerate(_labels(cube))}
        found = np.array([places.get(label, -1) for label in _labels(own)])
    elif cube.sizes["band"] == len(model.groups):
        if "wavelength" in own.coords or _labels(own):
            warn(
                "The cube does not label its bands as the model does, so they go by position.",
                kind="bands",
            )
        return model.bands
    else:
        raise ValueError(
            f"The model does not fit the cube's bands: it was fitted on {len(model.groups)}, the "
            f"cube has {cube.sizes['band']}, and they share no wavelengths or labels to match them "
            "by. Select the same bands, or fit a model on this cube."
        )
    if (lacking := np.flatnonzero(found < 0)).size:
        raise ValueError(
            f"The model does not fit the cube's bands: the cube lacks {len(lacking)} of the "
            f"{len(found)} that it uses ({_named(own, lacking)}). Fit a model on this cube, or on "
            "the bands that both have."
        )
    return found


def _by_wavelength(own: xr.DataArray, cube: xr.DataArray) -> np.ndarray:
    wanted, present = own["wavelength"].values, cube["wavelength"].values
    widths = np.nan_to_num(own["fwhm"].values) if "fwhm" in own.coords else 0
    room = np.fmax(_OF_STEP * spacing(wanted), _OF_WIDTH * widths).clip(ROUNDING, _MOST_NM)
    distance = abs(wanted[:, None] - present)
    close = distance <= room[:, None]
    # Where detectors overlap and repeat a wavelength, the order of the bands breaks the tie.
    disorder = 1e-9 * np.subtract.outer(np.arange(len(wanted)), np.arange(len(present))) ** 2
    rows, columns = linear_sum_assignment(np.where(close, distance**2 + disorder, 1e9))
    found = np.full(len(wanted), -1)
    found[rows] = np.where(close[rows, columns], columns, -1)
    return found


def _labels(array: xr.DataArray) -> list[str]:
    labels = array["band"].values
    return [str(label).casefold() for label in labels] if labels.dtype.kind in "OUT" else []


def _named(array: xr.DataArray, bands: np.ndarray) -> str:
    if "wavelength" in array.coords:
        return listed((f"{nm:g} nm" for nm in array["wavelength"].values[bands]), 6)
    return listed(array["band"].values[bands] if _labels(array) else bands + 1, 6)
