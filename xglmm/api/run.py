"""One call of `unmix`: check what is cheap to check, survey the cube, solve, label and write."""

from collections.abc import Hashable
from numbers import Number
from typing import Any

import numpy as np
import xarray as xr

from xglmm._checks import whole_number
from xglmm._messages import recording_warnings, warn
from xglmm._storage import explaining_refusal
from xglmm.api import attributes, destination
from xglmm.api.endmembers import Reference
from xglmm.api.extract import extracted
from xglmm.api.options import Options
from xglmm.api.starts import Starts
from xglmm.cube.scene import Index, Scene
from xglmm.cube.survey import Survey, drop_empty_bands
from xglmm.cube.usable_bands import group_labels
from xglmm.engine import checkpoint
from xglmm.engine.plan import Demand, Plan, least_memory, make_plan
from xglmm.engine.problem import Problem
from xglmm.engine.scheduler import Scheduler, single_threaded_blas
from xglmm.engine.workspace import Workspace
from xglmm.io.cubes.emit import place_on_map
from xglmm.library import separability, units
from xglmm.methods.method import IterativeModel
from xglmm.methods.solve import Supervision, solve
from xglmm.result.variables import COMMON_DIMS, OutputDims, Solved, assemble


class Run:
    """Making one reads no pixel."""

    def __init__(self, cube: Any, endmembers: Any, options: Options) -> None:
        self.options, self.model = options, options.model
        self.warnings: list[str] = []
        with recording_warnings(self.warnings):
            self._prepare(cube, endmembers)

    def _prepare(self, cube: Any, endmembers: Any) -> None:
        options = self.options
        self.scene = Scene.of(
            cube, options["dims"], options["mask"], options["exclude_wavelengths"]
        )
        self.inputs = [getattr(data, "encoding", {}).get("source") for data in (cube, endmembers)]
        self.reference: Reference | None = None
        self.count: int | None = None
        if isinstance(endmembers, Number):
            self.count = whole_number("The count of endmembers", endmembers)
        elif endmembers is not None:
            self.reference = Reference.aligned(endmembers, self.scene)
            self.count = len(self.reference.names)
            uncovered = np.isnan(self.reference.library.values).any(axis=1)
            self.scene = self.scene.without(uncovered, "outside the library")
        if self.reference is None and options["library_scale"] is not None:
            raise ValueError("library_scale is for a library that you give. Leave it out.")
        separability.check_count(self.count or 1, self.scene.usable.sum())
        if self.reference:
            self._check_spectra(self.reference)
        self.scheduler = Scheduler.active(options.memory_limit)

    @property
    def groups(self) -> np.ndarray:
        """Each band's row of Ψ, or -1 if it is left out."""
        labels = group_labels(self.scene.cube, self.scene.usable, self.options["band_groups"])
        return np.where(self.scene.usable, self.model.groups(labels), -1)

    @property
    def group_dim(self) -> tuple[str, ...]:
        rows = self.groups.max() + 1
        if rows == self.scene.usable.sum() and "band_groups" in self.model.arguments:
            return ("band",)
        return ("band_group",) if rows > 1 else ()

    @property
    def output_dims(self) -> OutputDims:
        return {**COMMON_DIMS, **self.model.output_dims(self.group_dim)}

    def plan(self, bands: np.ndarray) -> tuple[Plan, Scheduler]:
        groups = self.groups[bands]
        sizes = np.unique_counts(groups).counts.tolist() if self.model.keeps_scaling else []
        demand = Demand(
            len(groups),
            self.scene.cube.sizes["y"],
            self.scene.cube.sizes["x"],
            self.count or 1,
            tuple(sizes),
            issubclass(self.model, IterativeModel),
            len(self.scene.indices),
        )
        scheduler = self.scheduler.with_at_least(least_memory(demand))
        how = self.options["layout"], self.options["admm"]
        return make_plan(demand, scheduler.threads, scheduler.memory_per_thread, *how), scheduler

    def execute(self) -> xr.Dataset:
        self.plan(self.scene.usable)
        stored = destination.stored_names(self.options, self.output_dims)
        if output := destination.choose(self.options, self.inputs):
            with explaining_refusal(output.place, "store"):
                output.claim(self.scheduler)
        if self.options.checkpoint and issubclass(self.model, IterativeModel):
            with explaining_refusal(self.options.checkpoint, "checkpoint"):
                checkpoint.claim(self.options.checkpoint, self.scheduler)
        with recording_warnings(self.warnings), single_threaded_blas():
            result = self._unmix()
        result.attrs["warnings"] = "\n".join(self.warnings)
        if "lookup_table" in (cube := self.scene.cube).attrs:
            table = cube.encoding.get("lookup_table", cube.attrs["lookup_table"])
            result = place_on_map(result, table, self.options["storage_options"])
        return destination.deliver(result, stored, output, self.scheduler)

    def _unmix(self) -> xr.Dataset:
        survey = Survey.of(self.scene, self.scheduler)
        lit: Any = (self.reference.library.values > 0).any(axis=1) if self.reference else True
        self.scene = drop_empty_bands(self.scene, survey, lit)
        separability.check_count(self.count or 1, self.scene.usable.sum())
        reference, provenance = self._final_reference(survey)
        starts = self._starts(reference)

        slices: list[Solved | None] = []
        for position, index in enumerate(self.scene.indices):
            has_data = self.scene.usable & ~survey.empty(lit)[index]
            if has_data.sum() >= len(reference.names):
                slices.append(self._solve(position, index, has_data, reference, starts))
            else:
                slices.append(None)
                warn(f"The slice {self.scene.describe(index)} has too little data, and is NaN.")
        if not any(slices):
            separability.check_count(len(reference.names), (~survey.empty(lit)).sum(axis=-1).max())
        used = reference.library.where(xr.Variable("band", self.scene.usable))
        result = assemble(self.scene, slices, self.output_dims, used, self.groups)
        solutions = [one.solution for one in slices if one]
        made = attributes.of_run(self.options, solutions, self.inputs[0])
        return result.assign_attrs(made | provenance)

    def _final_reference(self, survey: Survey) -> tuple[Reference, dict[Hashable, Any]]:
        """The endmembers as the model takes them, and attributes that say where they came from."""
        usable, reference = self.scene.usable, self.reference
        mean = survey.mean_spectrum[usable]
        units.warn_of_double_scaling(self.scene.cube.attrs.get("applied_scale"), mean)
        if reference is None:
            seed = self.options["seed"]
            library = extracted(self.scene, survey, self.count, seed, self.scheduler)
            reference, provenance = Reference.of(library), {**library.attrs, "seed": seed}
            self.count = len(reference.names)
        else:
            units.warn_of_mixed_units(reference.library.values[usable], reference.names)
            factor = self.options["library_scale"]
            factor = factor or units.library_factor(reference.library.values[usable], mean)
            reference = reference.scaled(factor)
            provenance = {"endmember_source": "given", "library_scale": float(factor)}
        self._check_spectra(reference)
        separability.warn_of_collinearity(reference.library.values[usable], reference.names)
        weights = [name for name in self.model.dimensioned if self.options.settings.get(name)]
        units.warn_of_weights(weights, mean)
        reference = reference.with_spread(
            self.options["noise"], self.options["variability"], self.scene
        )
        return reference.clipped() if self.model.clips else reference, provenance

    def _check_spectra(self, reference: Reference) -> None:
        values = reference.library.values[self.scene.usable]
        separability.check_spectra(
            values, reference.names, self.options["method"], self.model.scaled
        )

    def _starts(self, reference: Reference) -> Starts:
        axis = None
        if self.group_dim == ("band",):
            axis = self.scene.cube["band"]
        elif self.group_dim:
            axis = xr.DataArray(
                np.arange(self.groups.max() + 1), dims="band_group", name="band_group"
            )
        given = self.options["initial_abundances"], self.options["initial_scaling"]
        return Starts.of(self.scene, *given, reference.library["endmember"], axis, self.scheduler)

    def _solve(
        self,
        position: int,
        index: Index,
        has_data: np.ndarray,
        reference: Reference,
        starts: Starts,
    ) -> Solved:
        options, groups = self.options, self.groups
        # The engine needs the bands of a group side by side.
        bands = np.flatnonzero(has_data)[np.argsort(groups[has_data], kind="stable")]
        positions = {"band": bands, "band_group": np.unique(groups[bands])}
        outputs = [place for place in (options.checkpoint, options.store) if place]
        work = Workspace(*self.plan(bands), outputs)
        problem = Problem.load(self.scene.planes(index, bands), reference.spectra(bands), work)
        initial = starts.of_slice(index, positions[(*self.group_dim, "band_group")[0]])
        label = f"{options['method']} {self.scene.describe(index)}".strip()
        supervision = Supervision(
            options.checkpoint, options["checkpoint_every"], options["progress"], position, label
        )
        return Solved(solve(self.model(problem, options.settings, initial), supervision), positions)
