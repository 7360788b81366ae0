"""The options that say how to read a cube, for every command that takes one."""

from typing import Any

import click

import xglmm
from xglmm.cli._shared import together

cube_options = together(
    click.option("--variable", help="The cube's variable, in a file that holds several."),
    click.option("--mask-file", metavar="FILE|none", help="EMIT's mask, if not beside the cube."),
)


def read_cube(path: str, options: dict[str, Any]) -> Any:
    """Open the cube, taking the `cube_options` out of a command's `options`."""
    mask_file = options.pop("mask_file")
    return xglmm.open_cube(
        path,
        variable=options.pop("variable"),
        mask_file=False if mask_file == "none" else mask_file,
        storage_options=options["storage_options"],
    )
