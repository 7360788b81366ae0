"""`xglmm info`."""

import click

from xglmm.cli._shared import storage_option


@click.command()
@click.argument("file")
@click.option("--variable", help="The variable to open, in a file that holds several.")
@storage_option
def info(file: str, variable: str | None, storage_options: dict | None) -> None:
    """Print what is understood of a cube, a library, a result or a checkpoint."""
    from xglmm.view.describe import describe

    click.echo(describe(file, storage_options, variable))
