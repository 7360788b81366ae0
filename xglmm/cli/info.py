"""`xglmm info`."""

from typing import Any

import click

from xglmm.cli._shared import storage_option
from xglmm.cli.help import command
from xglmm.cli.library_options import table_options, take_table_options


@command("info scene.tif", "info out.zarr")
@click.argument("file")
@click.option("--variable", help="The variable to open, in a file that holds several.")
@click.option(
    "--verify", is_flag=True, help="Read all of a result, a model or a checkpoint, and check it."
)
@table_options
@storage_option
def info(
    file: str, variable: str | None, verify: bool, storage_options: dict | None, **options: Any
) -> None:
    """Print what is understood of a cube, a library, a result, a model or a checkpoint."""
    from xglmm.view.describe import describe
    from xglmm.view.describe_stored import verified

    verdict = [verified(file, storage_options)] if verify else []
    described = describe(file, storage_options, variable, **take_table_options(options))
    click.echo("\n".join([described, *verdict]))
