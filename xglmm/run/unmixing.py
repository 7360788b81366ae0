"""One call of `unmix`: a fit, and then a solve by an exact plan or in windows."""

from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xglmm._messages import recording_warnings, warn
from xglmm.api.model import Model, output_dims
from xglmm.cube.sampling import read_once
from xglmm.engine.blas import single_threaded_blas
from xglmm.fitting.inputs import Inputs
from xglmm.fitting.model import model_id
from xglmm.fitting.starts import Starts
from xglmm.fitting.training import Fitting
from xglmm.run.delivery import Delivery
from xglmm.run.exact import solve_exactly
from xglmm.run.in_windows import RunInWindows
from xglmm.run.route import choose_layout
from xglmm.run.windows import Windows
from xglmm.storage import checkpoint


def delivery_for(inputs: Inputs) -> Delivery:
    how = inputs.method, output_dims(inputs.method, inputs.groups)
    return Delivery(inputs.options, inputs.scene, inputs.scheduler, inputs.sources, *how)


def unmix(inputs: Inputs) -> xr.Dataset:
    layout, delivery = choose_layout(inputs).layout, delivery_for(inputs)
    saved: Any = nullcontext()
    if inputs.options.checkpoint and inputs.solver.iterates and layout != "windows":
        saved = checkpoint.claimed(inputs.options.checkpoint, inputs.scheduler)
    with delivery.claimed(), saved, recording_warnings(inputs.warnings), single_threaded_blas():
        held = read_once(inputs.scene, inputs.scheduler, inputs.solver.iterates)
        inputs.scene = held or inputs.scene
        fitting = Fitting(inputs, each_slice=layout != "windows")
        model = fitting.model()
        # Empty bands, and the count of endmembers, are known only now.
        if (layout := choose_layout(inputs).layout) == "windows":
            settled = fitting.settled(model)[0]
            layout = choose_layout(inputs, settled.fitted.halo).layout
            model = settled if layout == "windows" else model
        if layout == "windows" or (layout == "slices" and _have_same_bands(fitting)):
            result = _in_windows(fitting, model, delivery)
            return result.assign(delivery.small_maps(result))
        return delivery.deliver(solve_exactly(fitting, model))


def _have_same_bands(fitting: Fitting) -> bool:
    return bool((fitting.has_data == fitting.inputs.scene.usable)[fitting.solvable].all())


def _in_windows(fitting: Fitting, model: Model, delivery: Delivery) -> xr.Dataset:
    inputs, scene = fitting.inputs, fitting.inputs.scene
    if inputs.options.checkpoint and inputs.solver.iterates:
        warn("The run goes in windows, so it writes no checkpoint. Its store is resumed instead.")
    starts = Starts.of_model(model, scene, inputs.options.settings, inputs.scheduler)
    sources = starts.for_windows(model.layout.scaling_rows)
    windows = Windows.of(model, scene, inputs.scheduler, inputs.options, sources)
    skipped = {tuple(index) for index in np.argwhere(~fitting.solvable).tolist()}
    windows = replace(windows, task=replace(windows.task, detailed=True), skipped=skipped)
    if not model.fitted.history:  # each slice is one window, and stops by itself
        windows = windows.resized(*scene.cube.shape[-3:-1])
    identity = model_id(model), fitting.sample.on_bands(model.bands).digest()
    return RunInWindows(windows, delivery, inputs.warnings, *identity).execute()
