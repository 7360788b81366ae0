"""`xglmm report`."""

import click

from xglmm._messages import require
from xglmm.cli._shared import storage_option


@click.command()
@click.argument("result")
@click.argument("out", required=False)
@storage_option
def report(result: str, out: str | None, storage_options: dict | None) -> None:
    """Show RESULT, a Zarr store, as one HTML page.

    OUT is by default the store's name with .html. An earlier report there is replaced; any other
    file is not.
    """
    require("matplotlib", "plot").use("agg")  # no window is wanted, and there may be no screen
    from xglmm.view.report import write_report

    click.echo(f"Wrote {write_report(result, out, storage_options)}")
