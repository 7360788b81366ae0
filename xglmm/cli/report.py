"""`xglmm report`."""

from typing import Any

import click

from xglmm.cli._shared import storage_option
from xglmm.cli.evaluate import classes_option
from xglmm.cli.help import command
from xglmm.cli.picture import use_no_screen


@command("report out.zarr", "report out.zarr checked.html --reference plots.gpkg")
@click.argument("result")
@click.argument("out", required=False)
@click.option(
    "--reference", metavar="FILE", help="Known fractions to score against, as for 'xglmm evaluate'."
)
@classes_option
@storage_option
def report(result: str, out: str | None, **options: Any) -> None:
    """Show RESULT, a Zarr store, as one HTML page.

    OUT is by default the store's name with .html. An earlier report there is replaced; any other
    file is not.
    """
    use_no_screen()
    from xglmm.view.report import write_report

    click.echo(f"Wrote {write_report(result, out, **options)}")
