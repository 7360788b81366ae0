"""The abundance maps of each scene, as a file."""

from collections.abc import Iterable, Mapping
from pathlib import Path

import xarray as xr

from xglmm._messages import Message, require, warn
from xglmm.plot import compare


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
