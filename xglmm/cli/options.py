"""The options that several commands have, and the opening of what they name."""

import io
import json
import os
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import click

import xglmm
from xglmm._messages import renaming, require

# A judgement: ample for a number a band, and a cube named by mistake is not read as text.
_MAX_LIST_BYTES = 2**20

# The argument of `open_endmembers` that each option gives, besides the `table_options`.
_LIBRARY_ARGUMENTS = {"by": "by", "names": "names", "library_variable": "variable"}

_PICTURE_KINDS = ("png", "svg", "pdf")


def together(*options: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """One decorator that adds these options to a command, in this order."""

    def add(command: Any) -> Any:
        for option in reversed(options):
            command = option(command)
        return command

    return add


def names_of(options: Callable[[Any], Any]) -> list[str]:
    """The names under which a command is given these options."""
    return [str(option.name) for option in click.command()(options(lambda: None)).params]


def _storage_options(_: click.Context, __: click.Parameter, pairs: tuple[str, ...]) -> Any:
    options = {}
    for pair in pairs:
        key, equals, text = pair.partition("=")
        if not equals:
            raise click.BadParameter("it takes KEY=VALUE, such as anon=true.")
        # A secret made of digits must stay text.
        is_json = text in ("true", "false") or text.startswith("{")
        options[key] = json.loads(text) if is_json else text
    return options or None


def pairs_of(wanted: str, split: Callable[[str, str], tuple[str, str, str]] = str.partition) -> Any:
    """The callback of an option that takes KEY=VALUE,KEY=VALUE. `wanted` says what those are."""

    def parsed(_: click.Context, __: click.Parameter, texts: tuple[str, ...]) -> Any:
        pairs = [split(part, "=") for text in texts for part in text.split(",")]
        if not all(equals for _, equals, _ in pairs):
            raise click.BadParameter(f"it takes {wanted}.")
        return {key.strip(): value.strip() for key, _, value in pairs} or None

    return parsed


storage_option = click.option(
    "--storage-option",
    "storage_options",
    multiple=True,
    metavar="KEY=VALUE",
    callback=_storage_options,
    help="An option for the file system of URLs, such as anon=true. Repeatable.",
)
scheduler_option = click.option(
    "--scheduler", metavar="ADDRESS", help="Run on this Dask cluster, such as tcp://host:8786."
)
overwrite_option = click.option(
    "--overwrite", is_flag=True, help="Replace an earlier result of xglmm's."
)


@contextmanager
def connected(address: str | None, workers: int | None = None) -> Iterator[None]:
    """Use the cluster at `address` once it has `workers`, or with none this machine's threads."""
    if address is None:
        if workers:
            raise click.UsageError("--wait-for-workers needs a cluster. Give one with --scheduler.")
        yield
        return
    from distributed import Client

    try:
        # A default client that fails to connect leaves Dask's settings pointing at it.
        client = Client(address, set_as_default=False)
    except ValueError as error:
        hint = f"{address!r} is no address such as tcp://host:8786."
        raise click.BadParameter(hint, param_hint="--scheduler") from error
    except OSError as error:
        raise OSError(
            f"No Dask scheduler answers at {address}. Start one with 'dask scheduler', or leave "
            "out --scheduler to run on this machine."
        ) from error
    with client, client.as_current():
        if workers and (joined := len(client.nthreads())) < workers:
            click.echo(f"Waiting for workers: {joined} of {workers} have joined.", err=True)
            client.wait_for_workers(workers)
        yield


def count_of(text: str) -> int | str:
    """A number of endmembers, or the name of a way to count them."""
    return int(text) if re.fullmatch(r"-?\d+", text) else text


def _numbers(_: click.Context, __: click.Parameter, text: str | None) -> list[float] | None:
    """From a list such as 490,560,665, or from a text file that holds one."""
    if text is None:
        return None
    if os.path.isfile(text) and os.path.getsize(text) <= _MAX_LIST_BYTES:
        with open(text, encoding="utf-8-sig", errors="replace") as file:
            text = file.read()
    try:
        return [float(item) for item in re.findall(r"[^\s,;\[\]]+", text)]
    except ValueError:
        raise click.BadParameter(
            "it takes numbers with commas between them, or a text file of nothing but numbers."
        ) from None


def numbers_option(flag: str, metavar: str, help: str, **how: Any) -> Any:
    return click.option(flag, metavar=metavar, callback=_numbers, help=help, **how)


def _box(context: click.Context, option: click.Parameter, text: str | None) -> Any:
    if (box := _numbers(context, option, text)) is None:
        return None
    if len(box) == 4 and -180 <= box[0] < box[2] <= 180 and -90 <= box[1] < box[3] <= 90:
        return tuple(box)
    raise click.BadParameter("it takes west,south,east,north in degrees, as in 13.2,52.4,13.6,52.6")


def _period(_: click.Context, __: click.Parameter, text: str | None) -> Any:
    """Its first moment, and the first after it. An end that is open is NaT."""
    if text is None:
        return None
    import numpy as np

    ends = text.split("/", 1)
    first, last = (end.strip(". ").removesuffix("Z") for end in (ends[0], ends[-1]))
    # NumPy would take 20240601 for a year.
    if all(re.fullmatch(r"(\d{4}(-[-\dT:.]+)?)?", end) for end in (first, last)):
        with suppress(ValueError):
            return np.datetime64(first), np.datetime64(last) + 1
    raise click.BadParameter("it takes FROM/TO, such as 2024-06-01/2024-08-31 or 2024-06/..")


def _within(cube: Any, start: Any, stop: Any) -> Any:
    times = [c for c in cube.coords.values() if c.dtype.kind == "M" and c.dims == cube.dims[:-3]]
    if not times:
        raise click.UsageError("--dates needs a stack whose dates are known, and this is none.")
    time = min(times, key=lambda coord: coord.name not in (*cube.dims, "time"))
    dates = time.values.astype("M8[ms]")
    if not (kept := ~((dates < start) | (dates >= stop))).any():
        span = " to ".join(str(date.astype("M8[D]")) for date in (dates.min(), dates.max()))
        raise click.UsageError(f"--dates leaves none of the cube's dates, which run from {span}.")
    return cube.isel(dict.fromkeys(time.dims, kept))


cube_options = together(
    click.option("--variable", help="The cube's variable, in a file that holds several."),
    click.option(
        "--mask-file",
        metavar="FILE|none",
        help="EMIT's mask, if not beside the cube; none leaves any product's clouds unmasked.",
    ),
    click.option(
        "--sensor",
        metavar="NAME",
        help="Whose bands these are: sentinel-2, landsat-4 to landsat-9, hls-l30, hls-s30, modis, "
        "landsat-mss, planetscope.",
    ),
    numbers_option("--wavelengths", "NM,NM,...|FILE", "The centre of each of the cube's bands."),
    numbers_option("--scale", "X[,X...]", "Reflectance is the stored value × scale + offset."),
    numbers_option("--offset", "X[,X...]", "See --scale. One, or one for each band or date."),
    numbers_option("--nodata", "X[,X...]", "The stored value that marks a missing pixel."),
    click.option(
        "--bbox", metavar="W,S,E,N", callback=_box, help="Cut STAC items to this box, in degrees."
    ),
    click.option(
        "--dates",
        metavar="FROM/TO",
        callback=_period,
        help="Keep these dates of a stack, both ends included, such as 2024-06/2024-08-15.",
    ),
)


def read_cube(path: str, options: dict[str, Any]) -> Any:
    """Open the cube, taking the `cube_options` out of a command's `options`."""
    reading = {name: options.pop(name) for name in names_of(cube_options)}
    if reading["mask_file"] in ("none", "False"):
        reading["mask_file"] = False
    box, period = reading.pop("bbox"), reading.pop("dates")
    if box and not path.partition("?")[0].lower().endswith("json"):
        raise click.UsageError("--bbox is for STAC items, in a JSON file. Crop a raster first.")
    reading |= {"bbox": box} if box else {}
    cube = xglmm.open_cube(path, storage_options=options["storage_options"], **reading)
    return _within(cube, *period) if period else cube


table_options = together(
    click.option("--encoding", help="The code page of a library in text, if it is an unusual one."),
    click.option("--decimal", help="'.' or ',', for a table that could be read either way."),
    click.option(
        "--orientation",
        type=click.Choice(["columns", "rows", "long"]),
        help="Whether a table has a spectrum in each column or row, or a value in each row.",
    ),
    click.option(
        "--wavelengths-from",
        metavar="COLUMN",
        help="A table's column or row of wavelengths, by title or number, or 'none'.",
    ),
    click.option(
        "--names-from", metavar="COLUMN", help="A table's column or row of names, or 'none'."
    ),
    click.option(
        "--values-from",
        metavar="COLUMN",
        multiple=True,
        help="A table's column of values: a spectrum, or a band if they are rows. Repeatable.",
    ),
    click.option(
        "--skip", metavar="COLUMN", multiple=True, help="A table's column to leave out. Repeatable."
    ),
)

library_options = together(
    click.option("--by", metavar="COLUMN", help="Group the library's spectra by this column."),
    click.option(
        "--name",
        "names",
        multiple=True,
        help="A spectrum or class to use, or a pattern such as 'kaolinite*'. Repeatable.",
    ),
    click.option(
        "--library-variable", help="The spectra's variable or sheet, in a file that holds several."
    ),
    table_options,
)


def take_table_options(options: dict[str, Any]) -> dict[str, Any]:
    """Take the `table_options` out of a command's `options`, as arguments for the readers."""
    return {name: options.pop(name) or None for name in names_of(table_options)}


def read_library(sources: Sequence[str], options: dict[str, Any]) -> Any:
    """Open the library, if any, taking the `library_options` out of a command's `options`."""
    reading = {keyword: options.pop(name) or None for name, keyword in _LIBRARY_ARGUMENTS.items()}
    reading |= take_table_options(options)
    if not sources:
        if any(reading.values()):
            raise click.UsageError(
                "An option for reading a library needs one: give --endmembers FILE."
            )
        return None
    with renaming(variable="library_variable"):
        return xglmm.open_endmembers(sources, **reading, storage_options=options["storage_options"])


def _ranges(_: click.Context, __: click.Parameter, texts: tuple[str, ...]) -> Any:
    ranges = [part.split("-") for text in texts for part in text.split(",")]
    try:
        return [(float(lowest), float(highest)) for lowest, highest in ranges] or None
    except ValueError:
        raise click.BadParameter("it takes ranges in nm, such as 1340-1460,1790-1960.") from None


exclude_option = click.option(
    "--exclude-wavelengths",
    multiple=True,
    metavar="LOW-HIGH",
    callback=_ranges,
    help="Ranges in nm to leave out, such as 1340-1460,1790-1960.",
)
mask_option = click.option("--mask", metavar="RASTER", help="Not zero where to leave pixels out.")


def read_mask(path: str | None, storage_options: Any) -> Any:
    if path is None:
        return None
    flags = xglmm.open_cube(path, storage_options=storage_options)
    # Masks often declare their zeros as nodata.
    return flags.fillna(0) if flags.attrs.get("applied_fill") == 0 else flags


def picture_writer(out: str, overwrite: bool, storage_options: Any) -> Callable[[Any], None]:
    """Check `out` before any work is done. Returns what saves a figure there."""
    from xglmm.io.sidecars import split_name
    from xglmm.storage.location import Location, explaining_refusal

    place, kind = Location.of(out, storage_options), split_name(out)[1].lower()[1:]
    if kind not in _PICTURE_KINDS:
        raise ValueError(f"{place} must end in .png, .svg or .pdf.")
    if place.exists() and not overwrite:
        raise FileExistsError(f"{place} exists. Choose another name, or give --overwrite.")
    use_no_screen()

    def write(figure: Any) -> None:
        picture = io.BytesIO()
        figure.savefig(picture, format=kind, dpi=150)
        require("matplotlib.pyplot", "plot").close(figure)
        with explaining_refusal(place, "the picture"):
            place.write(picture.getvalue())
        click.echo(f"Wrote {place}")

    return write


def use_no_screen() -> None:
    """No window is wanted, and there may be no screen."""
    require("matplotlib", "plot").use("agg")
