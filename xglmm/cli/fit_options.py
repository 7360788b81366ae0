"""The options that decide a model, which `xglmm unmix` and `xglmm fit` share."""

import re
from collections.abc import Callable
from typing import Any

import click

from xglmm._messages import Message
from xglmm.cli._shared import together
from xglmm.cli.cube_options import cube_options, read_cube
from xglmm.cli.library_options import library_options, read_library, take_table_options
from xglmm.cli.pixel_options import exclude_option, read_mask
from xglmm.methods import METHODS, all_settings
from xglmm.methods.settings import Setting

_TABLES = (".csv", ".tsv", ".txt", ".xlsx")
_CUBE_OPTIONS = [str(option.name) for option in click.command()(cube_options(lambda: None)).params]
_TWO_TABLES = (
    "Here, the options for a table go to the samples. If the library needs any, save it first with "
    "'xglmm convert'."
)
_TYPES = {float: click.FLOAT, int: click.INT, str: click.STRING}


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


model_options = together(
    click.option(
        "--endmembers",
        multiple=True,
        metavar="LIBRARY|COUNT",
        help="A library's file or folder (repeatable), or how many endmembers to extract from the "
        "cube. Without it the count is estimated.",
    ),
    click.option(
        "--method", help=f"auto (the best start), {', '.join(METHODS)}; by default {METHODS[0]}."
    ),
    library_options,
    click.option("--library-scale", type=float, help="The factor to the cube's units."),
    exclude_option,
    click.option("--seed", type=int, help="For the sample, and every other random choice."),
    *(_flag(setting, text) for setting, text in all_settings().values() if setting.parse),
)


def is_table(path: str) -> bool:
    return path.lower().endswith(_TABLES)


def _read_samples(path: str, options: dict[str, Any]) -> Any:
    from xglmm.io.libraries.samples import open_samples

    for name in _CUBE_OPTIONS:
        if options.pop(name) not in (None, ()):
            raise click.UsageError(
                f"--{name.replace('_', '-')} is for a cube, and not for a table."
            )
    reading = take_table_options(options)
    # They are for this table, so a library beside it is read unaided.
    options |= dict.fromkeys(reading)
    return open_samples(path, storage_options=options["storage_options"], **reading)


def read_inputs(path: str, options: dict[str, Any]) -> tuple[Any, Any, dict[str, Any]]:
    """The cube or the table of samples, the endmembers, and the other options that were given."""
    options, storage = dict(options), options["storage_options"]
    cube = _read_samples(path, options) if is_table(path) else read_cube(path, options)
    sources = options.pop("endmembers")
    is_count = len(sources) == 1 and re.fullmatch(r"-?\d+", sources[0])
    try:
        library = read_library(() if is_count else sources, options)
    except ValueError as error:
        if is_table(path):
            raise ValueError(Message(Message.of(error), _TWO_TABLES)) from error
        raise
    options["mask"] = read_mask(options["mask"], storage)
    given = {name: value for name, value in options.items() if value is not None}
    return cube, int(sources[0]) if is_count else library, given
