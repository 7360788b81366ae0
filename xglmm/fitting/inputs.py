"""A cube, a library and the options, checked against each other. No pixel is read."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Number
from typing import Any

import numpy as np
import xarray as xr

from xglmm._messages import misuse, misuse_of
from xglmm.checks import separability
from xglmm.cube.scene import Scene
from xglmm.cube.usable_bands import group_labels
from xglmm.engine.plan import Demand
from xglmm.extraction import COUNTERS, Count, checked_count
from xglmm.fitting.endmembers import AlignedLibrary, has_background
from xglmm.fitting.options import Options
from xglmm.library.canonical import as_library
from xglmm.library.classes import members
from xglmm.methods import settings_of
from xglmm.methods.method import Solver, solver_of
from xglmm.methods.settings import LOOP, NORM, Settings, is_intimate
from xglmm.scheduler import Scheduler
from xglmm.spectra.endmembers import are_classes
from xglmm.storage.checkpoint import MADE_BY

_EARLIER_DEFAULTS = {"start": "pulled", "admm_tol": 1e-4}  # those of 0.1.0 that have changed


@dataclass(frozen=True)
class ToExtract:
    """Endmembers are to come from the scene."""

    asked: Count
    # Those of a checkpoint that an earlier release made, which extracted others. They stand.
    saved: np.ndarray | None = None

    @property
    def count(self) -> int | None:
        return self.asked if isinstance(self.asked, int) else None


@dataclass(frozen=True)
class ToSelect:
    """A library with more endmembers than the bands can tell apart."""

    library: xr.DataArray
    count: None = None


@dataclass(frozen=True)
class Inputs:
    options: Options
    # After "auto" has chosen.
    method: str
    scene: Scene
    endmembers: AlignedLibrary | ToExtract | ToSelect
    scheduler: Scheduler

    @classmethod
    def checked(cls, cube: Any, endmembers: Any, options: Options) -> "Inputs":
        scene = Scene.of(cube, options["dims"], options["mask"], options["exclude_wavelengths"])
        library, count = None, checked_count(None)
        if isinstance(endmembers, Number) or (
            isinstance(endmembers, str) and endmembers in COUNTERS
        ):
            count = checked_count(endmembers, "The count of endmembers")
        elif endmembers is not None:
            library = as_library(endmembers, scene.cube.sizes["band"])
        if library is None and options["library_scale"] is not None:
            raise misuse(
                "$library_scale is for a library that you give. Leave it out.", library_scale=...
            )
        if (method := options["method"]) == "auto":
            method = _chosen_method(library, options.settings)
        taken = settings_of(method)
        settings = {name: value for name, value in options.settings.items() if name in taken}
        for name, value in settings.items():
            if scene.samples and taken[name].spatial and value:
                text = "ties neighbours together, and spectra with no y and x have none."
                raise misuse_of(name, f"${name} {text} Leave it out.")
        scheduler = Scheduler.active(options.memory_limit)
        inputs = cls(
            replace(options, settings=settings), method, scene, ToExtract(count), scheduler
        )
        if library is None:
            return inputs.with_scene(scene)
        if inputs.solver.needs_bands and library.sizes["endmember"] > scene.usable.sum() > 0:
            return replace(inputs, endmembers=ToSelect(library))
        return inputs.with_library(AlignedLibrary.aligned(library, scene))

    def as_checkpointed(self, saved: Mapping[str, Any]) -> "Inputs":
        """With the defaults of the earlier release that made a checkpoint, if one did."""
        if not saved or MADE_BY in saved:
            return self
        earlier = {n: v for n, v in _EARLIER_DEFAULTS.items() if n in settings_of(self.method)}
        options = replace(self.options, settings=earlier | self.options.settings)
        inputs = replace(self, options=options)
        if isinstance(self.endmembers, ToExtract):
            spectra = np.array(saved["endmembers"])
            inputs = replace(inputs, endmembers=replace(self.endmembers, saved=spectra))
        return inputs

    def with_scene(self, scene: Scene) -> "Inputs":
        """It may have fewer usable bands, which must still be enough."""
        separability.check_count(self.fewest_bands, scene.usable.sum())
        return replace(self, scene=scene)

    def with_library(self, aligned: AlignedLibrary) -> "Inputs":
        uncovered = np.isnan(aligned.library.values).any(axis=1)
        scene = self.scene.without(uncovered, "outside the library")
        inputs = replace(self, endmembers=aligned).with_scene(scene)
        values = aligned.library.values[scene.usable]
        separability.check_spectra(values, aligned.names, self.method, self.solver.scaled)
        return inputs

    @property
    def solver(self) -> type[Solver]:
        return solver_of(self.method)

    @property
    def fewest_bands(self) -> int:
        return (self.endmembers.count or 1) if self.solver.needs_bands else 1

    @property
    def groups(self) -> np.ndarray:
        """Each band's row of Ψ, or -1 if it is left out."""
        cube, usable = self.scene.cube, self.scene.usable
        labels = group_labels(cube, usable, self.options.settings.get("band_groups"))
        return np.where(usable, self.solver.groups(labels), -1)

    def group_sizes(self, bands: np.ndarray) -> tuple[int, ...]:
        sizes = np.unique_counts(self.groups[bands]).counts.tolist()
        return tuple(sizes) if self.solver.keeps_scaling else ()

    def demand(self, has_band: np.ndarray) -> Demand:
        *_, rows, columns, _ = self.scene.cube.shape
        bands = np.flatnonzero(has_band)
        sizes = len(bands), rows, columns, self.endmembers.count or 1, self.group_sizes(bands)
        return Demand(*sizes, self.solver.iterates, len(self.scene.indices))


def _chosen_method(library: xr.DataArray | None, given: Settings) -> str:
    """A setting that only one of the two has decides. Spectra from the scene go to "bayes"."""
    only_bayes = (
        settings_of("bayes").keys() - settings_of("cover") - {s.name for s in (*LOOP, NORM)}
    )
    if given.keys() & only_bayes:
        return "bayes"
    # For powders, a reference gives the factors of their grains.
    if "reference" in given:
        return "bayes" if is_intimate(given) else "cover"
    if given.get("shore"):
        return "cover"
    if library is None or has_background(members(library)):
        return "bayes"
    sizes = np.unique_counts(members(library)["member_of"].values.astype(str)).counts
    return "cover" if are_classes(sizes.tolist()) else "bayes"
