"""The options that leave pixels and bands of a cube out."""

from typing import Any

import click

import xglmm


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
