"""The reference endmembers of a run: the user's library made to fit, or the scene's own."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from xglmm.cube.scene import Scene
from xglmm.engine.problem import Spectra
from xglmm.library.alignment import align
from xglmm.library.classes import members


@dataclass(frozen=True)
class Reference:
    """The spectra are (band, endmember) on the cube's bands, with NaN where they have no value."""

    library: xr.DataArray
    # The spectra of each class, with its name in `member_of`.
    members: xr.DataArray

    @classmethod
    def aligned(cls, library: xr.DataArray, scene: Scene) -> "Reference":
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

    def replacing(self, spectra: dict[int, np.ndarray], bands: np.ndarray) -> "Reference":
        """With these values, on these bands, for some endmembers that have one member each."""
        library, classes = self.library.copy(), self.members.copy()
        for k, values in spectra.items():
            library.values[bands, k] = values
            classes.values[bands, classes["member_of"].values == self.names[k]] = values
        return replace(self, library=library, members=classes)

    def clipped(self) -> "Reference":
        return replace(self, library=self.library.clip(min=0))

    def spectra(self, bands: np.ndarray) -> Spectra:
        known = "wavelength" in self.library.coords
        classes, values = self.members["member_of"].values, self.members.values[bands]
        return Spectra(
            self.library.values[bands],
            self.library["wavelength"].values[bands] if known else None,
            tuple(values[:, classes == name] for name in self.names),
        )
