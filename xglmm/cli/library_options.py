"""The options that say how to read a library, for every command that takes one."""

from collections.abc import Sequence
from typing import Any

import click

import xglmm
from xglmm.cli._shared import together

# The commands' name for each argument of `open_endmembers`.
_ARGUMENTS = {
    **{name: name for name in ("by", "names", "encoding", "decimal")},
    "library_variable": "variable",
}

library_options = together(
    click.option("--by", metavar="COLUMN", help="Group the library's spectra by this column."),
    click.option("--name", "names", multiple=True, help="A spectrum or class to use. Repeatable."),
    click.option(
        "--library-variable", help="The spectra's variable, in a file that holds several."
    ),
    click.option("--encoding", help="The code page of a library in text, if it is an unusual one."),
    click.option("--decimal", help="'.' or ',', for a table that could be read either way."),
)


def read_library(sources: Sequence[str], options: dict[str, Any]) -> Any:
    """Open the library, if any, taking the `library_options` out of a command's `options`."""
    reading = {keyword: options.pop(name) or None for name, keyword in _ARGUMENTS.items()}
    if not sources:
        if any(reading.values()):
            raise click.UsageError(
                "An option for reading a library needs one: give --endmembers FILE."
            )
        return None
    try:
        return xglmm.open_endmembers(sources, **reading, storage_options=options["storage_options"])
    except ValueError as error:
        raise ValueError(str(error).replace("variable=", "library_variable=")) from error
