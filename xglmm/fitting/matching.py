"""A model's bands, found among those of another cube."""

from dataclasses import replace

import numpy as np
import xarray as xr

from xglmm._messages import Message, warn
from xglmm.cube.scene import Scene
from xglmm.fitting.model import TrainedModel
from xglmm.library.bands import Bands, match


def matched(model: TrainedModel, scene: Scene) -> tuple[TrainedModel, Scene]:
    """The model with the cube's bands for its own, and the scene with its bad ones blanked."""
    cube, own = scene.cube, model.endmembers.isel(band=model.bands)
    bands = _positions(model, cube)
    if (bad := bands[~scene.usable[bands]]).size:
        named = Bands.of(cube, "cube").named(bad)
        warn(f"The model uses bands that this cube flags as bad: {named}.", kind="bands")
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
    """Where the cube has each band that the model uses."""
    present = Bands.of(cube, "cube")
    used = Bands.of(model.endmembers.isel(band=model.bands), "model")
    try:
        if (present.centres is not None or present.labels) and (
            used.centres is not None or used.labels
        ):
            found = match(present, used)
        else:  # positions count the bands that it leaves out too
            whole = Bands.of(model.endmembers, "model")
            found = match(present, whole, trusts_order=False)[model.bands]
    except ValueError as error:
        raise ValueError(
            Message("The model does not fit the cube's bands.", Message.of(error))
        ) from None
    if (lacking := np.flatnonzero(found < 0)).size:
        raise ValueError(
            f"The model does not fit the cube's bands: the cube lacks {len(lacking)} of the "
            f"{len(found)} that it uses ({used.named(lacking)}). Fit a model on this cube, or on "
            "the bands that both have."
        )
    return found
