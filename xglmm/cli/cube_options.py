"""The options that say how to read a cube, for every command that takes one."""

import os
import re
from typing import Any

import click

import xglmm
from xglmm.cli._shared import together

_MAX_LIST_BYTES = 2**20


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


def _numbers_option(flag: str, metavar: str, help: str) -> Any:
    return click.option(flag, metavar=metavar, callback=_numbers, help=help)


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
        help="Whose bands these are: sentinel-2, landsat-4 to landsat-9, hls-l30, hls-s30, modis.",
    ),
    _numbers_option("--wavelengths", "NM,NM,...|FILE", "The centre of each of the cube's bands."),
    _numbers_option("--scale", "X[,X...]", "Reflectance is the stored value × scale + offset."),
    _numbers_option("--offset", "X[,X...]", "See --scale. One, or one for each band or date."),
    _numbers_option("--nodata", "X[,X...]", "The stored value that marks a missing pixel."),
)


def read_cube(path: str, options: dict[str, Any]) -> Any:
    """Open the cube, taking the `cube_options` out of a command's `options`."""
    mask_file = options.pop("mask_file")
    names = ("variable", "sensor", "wavelengths", "scale", "offset", "nodata")
    return xglmm.open_cube(
        path,
        mask_file=False if str(mask_file) in ("none", "False") else mask_file,
        storage_options=options["storage_options"],
        **{name: options.pop(name) for name in names},
    )
