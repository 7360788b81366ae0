"""`xglmm unmix`."""

from typing import Any

import click

import xglmm
from xglmm.cli._shared import connected, overwrite_option, scheduler_option, storage_option
from xglmm.cli.cube_options import cube_options
from xglmm.cli.fit_options import is_table, model_options, read_inputs
from xglmm.cli.help import command
from xglmm.cli.library_options import take_table_options
from xglmm.cli.pixel_options import mask_option

_OF_EXACT_PLANS = ("checkpoint", "checkpoint_every", "layout", "admm", "dry_run")


def _names(_: click.Context, __: click.Parameter, text: str | None) -> list[str] | None:
    return None if text is None else [name.strip() for name in text.split(",")]


def _check_flags(cube: str, model: str | None, options: dict[str, Any]) -> None:
    if not model:
        if options["append_dim"]:
            raise click.UsageError("--append-dim needs --model, so that all dates share one.")
        return
    of_a_model = [option.name for option in click.command()(model_options(lambda: None)).params]
    if is_table(cube):
        options = dict(options)
        take_table_options(options)
    for option in unmix.params:
        is_given = (value := options.get(str(option.name))) not in (None, ()) and value is not False
        if is_given and option.name in (*of_a_model, *_OF_EXACT_PLANS):
            raise click.UsageError(f"{option.opts[0]} does not go with --model. Leave it out.")


def _is_library(path: str) -> bool:
    return is_table(path) or path.lower().endswith((".sli", ".lib"))


@command(
    "unmix scene.tif out.zarr --endmembers library.csv --method auto",
    "unmix scene.tif out.tif --endmembers library.csv --by class --method auto",
    "unmix scene.tif out.zarr --endmembers 4 --method auto",
    "unmix june.nc series.zarr --model model.zarr --append-dim time",
    "unmix samples.csv out.csv --endmembers library.csv --method auto",
)
@click.argument("cube")
@click.argument("out")
@model_options
@click.option("--model", metavar="MODEL.zarr", help="Use this model from 'xglmm fit'.")
@click.option("--append-dim", metavar="DIM", help="With --model: add the cube's dates to OUT.")
@cube_options
@mask_option
@click.option("--variables", metavar="A,B", callback=_names, help="The maps to store, or 'all'.")
@click.option("--zarr-format", type=int, help="3 (the default) or 2.")
@overwrite_option
@storage_option
@click.option("--checkpoint", metavar="PATH", help="Save the state here, and resume from it.")
@click.option("--checkpoint-every", type=int, help="Iterations between checkpoints.")
@scheduler_option
@click.option(
    "--wait-for-workers",
    "worker_count",
    type=click.IntRange(min=1),
    metavar="COUNT",
    help="Plan and start the run only when the cluster has this many workers.",
)
@click.option("--memory-limit", metavar="SIZE", help="For the run's arrays, such as 4GiB.")
@click.option("--layout", help="auto (the default), fused, tiled or windows.")
@click.option("--window", type=int, metavar="PIXELS", help="The side of a window.")
@click.option("--admm", help="auto (the default), single or distributed.")
@click.option("--progress/--no-progress", default=None, help="By default, a bar in a terminal.")
@click.option("--dry-run", is_flag=True, help="Print the plan, and stop.")
def unmix(
    cube: str,
    out: str,
    model: str | None,
    scheduler: str | None,
    worker_count: int | None,
    dry_run: bool,
    **options: Any,
) -> None:
    """Unmix CUBE into OUT: a Zarr store, or a GeoTIFF if it ends in .tif.

    CUBE may be a table with a spectrum in each row. OUT may then end in .csv, and the options for
    a table, such as --decimal, say how to read CUBE and not the library.
    """
    from xglmm.io.sample_table import SampleTable
    from xglmm.storage.location import Location, redact
    from xglmm.view.summary import summarise

    _check_flags(cube, model, options | {"dry_run": dry_run})
    if not (model or options["endmembers"] or is_table(cube)) and _is_library(out):
        raise click.UsageError(
            f"OUT is where the result goes, and {out} looks like a library. Give that after "
            "--endmembers, and an OUT that ends in .zarr or .tif."
        )
    image, library, options = read_inputs(cube, options)
    storage, table = options.get("storage_options"), None
    if is_table(cube) and out.lower().endswith(".csv"):
        table = SampleTable(Location.of(out, storage), options.pop("overwrite"))
        table.check_replaceable()
    else:
        options["store"] = out
    with connected(scheduler, worker_count):
        if dry_run:
            click.echo(xglmm.plan(image, library, **options))
            return
        if model:
            result = xglmm.open_model(model, storage_options=storage).predict(image, **options)
        else:
            result = xglmm.unmix(image, library, **options)
        if table:
            result = table.write(result)
        click.echo(summarise(result))
    click.echo(f"Wrote {redact(out)}")
