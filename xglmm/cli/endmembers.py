"""The commands that get, name and show endmembers."""

from typing import Any

import click

import xglmm
from xglmm.cli.help import command
from xglmm.cli.options import (
    connected,
    count_of,
    cube_options,
    exclude_option,
    library_options,
    mask_option,
    numbers_option,
    picture_writer,
    read_cube,
    read_library,
    read_mask,
    scheduler_option,
    storage_option,
    together,
)
from xglmm.cli.unmix import is_table, read_samples

_OUT = "OUT ends in .csv, or in .sli for an ENVI library."
# The coordinates that say something of each endmember, as they are printed.
_NOTES = {
    "share": "{:.2%} of the scene",
    "pixels": "pixels: {:,}",
    "source_row": "row {}",
    "source_column": "column {}",
}

_writing = together(
    click.option("--overwrite", is_flag=True, help="Replace the file if it is there."),
    storage_option,
)
_from_cube = together(
    cube_options,
    mask_option,
    click.option("--seed", type=int, default=0, help="For every random choice."),
    scheduler_option,
    _writing,
)
_scanning = together(
    exclude_option,
    click.option("--memory-limit", metavar="SIZE", help="For the arrays, such as 4GiB."),
)


@command("extract scene.tif found.csv --count 4 --method archetypes", epilog=_OUT)
@click.argument("cube")
@click.argument("out")
@click.option(
    "--count", type=count_of, metavar="COUNT|hysime", help="By default, the materials are counted."
)
@click.option(
    "--method",
    default="vca",
    help="vca (the default) for the most extreme pixels, or archetypes for typical pure ones.",
)
@_scanning
@_from_cube
def extract(cube: str, out: str, **options: Any) -> None:
    """Find endmembers among the pixels of CUBE, and save them as OUT."""
    _make_library("extract_endmembers", cube, out, options)


@command("select scene.tif few.csv --endmembers usgs.sli", epilog=_OUT)
@click.argument("cube")
@click.argument("out")
@click.option(
    "--endmembers",
    multiple=True,
    required=True,
    metavar="LIBRARY",
    help="The file or folder of spectra to choose from. Repeatable.",
)
@click.option(
    "--background/--no-background",
    default=None,
    help="Select by absorptions, on a background from the scene. By default, if the library lacks "
    "the ground.",
)
@library_options
@_scanning
@_from_cube
def select(cube: str, out: str, endmembers: tuple[str, ...], **options: Any) -> None:
    """Save as OUT the few spectra of a large library that CUBE holds."""
    library = read_library(endmembers, options)
    _make_library("select_endmembers", cube, out, {**options, "library": library})


@command("absorptions scene.tif found.zarr --between 2080,2400 --endmembers usgs.sli --by mineral")
@click.argument("cube")
@click.argument("out")
@numbers_option("--between", "NM,NM", "The lowest and the highest wavelength.", required=True)
@click.option(
    "--endmembers", multiple=True, metavar="LIBRARY", help="The spectra to match. Repeatable."
)
@click.option("--plot", metavar="PICTURE", help="Also draw the maps in a .png, .svg or .pdf file.")
@library_options
@exclude_option
@cube_options
@mask_option
@scheduler_option
@_writing
def absorptions(
    cube: str, out: str, endmembers: tuple[str, ...], plot: str | None, **options: Any
) -> None:
    """Map the deepest absorption of CUBE, and its best match in a library, in OUT, a Zarr store."""
    from xglmm.storage.location import redact
    from xglmm.view.summary import summarise_absorptions

    storage = options["storage_options"]
    draw = plot and picture_writer(plot, options["overwrite"], storage)
    image = read_samples(cube, options) if is_table(cube) else read_cube(cube, options)
    library = read_library(endmembers, options)
    options["mask"] = read_mask(options["mask"], storage)
    with connected(options.pop("scheduler")):
        found = image.glmm.absorptions(options.pop("between"), library, store=out, **options)
        click.echo(f"{summarise_absorptions(found)}\nWrote {redact(out)}")
        if draw:
            draw(found.glmm.plot_absorptions()[0].figure)


@command("sample scene.tif plots.gpkg library.csv --by class", epilog=_OUT)
@click.argument("cube")
@click.argument("features")
@click.argument("out")
@click.option("--by", metavar="COLUMN", help="The features' classes. By default each is a class.")
@click.option("--layer", help="The one to read, in a file that has several.")
@click.option(
    "--whole/--edges",
    default=True,
    help="Take the pixels wholly inside a polygon (the default), or all whose centres are.",
)
@click.option("--max-members", type=int, default=500, help="The most pixels of a class: 500.")
@_from_cube
def sample(cube: str, out: str, **options: Any) -> None:
    """Save as OUT the pixels of CUBE under the points or polygons in FEATURES."""
    _make_library("sample", cube, out, options)


@command("identify found.csv usgs.sli --named named.csv")
@click.argument("library")
@click.argument("reference", nargs=-1, required=True)
@click.option("--count", type=int, default=3, help="The matches for each spectrum: 3.")
@click.option("--method", default="both", help="Rank by angle, by features, or by both (default).")
@click.option("--csv", "as_csv", is_flag=True, help="Print the table as CSV.")
@click.option("--named", metavar="OUT", help="Save LIBRARY under the names of its best matches.")
@exclude_option
@library_options
@_writing
def identify(
    library: str, reference: tuple[str, ...], as_csv: bool, named: str | None, **options: Any
) -> None:
    """List the closest matches in REFERENCE for each spectrum of LIBRARY.

    The options for reading a library are for REFERENCE.
    """
    from xglmm._wording import printable

    known = read_library(reference, options)
    writing = {name: options.pop(name) for name in ("overwrite", "storage_options")}
    unknown = xglmm.open_endmembers(library, storage_options=writing["storage_options"])
    matches = unknown.glmm.identify(known, **options)
    if named is not None:
        best = matches[matches["rank"] == 1]
        # Two endmembers under one name would become one class.
        is_shared = best["match"].duplicated(keep=False)
        names = best["match"].mask(is_shared, best["match"] + " (" + best["endmember"] + ")")
        unknown.assign_coords(endmember=names.tolist()).glmm.save(named, **writing)
    if matches["member"].equals(matches["match"]):
        matches = matches.drop(columns="member")
    shown = matches.round(4).map(printable)
    click.echo(shown.to_csv(index=False).rstrip() if as_csv else shown.to_string(index=False))


@command("resample library.sli resampled.csv --to sentinel-2", epilog=_OUT)
@click.argument("library", nargs=-1, required=True)
@click.argument("out")
@click.option(
    "--to",
    "target",
    required=True,
    metavar="CUBE|SENSOR|NM,NM,...",
    help="A cube's file, a sensor such as sentinel-2, or the bands' wavelengths.",
)
@click.option("--fwhm", type=float, help="The width of the bands, in the wavelengths' unit.")
@library_options
@_writing
def resample(
    library: tuple[str, ...], out: str, target: str, fwhm: float | None, **options: Any
) -> None:
    """Save LIBRARY as OUT, on the bands of another sensor."""
    spectra = read_library(library, options)
    bands = _bands(target, options["storage_options"])
    _save(spectra.glmm.resample(bands, fwhm=fwhm), out, options)


@command("convert usgs.sli clays.csv --name 'kaolinite*'", epilog=_OUT)
@click.argument("library", nargs=-1, required=True)
@click.argument("out")
@library_options
@_writing
def convert(library: tuple[str, ...], out: str, **options: Any) -> None:
    """Save LIBRARY, or a part of it, as OUT with its classes."""
    _save(read_library(library, options), out, options)


@command("plot-spectra library.csv spectra.png --by class", name="plot-spectra")
@click.argument("library", nargs=-1, required=True)
@click.argument("out")
@click.option("--continuum-removed", is_flag=True, help="Show the absorptions alone.")
@library_options
@_writing
def plot_spectra(
    library: tuple[str, ...], out: str, continuum_removed: bool, **options: Any
) -> None:
    """Draw the spectra of LIBRARY in OUT, a .png, .svg or .pdf file."""
    write = picture_writer(out, options["overwrite"], options["storage_options"])
    spectra = read_library(library, options)
    write(spectra.glmm.plot_spectra(continuum_removed=continuum_removed).figure)


COMMANDS = [extract, select, absorptions, sample, identify, resample, convert, plot_spectra]


def _make_library(method: str, path: str, out: str, options: dict[str, Any]) -> None:
    """Call this `method` of the cube's accessor with what is left of the `options`."""
    cube = read_cube(path, options)
    writing = {name: options.pop(name) for name in ("overwrite", "storage_options")}
    options["mask"] = read_mask(options["mask"], writing["storage_options"])
    if "features" in options:
        options["storage_options"] = writing["storage_options"]
    with connected(options.pop("scheduler")):
        library = getattr(cube.glmm, method)(**options)
    click.echo(_described(library))
    _save(library, out, writing)


def _described(library: Any) -> str:
    from xglmm._wording import table

    notes = {name: form for name, form in _NOTES.items() if name in library.coords}
    return table(
        (
            one["endmember"].item(),
            ", ".join(f.format(one[name].item()) for name, f in notes.items()),
        )
        for one in library.transpose("endmember", "band")
    )


def _save(library: Any, out: str, options: dict[str, Any]) -> None:
    from xglmm.storage.location import redact

    library.glmm.save(
        out, overwrite=options["overwrite"], storage_options=options["storage_options"]
    )
    click.echo(f"Wrote {redact(out)}")


def _bands(target: str, storage_options: Any) -> Any:
    from xglmm.storage.location import Location

    try:
        return [float(wavelength) for wavelength in target.strip(",").split(",")]
    except ValueError:
        is_file = "." in target or "/" in target or Location.of(target).exists()
        return xglmm.open_cube(target, storage_options=storage_options) if is_file else target
