"""The commands for a stack of dates: `composite` and `changes`."""

from typing import Any

import click

import xglmm
from xglmm.cli.help import command
from xglmm.cli.options import (
    connected,
    count_of,
    overwrite_option,
    scheduler_option,
    storage_option,
    together,
)

_from_store_to_store = together(
    click.argument("result"),
    click.argument("out"),
    overwrite_option,
    storage_option,
    scheduler_option,
)


@command("composite series.zarr monthly.zarr --every MS --fill 2")
@click.option("--every", required=True, metavar="PERIOD", help="As in pandas: MS, QS, YS or 10D.")
@click.option("--fill", type=count_of, metavar="COUNT|TIME", help="The longest gap to bridge.")
@_from_store_to_store
def composite(result: str, out: str, every: str, scheduler: str | None, **options: Any) -> None:
    """Make a map for each period, from the trusted dates of RESULT."""
    from xglmm.storage.location import redact

    with connected(scheduler):
        series = xglmm.open_result(result, storage_options=options["storage_options"])
        periods = series.glmm.composite(every, store=out, **options).sizes["time"]
    click.echo(f"Wrote {redact(out)}: {periods:,} periods from {series.sizes['time']:,} dates")


@command("changes series.zarr changes.zarr", "areas changes.zarr --zones districts.gpkg --by name")
@click.option("--level", default=0.05, help="The most of unchanged ground to call changed: 0.05.")
@_from_store_to_store
def changes(result: str, out: str, scheduler: str | None, **options: Any) -> None:
    """Find where the cover in RESULT changed and stayed so, when, and by how much."""
    from xglmm.storage.location import redact

    with connected(scheduler):
        series = xglmm.open_result(result, storage_options=options["storage_options"])
        row = series.glmm.changes(store=out, **options).glmm.areas().loc["changed"]
    judged = f"{row['share'].mean():.1%} changed, of the {row['seen'].mean():.0%} with dates enough"
    click.echo(f"Wrote {redact(out)}: {judged}")
