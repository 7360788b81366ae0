"""The commands that unmix: `unmix`, `fit` and `demo`."""

import re
from collections.abc import Callable
from typing import Any

import click

import xglmm
from xglmm._messages import Message
from xglmm.cli.help import command
from xglmm.cli.options import (
    connected,
    count_of,
    cube_options,
    exclude_option,
    library_options,
    mask_option,
    names_of,
    overwrite_option,
    read_cube,
    read_library,
    read_mask,
    scheduler_option,
    storage_option,
    take_table_options,
    together,
)
from xglmm.methods import METHODS, all_settings
from xglmm.methods.settings import Setting

_TABLES = (".csv", ".tsv", ".txt", ".xlsx")
_TWO_TABLES = (
    "Here, the options for a table go to the samples. If the library needs any, save it first with "
    "'xglmm convert'."
)
_TYPES = {float: click.FLOAT, int: click.INT, str: click.STRING}

_OF_EXACT_PLANS = ("checkpoint", "checkpoint_every", "layout", "admm", "dry_run")

# The demo's scene, in pixels. A judgement: quick to unmix, and large enough to show patches.
_SIDE = 64


def _flag(setting: Setting, text: str) -> Callable[[Any], Any]:
    parse: Any = setting.parse

    def parsed(_: click.Context, __: click.Parameter, given: str | None) -> Any:
        try:
            return None if given is None else parse(given)
        except ValueError as error:
            raise click.BadParameter(str(error)) from None

    how: dict[str, Any] = {"type": _TYPES[parse]} if parse in _TYPES else {"callback": parsed}
    name = "--" + setting.name.replace("_", "-")
    return click.option(name, metavar=setting.metavar, help=text, **how)


def _names(_: click.Context, __: click.Parameter, text: str | None) -> list[str] | None:
    return None if text is None else [name.strip() for name in text.split(",")]


model_options = together(
    click.option(
        "--endmembers",
        multiple=True,
        metavar="LIBRARY|COUNT",
        help="A library's file or folder (repeatable), or how many endmembers to extract from the "
        "cube. Without it the materials are counted; hysime counts by HySime.",
    ),
    click.option(
        "--method", help=f"auto (the best start), {', '.join(METHODS)}; by default {METHODS[0]}."
    ),
    library_options,
    click.option(
        "--land",
        is_flag=False,
        flag_value="green,dry,bare,water",
        metavar="[CLASS,...]",
        callback=_names,
        help="Use the library of land cover, by --method auto: green, dry, bare and water, or the "
        "classes that you name, which may include built and burned.",
    ),
    click.option("--library-scale", type=float, help="The factor to the cube's units."),
    exclude_option,
    click.option("--seed", type=int, help="For the sample, and every other random choice."),
    *(_flag(setting, text) for setting, text in all_settings().values() if setting.parse),
)


def is_table(path: str) -> bool:
    return path.lower().endswith(_TABLES)


def read_samples(path: str, options: dict[str, Any]) -> Any:
    from xglmm.io.libraries import open_samples

    for name in names_of(cube_options):
        if options.pop(name) not in (None, ()):
            raise click.UsageError(
                f"--{name.replace('_', '-')} is for a cube, and not for a table."
            )
    reading = take_table_options(options)
    # These options are for the samples, so the library is read without them.
    options |= dict.fromkeys(reading)
    return open_samples(path, storage_options=options["storage_options"], **reading)


def read_inputs(path: str, options: dict[str, Any]) -> tuple[Any, Any, dict[str, Any]]:
    """The cube or the table of samples, the endmembers, and the other options that were given."""
    options, storage = dict(options), options["storage_options"]
    cube = read_samples(path, options) if is_table(path) else read_cube(path, options)
    sources, land = options.pop("endmembers"), options.pop("land")
    if land and sources:
        raise click.UsageError("--land and --endmembers each give a library. Leave one out.")
    is_count = len(sources) == 1 and re.fullmatch(r"-?\d+|hysime", sources[0])
    try:
        library = read_library(() if is_count else sources, options)
    except ValueError as error:
        if is_table(path):
            raise ValueError(Message(Message.of(error), _TWO_TABLES)) from error
        raise
    if land:
        library, options["method"] = xglmm.land_library(land), options["method"] or "auto"
    options["mask"] = read_mask(options["mask"], storage)
    given = {name: value for name, value in options.items() if value is not None}
    return cube, count_of(sources[0]) if is_count else library, given


def _check_flags(cube: str, model: str | None, options: dict[str, Any]) -> None:
    if not model:
        if options["append_dim"]:
            raise click.UsageError("--append-dim needs --model, so that all dates share one.")
        return
    of_a_model = names_of(model_options)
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
    "unmix scene.tif cover.zarr --land",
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
        typed = image.encoding.get("typed")
        table = SampleTable(Location.of(out, storage), options.pop("overwrite"), typed)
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


@command("demo demo.zarr", "report demo.zarr")
@click.argument("out", default="demo.zarr")
@overwrite_option
def demo(out: str, overwrite: bool) -> None:
    """Unmix a small synthetic scene into OUT, and compare with its true abundances."""
    from affine import Affine

    from xglmm.cube.georeferencing import grid_mapping, pixel_centres
    from xglmm.view.summary import summarise

    # 30 m pixels in UTM zone 33 north.
    transform = Affine(30, 0, 400_000, 0, -30, 5_800_000)
    scene = xglmm.synthetic.dc1(shape=(_SIDE, _SIDE)).drop_vars("local_endmembers")
    scene = scene.compute().assign_coords(pixel_centres(transform, _SIDE, _SIDE))
    scene["spatial_ref"] = grid_mapping("EPSG:32633", transform)
    scene = scene.set_coords("spatial_ref")
    results = {
        "GLMM": xglmm.unmix(scene["cube"], scene["endmembers"], store=out, overwrite=overwrite),
        "FCLS": xglmm.unmix(scene["cube"], scene["endmembers"], method="fcls"),
    }
    click.echo(summarise(results["GLMM"]))
    click.echo("Abundance error (RMSE) on this synthetic scene:")
    for method, result in results.items():
        error = xglmm.metrics.rmse_a(result["abundances"], scene["abundances"])
        click.echo(f"  {method}  {float(error):.4f}")
    click.echo("How much each material's spectrum varies where it is found, and in truth:")
    is_there = scene["abundances"] > 0.5
    spreads = [
        each["scaling"].compute().where(is_there).std(["y", "x"]).median("band").values
        for each in (results["GLMM"], scene)
    ]
    for name, found, true in zip(scene["endmember"].values, *spreads, strict=True):
        click.echo(f"  {name}  {found:.0%}, {true:.0%}")
    click.echo(f"Wrote {out}")
