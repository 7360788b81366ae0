"""The commands that look at a file or a result: `info`, `evaluate`, `areas` and `report`."""

from typing import Any

import click

import xglmm
from xglmm.cli.help import command
from xglmm.cli.options import (
    pairs_of,
    picture_writer,
    storage_option,
    table_options,
    take_table_options,
    together,
    use_no_screen,
)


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


classes_option = click.option(
    "--classes",
    multiple=True,
    metavar="CODE=CLASS",
    callback=pairs_of("codes and their classes, such as 1=roof,2=tree"),
    help="For a map of codes: the class that each stands for, such as 1=roof,2=tree.",
)


@command(
    "evaluate out.zarr plots.gpkg --plot scatter.png",
    "evaluate out.zarr landcover.tif --classes 1=roof,2=tree",
)
@click.argument("result")
@click.argument("reference")
@classes_option
@click.option("--layer", help="The layer or sheet of REFERENCE.")
@click.option("--plot", metavar="FILE", help="Draw estimate against reference: .png, .svg or .pdf.")
@click.option("--overwrite", is_flag=True, help="Replace the plot if it is there.")
@storage_option
def evaluate(
    result: str, reference: str, plot: str | None, overwrite: bool, **options: Any
) -> None:
    """Score RESULT, a store or its GeoTIFF, against the known fractions in REFERENCE.

    REFERENCE is a raster of fractions, a finer map of classes, or points or polygons with a column
    for each class.
    """
    from xglmm._wording import printable
    from xglmm.analysis.evaluation import paired, scores_of

    write = picture_writer(plot, overwrite, options["storage_options"]) if plot else None
    opened = xglmm.open_result(result, storage_options=options["storage_options"])
    pairs = paired(opened, reference, **options)
    table = scores_of(pairs).dropna(axis=1, how="all").rename(index=printable).rename_axis(None)
    click.echo(table.to_string(float_format="{:.3f}".format, na_rep="-"))
    if write:
        from xglmm.view.plot.charts import evaluation
        from xglmm.view.plot.scale import Scale

        write(evaluation(opened, pairs, None, Scale(), None)[0].figure)


zones_and_reference = together(
    click.option("--zones", metavar="FILE", help="Polygons, each of which gets areas of its own."),
    click.option("--by", metavar="COLUMN", help="The column that names the zones."),
    click.option(
        "--reference",
        metavar="FILE",
        help="Random plots with known fractions, as for 'xglmm evaluate', to correct the areas.",
    ),
    classes_option,
    click.option("--layer", help="The layer of the zones; without zones, of the reference."),
    click.option("--reference-layer", help="The layer or sheet of the reference."),
)


@command("areas out.zarr", "areas out.zarr --zones districts.gpkg --by name --reference plots.csv")
@click.argument("result")
@zones_and_reference
@click.option("--confidence", default=0.95, help="That of the intervals; by default 0.95.")
@click.option("--csv", is_flag=True, help="Print CSV, with all digits.")
@storage_option
def areas(result: str, confidence: float, csv: bool, **options: Any) -> None:
    """Print the share and the area of each class in RESULT, a Zarr store."""
    from xglmm._wording import printable
    from xglmm.view.summary import OWN_AREAS

    opened = xglmm.open_result(result, storage_options=options["storage_options"])
    table = opened.glmm.areas(confidence=confidence, **options)
    if csv:
        click.echo(table.to_csv(lineterminator="\n"), nl=False)
    else:
        whole = dict.fromkeys(("area_m2", "area_pixels", "plots"), "{:,.0f}".format)
        table = table.rename(index=printable)
        click.echo(table.to_string(formatters=whole, float_format="{:.3f}".format, na_rep="-"))
    if options["reference"] is None:
        click.echo(f"{OWN_AREAS} --reference PLOTS.", err=True)


@command("report out.zarr", "report out.zarr checked.html --reference plots.gpkg")
@click.argument("result")
@click.argument("out", required=False)
@zones_and_reference
@storage_option
def report(result: str, out: str | None, **options: Any) -> None:
    """Show RESULT, a store or its GeoTIFF, as one HTML page.

    OUT is by default the store's name with .html. An earlier report there is replaced; any other
    file is not.
    """
    use_no_screen()
    from xglmm.view.report import write_report

    click.echo(f"Wrote {write_report(result, out, **options)}")
