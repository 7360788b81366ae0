"""`xglmm unmix`."""

import re
from typing import Any

import click

import xglmm
from xglmm.cli._shared import connected, overwrite_option, scheduler_option, storage_option
from xglmm.cli.cube_options import cube_options, read_cube
from xglmm.cli.library_options import library_options, read_library


def _band_groups(_: click.Context, __: click.Parameter, text: str | None) -> Any:
    if text is None or text.isdecimal():
        return text and int(text)
    try:
        return [float(edge) for edge in text.strip(",").split(",")]
    except ValueError:
        raise click.BadParameter(
            "it takes a count, or edges in nm such as 400,1000,2500."
        ) from None


def _ranges(_: click.Context, __: click.Parameter, texts: tuple[str, ...]) -> Any:
    ranges = [part.split("-") for text in texts for part in text.split(",")]
    try:
        return [(float(lowest), float(highest)) for lowest, highest in ranges] or None
    except ValueError:
        raise click.BadParameter("it takes ranges in nm, such as 1340-1460,1790-1960.") from None


def _names(_: click.Context, __: click.Parameter, text: str | None) -> list[str] | None:
    return None if text is None else [name.strip() for name in text.split(",")]


@click.command()
@click.argument("cube")
@click.argument("out")
@click.option(
    "--endmembers",
    multiple=True,
    metavar="LIBRARY|COUNT",
    help="A library's file or folder (repeatable), or how many endmembers to extract from the "
    "cube. Without it the count is estimated.",
)
@library_options
@click.option("--library-scale", type=float, help="The factor to the cube's units.")
@cube_options
@click.option("--mask", metavar="RASTER", help="Not zero where to leave pixels out.")
@click.option(
    "--exclude-wavelengths",
    multiple=True,
    metavar="LOW-HIGH",
    callback=_ranges,
    help="Ranges in nm to leave out, such as 1340-1460,1790-1960.",
)
@click.option("--method", help="glmm (the default), bayes, elmm, plmm, scls or fcls.")
@click.option("--lambda-m", type=float, help="How closely endmembers follow the scaled reference.")
@click.option("--lambda-a", type=float, help="Smoothness of the abundances.")
@click.option("--lambda-psi", type=float, help="Smoothness of the scaling.")
@click.option("--norm", help="l21 (the default) or l1.")
@click.option("--boundary", help="reflect (the default) or periodic.")
@click.option(
    "--band-groups",
    metavar="COUNT|EDGES",
    callback=_band_groups,
    help="Share the scaling within runs of bands: 8, or 400,1000,2500 in nm.",
)
@click.option("--alpha", type=float, help="PLMM: smoothness of the abundances.")
@click.option("--beta", type=float, help="PLMM: how closely endmembers follow the reference.")
@click.option("--gamma", type=float, help="PLMM: weight on the perturbation.")
@click.option("--noise", type=float, help="Bayes: the noise's standard deviation.")
@click.option("--variability", type=float, help="Bayes: an endmember's relative variation.")
@click.option("--initial-scaling", type=float, help="Start from this scaling, not from SCLS's.")
@click.option("--max-iter", type=int, help="The most iterations.")
@click.option("--tol", type=float, help="Stop at this relative change.")
@click.option("--admm-tol", type=float, help="End an A step at this residual.")
@click.option("--seed", type=int, help="For the random choices of VCA and of the Bayesian method.")
@click.option("--variables", metavar="A,B", callback=_names, help="The maps to store, or 'all'.")
@click.option("--zarr-format", type=int, help="3 (the default) or 2.")
@overwrite_option
@storage_option
@click.option("--checkpoint", metavar="PATH", help="Save the state here, and resume from it.")
@click.option("--checkpoint-every", type=int, help="Iterations between checkpoints.")
@scheduler_option
@click.option(
    "--wait-for-workers",
    "worker_count",
    type=click.IntRange(min=1),
    metavar="COUNT",
    help="Plan and start the run only when the cluster has this many workers.",
)
@click.option("--memory-limit", metavar="SIZE", help="For the run's arrays, such as 4GiB.")
@click.option("--layout", help="auto (the default), fused or tiled.")
@click.option("--admm", help="auto (the default), single or distributed.")
@click.option("--progress/--no-progress", default=None, help="By default, a bar in a terminal.")
@click.option("--dry-run", is_flag=True, help="Print the plan, and stop.")
def unmix(
    cube: str,
    out: str,
    endmembers: tuple[str, ...],
    mask: str | None,
    scheduler: str | None,
    worker_count: int | None,
    dry_run: bool,
    **options: Any,
) -> None:
    """Unmix CUBE into OUT: a Zarr store, or a GeoTIFF if it ends in .tif."""
    from xglmm._storage import redact
    from xglmm.view.summary import summarise

    storage = options["storage_options"]
    image = read_cube(cube, options)
    is_count = len(endmembers) == 1 and re.fullmatch(r"-?\d+", endmembers[0])
    library = read_library(() if is_count else endmembers, options)
    library = int(endmembers[0]) if is_count else library
    options = {name: value for name, value in options.items() if value is not None}
    if mask is not None:
        flags = xglmm.open_cube(mask, storage_options=storage)
        # Masks often declare their zeros as nodata.
        options["mask"] = flags.fillna(0) if flags.attrs.get("applied_fill") == 0 else flags
    with connected(scheduler, worker_count):
        if dry_run:
            click.echo(xglmm.plan(image, library, store=out, **options))
            return
        click.echo(summarise(xglmm.unmix(image, library, store=out, **options)))
    click.echo(f"Wrote {redact(out)}")
