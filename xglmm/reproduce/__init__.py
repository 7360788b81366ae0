"""Table 1 of the paper, measured again. The public face of this package is `xglmm reproduce`."""

import textwrap
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain, count
from pathlib import Path

import xarray as xr

from xglmm._messages import Message, require, warn
from xglmm._wording import counted
from xglmm.plot import compare
from xglmm.reproduce import paper, tables
from xglmm.reproduce.experiments import Protocol, RealScene, run_trial
from xglmm.reproduce.scenes import ENDMEMBERS, SCENES, SNR, Library

_WIDTH = 100


class Figures:
    """Making one checks the folder, so that a long run does not end in a refusal."""

    def __init__(self, folder: Path, scenes: Iterable[str], overwrite: bool) -> None:
        self.paths = {scene: folder / f"{scene}.png" for scene in scenes}
        try:
            require("matplotlib", "plot")
        except ImportError as error:
            warn("The abundance maps will not be drawn.", Message.of(error))
            self.paths = {}
            return
        for path in self.paths.values():
            if path.exists() and not overwrite:
                raise FileExistsError(
                    f"{path} exists. Replace it with --overwrite, or give --figures another folder."
                )
        folder.mkdir(parents=True, exist_ok=True)

    def draw(self, scene: str, results: Mapping[str, xr.Dataset]) -> Path | None:
        if scene not in self.paths:
            return None
        maps = {name: _first_slice(result) for name, result in results.items()}
        figure = compare(maps).flat[0].figure
        figure.savefig(self.paths[scene], bbox_inches="tight")
        require("matplotlib.pyplot", "plot").close(figure)
        return self.paths[scene]


def _first_slice(result: xr.Dataset) -> xr.Dataset:
    return result.isel(dict.fromkeys(set(result["abundances"].dims) - {"y", "x", "endmember"}, 0))


def named_apart(real: Sequence[RealScene]) -> list[RealScene]:
    """A name labels rows and a figure, but files in different folders may share one."""
    taken, scenes = {name.casefold() for name in SCENES}, []
    for scene in real:
        names = chain([scene.name], (f"{scene.name}-{number}" for number in count(2)))
        name = next(name for name in names if name.casefold() not in taken)
        taken.add(name.casefold())
        scenes.append(replace(scene, name=name))
    return scenes


def report(
    protocol: Protocol,
    library: Library,
    real: Sequence[RealScene],
    figures: Figures,
    announce: Callable[[str], None],
) -> Iterator[str]:
    """Run the experiments, and yield each paragraph or table as soon as it is known."""
    runs: dict[str, Sequence[tables.Methods]] = {}
    maps: dict[str, dict[str, xr.Dataset]] = {}
    if protocol.seeds:
        yield _describe_synthetic(protocol, library)
        for name in SCENES:
            trials = []
            for seed in range(protocol.seeds):
                announce(f"{name}: scene {seed + 1} of {protocol.seeds}")
                trials.append(run_trial(name, seed, library, protocol))
            runs[name] = [trial.methods for trial in trials]
            maps[name] = {"Truth": trials[0].truth}
            yield tables.scores(name, runs[name])
            yield tables.choices(name, runs[name], protocol.grids)
    if real:
        yield _describe_real(real)
        for scene in real:
            announce(scene.name)
            runs[scene.name] = [scene.run()]
        yield tables.fits({scene.name: runs[scene.name][0] for scene in real})
    yield tables.times(runs)
    for name, (first, *_) in runs.items():
        results = maps.get(name, {}) | {method: run.maps for method, run in first.items()}
        if path := figures.draw(name, results):
            announce(f"Wrote {path}")


def _describe_synthetic(protocol: Protocol, library: Library) -> str:
    grids = "the paper's grids" if protocol.grids == paper.GRIDS else "part of the paper's grids"
    references = "the true spectra"
    if not protocol.true_references:
        references = " and ".join(
            f"{references if recipe.true_references else 'those of VCA'} on {name}"
            for name, recipe in SCENES.items()
        )
    seeds = counted(protocol.seeds, "seed")
    return textwrap.fill(
        f"Each scene has {protocol.side} × {protocol.side} pixels at {SNR} dB, and mixes "
        f"{ENDMEMBERS} bright, distinct spectra drawn from {library.description}. The reference "
        f"endmembers are {references}. The weights are those with the lowest RMSE_A on {grids}; † "
        "marks a run that stopped at max_iter. Cells are the mean ± the standard deviation over "
        f"{seeds}, and SAM_M is the mean over the endmembers. The paper's own cubes are not "
        "published: these are calibrated on its rows for FCLS and SCLS, with the USGS library. "
        "The last row has every default of unmix and no search, and is not ranked.",
        _WIDTH,
    )


def _describe_real(real: Sequence[RealScene]) -> str:
    scenes = "; ".join(f"{scene.name}, with {scene.endmember_source}" for scene in real)
    return textwrap.fill(
        f"Real data, with the paper's start and the default weights: {scenes}. A closer fit does "
        "not mean better abundances.",
        _WIDTH,
    )
