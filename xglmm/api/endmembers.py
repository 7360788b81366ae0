"""The reference endmembers of a run: the user's library made to fit, or the scene's own."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xglmm.cube.conform import along
from xglmm.cube.scene import Scene
from xglmm.cube.survey import Survey
from xglmm.engine.plan import Demand, make_plan
from xglmm.engine.problem import Spectra, in_strips
from xglmm.engine.scheduler import Scheduler
from xglmm.engine.workspace import Workspace
from xglmm.extraction import extract
from xglmm.library.alignment import align
from xglmm.library.canonical import as_library, declare_gaps
from xglmm.library.classes import members

# Extraction holds float64 copies of a strip, which take about as much as this many endmembers do.
_EXTRACTION_WEIGHT = 3


@dataclass(frozen=True)
class Reference:
    """The spectra are (band, endmember) on the cube's bands, with NaN where they have no value."""

    library: xr.DataArray
    # The spectra of each class, with its name in `member_of`.
    members: xr.DataArray
    # What the user says of the spread around them: along band, and along endmember.
    noise: np.ndarray | None = None
    variability: np.ndarray | None = None

    @classmethod
    def aligned(cls, endmembers: Any, scene: Scene) -> "Reference":
        library = as_library(endmembers, scene.cube.sizes["band"])
        return cls(align(library, scene.cube), align(members(library), scene.cube))

    @classmethod
    def of(cls, library: xr.DataArray) -> "Reference":
        """Of a library that is on the cube's bands already."""
        return cls(library, members(library))

    @property
    def names(self) -> list[str]:
        return [str(name) for name in self.library["endmember"].values]

    def scaled(self, factor: float) -> "Reference":
        library, classes = (a.copy(data=a.values * factor) for a in (self.library, self.members))
        return replace(self, library=library, members=classes)

    def with_spread(self, noise: Any, variability: Any, scene: Scene) -> "Reference":
        if noise is not None:
            noise = along("noise", noise, scene.cube["band"], scene.aliases)
            if not np.all((noise > 0) & np.isfinite(noise), where=scene.usable):
                raise ValueError("noise must be finite and above 0 at every usable band.")
        if variability is not None:
            variability = along("variability", variability, self.library["endmember"], {})
            if not np.all((variability >= 0) & np.isfinite(variability)):
                raise ValueError("variability must be finite and not negative, such as 0.1.")
        return replace(self, noise=noise, variability=variability)

    def clipped(self) -> "Reference":
        return replace(self, library=self.library.clip(min=0))

    def spectra(self, bands: np.ndarray) -> Spectra:
        known = "wavelength" in self.library.coords
        classes, values = self.members["member_of"].values, self.members.values[bands]
        return Spectra(
            self.library.values[bands],
            self.library["wavelength"].values[bands] if known else None,
            tuple(values[:, classes == name] for name in self.names),
            None if self.noise is None else self.noise[bands],
            self.variability,
        )


def extracted(
    scene: Scene, survey: Survey, count: int | None, seed: int, scheduler: Scheduler
) -> xr.DataArray:
    """The scene's purest spectra, as a library on all its bands."""
    bands, (rows, columns) = np.flatnonzero(scene.usable), scene.cube.shape[-3:-1]
    demand = Demand(len(bands), rows, columns, _EXTRACTION_WEIGHT)
    work = Workspace(make_plan(demand, scheduler.threads, scheduler.memory_per_thread), scheduler)
    indices = [index for index in scene.indices if not survey.empty()[index][bands].all()]
    cubes = [in_strips(scene.planes(index, bands), work) for index in indices]
    found = extract(cubes, count, seed=seed)

    values = np.full((len(scene.usable), found.spectra.shape[1]), np.nan)
    values[bands] = found.spectra
    coords = {name: c.variable for name, c in scene.cube.coords.items() if c.dims == ("band",)}
    coords.pop("good_band", None)
    library = as_library(declare_gaps(xr.DataArray(values, coords, ("band", "endmember"))))
    _, row, column = found.pixels.T
    return library.assign_coords(
        source_row=("endmember", row), source_column=("endmember", column)
    ).assign_attrs(endmember_source="vca", count_source="hysime" if found.estimated else "given")
