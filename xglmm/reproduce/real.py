"""The experiment on a real scene, where only the fit can be scored."""

from dataclasses import dataclass
from pathlib import PurePosixPath

import xarray as xr

from xglmm._messages import recording_warnings
from xglmm.api import extract_endmembers, plan
from xglmm.api.search import unprojected
from xglmm.io.cubes import open_cube
from xglmm.io.libraries import open_endmembers
from xglmm.reproduce import paper
from xglmm.reproduce.measure import Measurement, measure, method_options
from xglmm.scheduler import serially
from xglmm.storage.location import StorageOptions, redact

# A cube up to this size is read beforehand, so that reading is no part of the times.
_HELD_BYTES = 2**29


@dataclass(frozen=True)
class RealScene:
    name: str
    cube: xr.DataArray
    endmembers: xr.DataArray | int
    endmember_source: str

    @classmethod
    def open(
        cls, path: str, endmembers: str | int, storage_options: StorageOptions = None
    ) -> "RealScene":
        """This reads no pixel, but refuses what `run` would."""
        cube = unprojected(open_cube(path, storage_options=storage_options))
        name = PurePosixPath(redact(path)).stem
        if isinstance(endmembers, int):
            scene = cls(name, cube, endmembers, f"{endmembers} endmembers by VCA")
        else:
            library = open_endmembers(endmembers, storage_options=storage_options)
            file = PurePosixPath(redact(endmembers)).name
            scene = cls(name, cube, library, f"{library.sizes['endmember']} endmembers from {file}")
        with recording_warnings(withheld=True), serially():
            plan(cube, scene.endmembers)
        return scene

    def run(self) -> dict[str, Measurement]:
        """With the default weights: there is no truth to search against."""
        cube = self.cube.compute() if self.cube.nbytes <= _HELD_BYTES else self.cube
        reference = self.endmembers
        with recording_warnings():  # so that five methods give a warning once
            if isinstance(reference, int):
                reference = extract_endmembers(cube, reference)
            return {
                method: measure({"cube": cube}, reference, method_options(method))
                for method in paper.METHODS
            }
