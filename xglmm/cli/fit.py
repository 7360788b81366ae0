"""`xglmm fit`."""

from typing import Any

import click

import xglmm
from xglmm.cli._shared import connected, overwrite_option, scheduler_option, storage_option
from xglmm.cli.cube_options import cube_options
from xglmm.cli.fit_options import model_options, read_inputs
from xglmm.cli.help import command
from xglmm.cli.pixel_options import mask_option


@command(
    "fit scene.tif model.zarr --endmembers library.csv --method auto",
    "unmix other.tif out.zarr --model model.zarr",
)
@click.argument("cube")
@click.argument("model")
@model_options
@cube_options
@mask_option
@overwrite_option
@storage_option
@scheduler_option
def fit(cube: str, model: str, overwrite: bool, scheduler: str | None, **options: Any) -> None:
    """Learn a model from a sample of CUBE, and save it as MODEL, a Zarr store.

    'xglmm unmix CUBE OUT --model MODEL' then applies it to any cube with the same bands.
    """
    from xglmm.storage.destination import check_replaceable
    from xglmm.storage.location import Location, redact
    from xglmm.storage.reading import MODEL

    image, library, options = read_inputs(cube, options)
    storage = options.pop("storage_options", None)
    check_replaceable(Location.of(model, storage), MODEL, overwrite)
    with connected(scheduler):
        fitted = xglmm.fit(image, library, **options)
    fitted.save(model, overwrite=overwrite, storage_options=storage)
    click.echo(f"{fitted}\nWrote {redact(model)}")
