"""The command `export`."""

from typing import Any

import click

import xglmm
from xglmm.cli.help import command
from xglmm.cli.options import pairs_of, storage_option


@command("export out.zarr maps", "export out.zarr maps --variables dominant --colors tree=green")
@click.argument("result")
@click.argument("folder")
@click.option(
    "--variables",
    metavar="NAME,...",
    help="The maps to write, such as abundances,dominant. By default, all that have no bands.",
)
@click.option(
    "--colors",
    multiple=True,
    metavar="CLASS=COLOUR",
    callback=pairs_of("classes and their colours, such as tree=green,sea=navy", str.rpartition),
    help="For the map of the dominant class, such as tree=green,sea=#1f63d6.",
)
@click.option("--overwrite", is_flag=True, help="Replace the files of an earlier export.")
@storage_option
def export(result: str, folder: str, variables: str | None, **options: Any) -> None:
    """Write RESULT to FOLDER as GeoTIFFs and STAC items, for a GIS.

    Each date gets a file for each variable, a map of the dominant class, and an item.
    """
    opened = xglmm.open_result(result, storage_options=options["storage_options"])
    names = [name.strip() for name in variables.split(",")] if variables else None
    for path in opened.glmm.export(folder, variables=names, **options):
        click.echo(f"Wrote {path}")
