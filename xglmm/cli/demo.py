"""`xglmm demo`."""

import click

import xglmm
from xglmm.cli._shared import overwrite_option
from xglmm.cli.help import command

_SIDE = 64


@command("demo demo.zarr", "report demo.zarr")
@click.argument("out", default="demo.zarr")
@overwrite_option
def demo(out: str, overwrite: bool) -> None:
    """Unmix a small synthetic scene into OUT, and compare with its true abundances."""
    from affine import Affine

    from xglmm.cube.georeferencing import grid_mapping, pixel_centres
    from xglmm.view.summary import summarise

    # 30 m pixels in UTM zone 33 north.
    transform = Affine(30, 0, 400_000, 0, -30, 5_800_000)
    scene = xglmm.synthetic.dc0(shape=(_SIDE, _SIDE))[["cube", "endmembers", "abundances"]]
    scene = scene.compute().assign_coords(pixel_centres(transform, _SIDE, _SIDE))
    scene["spatial_ref"] = grid_mapping("EPSG:32633", transform)
    scene = scene.set_coords("spatial_ref")
    results = {
        "GLMM": xglmm.unmix(scene["cube"], scene["endmembers"], store=out, overwrite=overwrite),
        "FCLS": xglmm.unmix(scene["cube"], scene["endmembers"], method="fcls"),
    }
    click.echo(summarise(results["GLMM"]))
    click.echo("Abundance error (RMSE) on this synthetic scene:")
    for method, result in results.items():
        error = xglmm.metrics.rmse_a(result["abundances"], scene["abundances"])
        click.echo(f"  {method}  {float(error):.4f}")
    click.echo(f"Wrote {out}")
