"""The options that say how to read a library, for every command that takes one."""

from collections.abc import Sequence
from typing import Any

import click

import xglmm
from xglmm._messages import Argument, Message
from xglmm.cli._shared import together

# The arguments of `open_endmembers` that say how to read a text file or a table.
_TABLE_ARGUMENTS = (
    *("encoding", "decimal", "orientation"),
    *("wavelengths_from", "names_from", "values_from", "skip"),
)
# The commands' name for each of the others.
_LIBRARY_ARGUMENTS = {"by": "by", "names": "names", "library_variable": "variable"}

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
    return {name: options.pop(name) or None for name in _TABLE_ARGUMENTS}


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
    try:
        return xglmm.open_endmembers(sources, **reading, storage_options=options["storage_options"])
    except ValueError as error:
        raise ValueError(Message.of(error).spelt(_as_the_commands_name_it)) from error


def _as_the_commands_name_it(argument: Argument) -> Argument:
    return argument._replace(name="library_variable") if argument.name == "variable" else argument
