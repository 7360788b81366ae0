"""A cube, a library and the options, checked against each other. No pixel is read."""

from dataclasses import replace
from numbers import Number
from typing import Any

import numpy as np
import xarray as xr

from xglmm._arguments import whole_number
from xglmm._messages import listed, recording_warnings, warn
from xglmm.api.extract import selected
from xglmm.checks import separability
from xglmm.cube.scene import Scene
from xglmm.cube.usable_bands import group_labels
from xglmm.engine.plan import Demand
from xglmm.fitting.auto import choose_method
from xglmm.fitting.endmembers import Reference
from xglmm.fitting.options import Options
from xglmm.library.canonical import as_library
from xglmm.methods import settings_of, solver_of
from xglmm.methods.method import Solver
from xglmm.scheduler import Scheduler


class Inputs:
    """Fitting narrows `scene` to the bands with data, and fills in a `count` that was unknown."""

    def __init__(self, cube: Any, endmembers: Any, options: Options) -> None:
        self.options, self.method = options, options["method"]
        self.sources = [getattr(data, "encoding", {}).get("source") for data in (cube, endmembers)]
        self.warnings: list[str] = []
        self.reference: Reference | None = None
        self.count: int | None = None
        # A library with more endmembers than the bands can tell apart, until some are selected.
        self.too_many: xr.DataArray | None = None
        with recording_warnings(self.warnings):
            self.scene = Scene.of(
                cube, options["dims"], options["mask"], options["exclude_wavelengths"]
            )
            if endmembers is not None and not isinstance(endmembers, Number):
                endmembers = as_library(endmembers, self.scene.cube.sizes["band"])
            if self.method == "auto":
                self._choose_method(endmembers if isinstance(endmembers, xr.DataArray) else None)
            self._take(endmembers)
        self._check_weights()
        self.scheduler = Scheduler.active(options.memory_limit)

    @property
    def solver(self) -> type[Solver]:
        return solver_of(self.method)

    @property
    def groups(self) -> np.ndarray:
        """Each band's row of Ψ, or -1 if it is left out."""
        cube, usable = self.scene.cube, self.scene.usable
        labels = group_labels(cube, usable, self.options.settings.get("band_groups"))
        return np.where(usable, self.solver.groups(labels), -1)

    def group_sizes(self, bands: np.ndarray) -> tuple[int, ...]:
        sizes = np.unique_counts(self.groups[bands]).counts.tolist()
        return tuple(sizes) if self.solver.keeps_scaling else ()

    @property
    def demand(self) -> Demand:
        *_, rows, columns, _ = self.scene.cube.shape
        bands = np.flatnonzero(self.scene.usable)
        sizes = len(bands), rows, columns, self.count or 1, self.group_sizes(bands)
        return Demand(*sizes, self.solver.iterates, len(self.scene.indices))

    def fewest_bands(self) -> int:
        return (self.count or 1) if self.solver.needs_bands else 1

    def check_spectra(self, reference: Reference) -> None:
        values = reference.library.values[self.scene.usable]
        separability.check_spectra(values, reference.names, self.method, self.solver.scaled)

    def select(self) -> None:
        """Keep the part of a library of `too_many` that the scene holds. This does read pixels."""
        if (library := self.too_many) is None:
            return
        chosen = selected(self.scene, library, self.options["seed"], self.scheduler)
        warn(
            f"There are {library.sizes['endmember']} endmembers and only {self.scene.usable.sum()} "
            f"usable bands, so the {chosen.sizes['endmember']} that the scene holds were selected: "
            f"{listed(chosen['endmember'].values)}. To choose for yourself, use names=; to keep "
            "them all as classes, use by= and method='auto'."
        )
        self._take(chosen)

    def _choose_method(self, library: xr.DataArray | None) -> None:
        self.method = choose_method(library, self.options.settings)
        taken = settings_of(self.method)
        settings = {name: value for name, value in self.options.settings.items() if name in taken}
        self.options = replace(self.options, settings=settings)

    def _take(self, endmembers: Any) -> None:
        if isinstance(endmembers, Number):
            self.count = whole_number("The count of endmembers", endmembers)
        elif endmembers is not None:
            library = endmembers
            is_too_many = (
                self.solver.needs_bands and library.sizes["endmember"] > self.scene.usable.sum() > 0
            )
            if is_too_many and self.too_many is None:
                self.too_many = library
                return
            self.reference = Reference.aligned(library, self.scene)
            self.count = len(self.reference.names)
            uncovered = np.isnan(self.reference.library.values).any(axis=1)
            self.scene = self.scene.without(uncovered, "outside the library")
        if self.reference is None and self.options["library_scale"] is not None:
            raise ValueError("library_scale is for a library that you give. Leave it out.")
        separability.check_count(self.fewest_bands(), self.scene.usable.sum())
        if self.reference:
            self.check_spectra(self.reference)

    def _check_weights(self) -> None:
        for name, setting in settings_of(self.method).items():
            if self.scene.samples and setting.spatial and self.options.settings.get(name):
                raise ValueError(
                    f"{name} ties neighbours together, and spectra with no y and x have none. "
                    "Leave it out."
                )
