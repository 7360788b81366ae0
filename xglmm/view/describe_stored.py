"""What xglmm itself has written, described: results, models, checkpoints and exported GeoTIFFs."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
import xarray as xr
from dask.utils import format_bytes

from xglmm import _wording as wording
from xglmm._messages import Message, listed
from xglmm._wording import counted
from xglmm.fitting.model import TrainedModel
from xglmm.io.cog import variable_in
from xglmm.io.cubes import open_cube
from xglmm.io.sidecars import split_name
from xglmm.scheduler import Scheduler
from xglmm.storage import checkpoint
from xglmm.storage.location import Location, PathLike, StorageOptions
from xglmm.storage.reading import MODEL, RESULT, StoredGroup, has_records, kind_at, open_result
from xglmm.view.describe_rows import Rows, band_rows, endmember_names, grid_rows


def stored_rows(file: PathLike, storage_options: StorageOptions = None) -> Rows | None:
    """The rows that describe one of our stores; None if the place holds something else."""
    place = Location.of(file, storage_options)
    if (kind := kind_at(place)) == MODEL:
        return _model(place)
    if kind == RESULT:
        return _result(file, storage_options)
    if checkpoint.VERSION_KEY in place.attributes():
        return _checkpoint(place)
    is_tiff = split_name(file)[1].lower() in (".tif", ".tiff")
    if is_tiff and place.exists() and (variable := variable_in(place)):
        return _exported(open_cube(file, storage_options=storage_options), variable)
    return None


def verified(file: PathLike, storage_options: StorageOptions = None) -> str:
    """Read the whole of a store. Returns a sentence on what was checked, or raises."""
    place, scheduler = Location.of(file, storage_options), Scheduler.active()
    if checkpoint.VERSION_KEY in place.attributes():
        count = sum(one.verify() for one in _slices(place, scheduler).values())
        return f"Verified: {counted(count, 'array')} read in full, and no damage found."
    if not (kind_at(place) or has_records(place)) and place.exists():
        raise ValueError(
            f"{place} is not a Zarr store that xglmm wrote, so it has no checksums. Only a result, "
            "a model or a checkpoint can be verified."
        )
    group = StoredGroup(place, kind_at(place) or RESULT)
    dataset = group.dataset()
    if group.checksums:
        return f"Verified: {counted(group.verify(), 'chunk')}, each as it was written."
    for name, variable in dataset.variables.items():
        if variable.chunks:
            try:
                scheduler.compute(variable.data.map_blocks(pd.isna, dtype=bool).any())
            except (ValueError, RuntimeError) as error:
                raise OSError(
                    Message(f"{place} is damaged: {name} cannot be read.", RESULT.cure)
                ) from error
    return "Every chunk can be read. Format 1 has no checksums, so a lost one would go unnoticed."


def _model(place: Location) -> Rows:
    model = TrainedModel.open(place)
    yield "model", f"{model.fitted.method}, for predict or unmix --model"
    yield "id", model.id
    yield "endmembers", endmember_names(model.endmembers)
    yield from band_rows(model.endmembers, "left out")
    yield from _settings_and_warnings(model.fitted.settings, model.attrs)


def _settings_and_warnings(settings: Mapping[Any, Any], attrs: Mapping[Any, Any]) -> Rows:
    yield from (("setting", f"{key} = {text}") for key, text in wording.settings(settings))
    yield from (("warning", line) for line in wording.recorded_warnings(attrs))


def _result(file: PathLike, options: StorageOptions) -> Rows:
    try:
        result = open_result(file, storage_options=options)
    except ValueError as error:
        yield "result", f"cannot be opened. {error}"
        return
    # A direct method that was applied in windows has no history.
    done = result["objective"].count("iteration").compute() if "objective" in result else None
    yield "result", wording.outcome(result.attrs, done)
    maps = next(result[name] for name in ("abundances", "change", "depth") if name in result)
    if {"y", "x"} <= set(maps.dims):
        yield from grid_rows(maps, "endmember")
    else:
        yield "samples", f"{maps.size // maps.sizes.get('endmember', 1):,}"
    if "endmember" in result.dims:
        yield "endmembers", endmember_names(result)
    if "band" in result.dims:
        yield from band_rows(result, "left out")
    for name, array in result.data_vars.items():
        if "iteration" not in array.dims:
            dims = ", ".join(map(str, array.dims))
            yield "variable", f"{name} ({dims}), {format_bytes(array.nbytes)}"
    yield from _settings_and_warnings(result.attrs, result.attrs)


def _exported(maps: xr.DataArray, variable: str) -> Rows:
    yield "result", f"{variable} as a GeoTIFF"
    yield from grid_rows(maps, "band")
    yield "bands", f"{maps.sizes['band']:,}: {listed(maps['band'].values)}"


def _checkpoint(root: Location) -> Rows:
    yield "checkpoint", "the state of a run, not a result. Repeat the run's call to resume it."
    for name, saved in _slices(root, Scheduler(1, 0)).items():
        done = len(saved.history())
        yield name, f"saved after {counted(done, 'iteration')}" if done else "nothing saved yet"


def _slices(root: Location, scheduler: Scheduler) -> dict[str, checkpoint.Checkpoint]:
    names = [name for name in root.children() if name.startswith("slice-")]
    names.sort(key=lambda name: (len(name), name))
    return {name: checkpoint.Checkpoint(root / name, scheduler) for name in names}
