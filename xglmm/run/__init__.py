"""A call of `unmix` or `predict`, from its arguments to the result that is returned and stored."""

from contextlib import nullcontext
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import xarray as xr

from xglmm._messages import Message, listed, misuse, recording_warnings, warn
from xglmm._wording import recorded_warnings
from xglmm.checks.dates import WindowCheck, check_dates
from xglmm.cube.grid import difference_of_ground
from xglmm.cube.sampling import draw_sample, held_if_small
from xglmm.cube.scene import Scene
from xglmm.engine.blas import single_threaded_blas
from xglmm.engine.tiling import Tiling, window_bytes
from xglmm.fitting.inputs import Inputs
from xglmm.fitting.matching import matched, on_bands_of
from xglmm.fitting.model import TrainedModel
from xglmm.fitting.options import Options
from xglmm.fitting.training import Training
from xglmm.run.assembly import Assembly
from xglmm.run.delivery import Delivery, on_its_grid
from xglmm.run.exact import solve_exactly
from xglmm.run.route import BySlice, Exact, InWindows, check_feasible, choose_route
from xglmm.run.windows import Windows
from xglmm.scheduler import Scheduler
from xglmm.storage import checkpoint
from xglmm.storage.appending import Append
from xglmm.storage.claim import Claim
from xglmm.storage.destination import Destination
from xglmm.storage.identity import name_of, origins_of


def unmix(cube: Any, endmembers: Any, options: Options) -> xr.Dataset:
    with recording_warnings() as said, single_threaded_blas():
        inputs = Inputs.checked(cube, endmembers, options)
        check_feasible(inputs)
        options, scene, scheduler = inputs.options, inputs.scene, inputs.scheduler
        saving: Any = nullcontext()
        if options.checkpoint and inputs.solver.iterates:
            saving = checkpoint.claimed(options.checkpoint, scheduler)
        with (
            Delivery.claimed(
                options, scene, scheduler, inputs.method, [cube, endmembers]
            ) as delivery,
            saving as claim,
        ):
            if claim:
                inputs = inputs.as_checkpointed(checkpoint.saved_fingerprint(claim.place))
            held = held_if_small(scene, scheduler, inputs.solver.iterates)
            training = Training.of(replace(inputs, scene=held))
            return _unmix(training, delivery, claim, _source(cube), said)


def _unmix(
    training: Training,
    delivery: Delivery,
    claim: Claim | None,
    source: dict[str, str],
    said: list[Message],
) -> xr.Dataset:
    model, held = training.model(), training.inputs.scene
    replaying = cache(lambda: training.for_windows(model)[0])
    has_band = cache(training.bands_of_slices)
    route = choose_route(
        training.inputs,
        halo=lambda: replaying().replay.halo,
        are_slices_alike=lambda: (has_band() == held.usable)[has_band().any(axis=-1)].all(),
    )
    scene, attrs = replace(held, cube=delivery.scene.cube), {"layout": route.name, **source}
    if isinstance(route, Exact):
        assembly = Assembly(model, scene, attrs, said)
        maps, reports = solve_exactly(training, model, has_band(), claim)
        assembly.warn_of(reports)
        return delivery.deliver(assembly.result(maps, reports))
    starts = training.starts(model).for_windows()
    if isinstance(route, BySlice):
        windows = Windows.of(
            Assembly(model, scene, attrs, said), route.tiling, starts, detailed=True
        )
        empty = {tuple(index) for index in np.argwhere(~has_band().any(axis=-1)).tolist()}
        windows = replace(windows, skipped=empty)
    else:
        if claim:
            warn(
                "The run goes in windows, so it writes no checkpoint. Its store is resumed instead."
            )
        tiling = _as_in_store(route.tiling, replaying(), delivery)
        attrs |= _of_windows(tiling, replaying().id)
        windows = Windows.of(
            Assembly(replaying(), scene, attrs, said), tiling, starts, detailed=True
        )
    run_name = windows.assembly.model.id + training.sample.digest()
    result = windows.run(delivery, held.cube.data, run_name)
    return result.assign(delivery.small_maps(result))


def predict(model: TrainedModel, cube: Any, options: Options) -> xr.Dataset:
    with recording_warnings(recorded_warnings(model.attrs)) as said:
        scene = _scene_to_predict(cube, options)
        model.expected.check_declared(scene.cube)
        if options.store is None:
            # A lazy result has one graph, whichever scheduler will compute it.
            memory = Scheduler.nominal(options.memory_limit).memory_per_thread
            assembly, tiling = _prepared(model, scene, cube, options, memory, said)
            labels = WindowCheck.labels_of(scene.cube).isel(band=assembly.model.bands)
            check = WindowCheck(labels, model.fitted.reflectances, model.expected, (*said,))
            maps = Windows.of(assembly, tiling, {}, check=check).lazy()
            result = assembly.result(maps, assembly.reports_of_model())
            return on_its_grid(result, scene, options["storage_options"])
        scheduler = Scheduler.active(options.memory_limit)
        claiming = Delivery.claimed(options, scene, scheduler, model.fitted.method, [cube])
        with claiming as delivery, single_threaded_blas():
            return _predict_now(model, cube, delivery, said)


def _predict_now(
    model: TrainedModel, cube: Any, delivery: Delivery, said: list[Message]
) -> xr.Dataset:
    options, scene, scheduler = delivery.options, delivery.scene, delivery.scheduler
    if isinstance(delivery.output, Destination) and delivery.output.earlier:
        scene = _fitted_to(
            Append.onto(delivery.output.earlier, options["append_dim"]), model, scene
        )
    assembly, tiling = _prepared(model, scene, cube, options, scheduler.memory_per_thread, said)
    model, scene = assembly.model, assembly.scene
    held = held_if_small(scene, scheduler, model.fitted.solver.iterates)
    if held is not scene and options["window"] is None:  # its chunks no longer matter
        tiling = tiling.evenly_cut()
    tiling = _as_in_store(tiling, model, delivery)
    sample = draw_sample(held, scheduler, seed=0).on_bands(model.bands)
    reference = model.fitted.reflectances
    check_dates(held.cube, model.bands, sample, scheduler, reference, model.expected)
    assembly = replace(assembly, attrs={**assembly.attrs, "window": list(tiling.size)})
    run_name = assembly.attrs["model_id"] + sample.digest()
    return Windows.of(assembly, tiling, {}).run(delivery, held.cube.data, run_name)


def _scene_to_predict(cube: Any, options: Options) -> Scene:
    dim = options["append_dim"]
    # One date that was selected from a stack still knows which it is.
    if isinstance(cube, xr.DataArray | xr.Dataset) and dim in cube.coords and not cube[dim].ndim:
        cube = cube.expand_dims(dim)
    scene = Scene.of(cube, options["dims"], options["mask"], None)
    if dim is None:
        return scene
    if dim not in scene.stack_dims or dim not in scene.cube.indexes:
        raise misuse(
            "$append_dim needs that dimension, with a coordinate, and beside y, x and band the "
            f"cube has {listed(scene.stack_dims) or 'none'}. Give it both, as with "
            "cube.expand_dims(time=[date]).",
            append_dim=dim,
        )
    if (labels := scene.cube.indexes[dim]).has_duplicates:
        raise ValueError(
            f"The cube has {dim} {listed(labels[labels.duplicated()])} more than once."
        )
    is_in_order = isinstance(labels[0], str) or labels.is_monotonic_increasing
    return scene if is_in_order else replace(scene, cube=scene.cube.sortby(dim))


def _prepared(
    model: TrainedModel, scene: Scene, cube: Any, options: Options, memory: int, said: list[Message]
) -> tuple[Assembly, Tiling]:
    """With the model on the scene's bands."""
    model_id, (model, scene) = model.id, matched(model, scene)
    fitted = model.fitted.without_neighbours() if scene.samples else model.fitted
    demand, boundary = fitted.demand(*scene.cube.shape[-3:-1]), fitted.settings.get("boundary")
    route = InWindows.of(scene, demand, fitted.stopping.halo, boundary, options["window"], memory)
    attrs = {"layout": route.name, **_of_windows(route.tiling, model_id), **_source(cube)}
    return Assembly(
        replace(model, fitted=fitted), scene, attrs, said, options["append_dim"]
    ), route.tiling


def _fitted_to(append: Append, model: TrainedModel, scene: Scene) -> Scene:
    """The scene on the bands of the stored dates, if it is of their ground and their model."""
    stored = append.stored
    if stored.attrs.get("model_id") != model.id:
        raise append.refusal("it was made by another model", "Use that model, or another store")
    if difference := difference_of_ground(stored["abundances"], scene.cube):
        raise append.refusal(f"it differs from the new dates in its grid's {difference}")
    return on_bands_of(stored["endmembers"], model, scene)


def _as_in_store(tiling: Tiling, model: TrainedModel, delivery: Delivery) -> Tiling:
    """With the windows of the dates to append to, or of a run that was cut short.

    The latter may have died for want of memory, so they are kept only if they fit.
    """
    if not isinstance(store := delivery.output, Destination) or not (sides := store.windows()):
        return tiling
    earlier = replace(tiling, size=(sides["y"], sides["x"]))
    needed = window_bytes(model.fitted.demand(*earlier.read_shape), *earlier.read_shape)
    fits = delivery.options["window"] is None and needed <= delivery.scheduler.memory_per_thread
    return earlier if store.earlier or fits else tiling


def _of_windows(tiling: Tiling, model_id: str) -> dict[str, Any]:
    return {"window": list(tiling.size), "halo": tiling.halo, "model_id": model_id}


def _source(cube: Any) -> dict[str, str]:
    name = name_of(origin.name for origin in origins_of(cube))
    return {"source": name} if name else {}
