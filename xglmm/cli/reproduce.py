"""`xglmm reproduce`."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import click

from xglmm.cli.help import command
from xglmm.cli.options import connected, overwrite_option, scheduler_option, storage_option


@command("reproduce --quick")
@click.option(
    "--library",
    metavar="FILE",
    help="The spectra to draw from, such as the USGS library. By default, built-in analytic ones.",
)
@click.option("--quick", is_flag=True, help="One seed, smaller scenes and part of each grid.")
@click.option(
    "--seeds",
    type=click.IntRange(min=0),
    metavar="COUNT",
    help="How many scenes of each kind; by default 5. With 0, only --real runs.",
)
@click.option(
    "--true-references",
    is_flag=True,
    help="Unmix DC0 with the spectra that made it, as DC1 is, and not with VCA's.",
)
@click.option(
    "--real", multiple=True, metavar="CUBE", help="Add the real-data columns. Repeatable."
)
@click.option(
    "--real-endmembers",
    multiple=True,
    metavar="FILE|COUNT",
    help="A library, or how many endmembers VCA extracts; by default 4. Once for all --real cubes, "
    "or once for each.",
)
@click.option(
    "--figures",
    type=click.Path(file_okay=False, writable=True, path_type=Path),
    default="figures",
    show_default=True,
    help="The folder for the abundance maps.",
)
@overwrite_option
@storage_option
@scheduler_option
def reproduce(
    library: str | None,
    quick: bool,
    seeds: int | None,
    true_references: bool,
    real: tuple[str, ...],
    real_endmembers: tuple[str, ...],
    figures: Path,
    overwrite: bool,
    storage_options: Any,
    scheduler: str | None,
) -> None:
    """Measure the GLMM paper's Table 1 again, and print it beside the paper's figures."""
    if real_endmembers and len(real_endmembers) not in ((1, len(real)) if real else ()):
        raise click.UsageError(
            "Give --real-endmembers once for all --real cubes, or once for each."
        )
    if seeds == 0 and not real:
        raise click.UsageError("--seeds 0 leaves nothing to run. Add --real CUBE, or raise it.")

    from xglmm.reproduce import Figures, experiments, named_apart, paper, report
    from xglmm.reproduce.experiments import RealScene
    from xglmm.reproduce.scenes import SCENES, Library

    protocol = experiments.QUICK if quick else experiments.FULL
    protocol = replace(protocol, true_references=true_references)
    protocol = protocol if seeds is None else replace(protocol, seeds=seeds)
    spectra = Library.open(library, storage_options)
    sources = [int(text) if re.fullmatch(r"-?\d+", text) else text for text in real_endmembers]
    sources = sources or [paper.HOUSTON_ENDMEMBERS]
    scenes = [
        RealScene.open(path, sources[position % len(sources)], storage_options)
        for position, path in enumerate(real)
    ]
    scenes = named_apart(scenes)
    names = [*(SCENES if protocol.seeds else ()), *(scene.name for scene in scenes)]
    drawn = Figures(figures, names, overwrite)
    with connected(scheduler):
        for text in report(protocol, spectra, scenes, drawn, partial(click.echo, err=True)):
            click.echo(f"{text}\n")
