"""One call of `Model.predict`."""

from dataclasses import replace
from functools import partial
from typing import Any

import xarray as xr

from xglmm import _wording as wording
from xglmm._messages import listed, recording_warnings
from xglmm.api.model import Model
from xglmm.checks.values import check_peak, check_values, check_window, typical_peak
from xglmm.cube.sampling import draw_sample, read_once
from xglmm.cube.scene import Scene
from xglmm.fitting.matching import matched
from xglmm.fitting.model import model_id
from xglmm.fitting.options import Options
from xglmm.run.delivery import Delivery
from xglmm.run.in_windows import RunInWindows
from xglmm.run.windows import Windows
from xglmm.scheduler import Scheduler


def predict(model: Model, cube: Any, options: Options) -> xr.Dataset:
    said, identity = wording.recorded_warnings(model.attrs), model_id(model)
    with recording_warnings(said):
        cube = _along(cube, options["append_dim"])
        model, scene = matched(model, Scene.of(cube, options["dims"], options["mask"], None))
    if options["append_dim"] not in (None, *scene.stack_dims):
        raise ValueError(
            f"append_dim={options['append_dim']!r} is not among the cube's dimensions beside y, x "
            f"and band ({listed(scene.stack_dims) or 'it has none'}). Give the cube that "
            "dimension, as with cube.expand_dims(time=[date])."
        )
    # A lazy result has one graph, whichever scheduler will compute it.
    scheduler = (
        Scheduler.active(options.memory_limit)
        if options.store
        else Scheduler.nominal(options.memory_limit)
    )
    source = getattr(cube, "encoding", {}).get("source")
    delivery = Delivery(options, scene, scheduler, [source], model.method, model.layout.dims)
    windows = Windows.of(model, scene, scheduler, options, {})
    if options.store is None:
        pixel_count = scene.cube.size // scene.cube.sizes["band"]
        check = partial(check_window, expected=model.peak, scene_pixels=pixel_count)
        checking = replace(windows, task=replace(windows.task, check=check))
        return RunInWindows(checking, delivery, said, identity).lazy()

    with delivery.claimed():
        if held := read_once(scene, scheduler, model.fitted.solver.iterates):
            scene = held
            windows = windows.holding(scene.cube.data, options["window"] is None)
        sample = draw_sample(scene, scheduler, seed=0).on_bands(model.bands)
        pixels = sample.pixels()
        if len(pixels.values):
            check_peak(typical_peak(pixels.values), model.peak, "the cube")
            with recording_warnings(said):
                check_values(scene, model.bands, pixels, model.fitted.spectra.reference)
        return RunInWindows(windows, delivery, said, identity, sample.digest()).execute()


def _along(cube: Any, dim: str | None) -> Any:
    """One date that was selected from a stack still knows which it is."""
    is_labelled = isinstance(cube, xr.DataArray | xr.Dataset) and dim in cube.coords
    return cube.expand_dims(dim) if is_labelled and cube[dim].ndim == 0 else cube
