"""From checked inputs and a sample of the cube to a model."""

from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from xglmm._messages import recording_warnings
from xglmm.api.extract import extracted
from xglmm.api.model import Model
from xglmm.checks import separability, units
from xglmm.checks.values import check_values, typical_peak, typical_spectrum
from xglmm.cube.conform import along
from xglmm.cube.sampling import draw_sample
from xglmm.cube.survey import Survey, drop_empty_bands
from xglmm.engine.blas import single_threaded_blas
from xglmm.fitting.auto import adapt
from xglmm.fitting.endmembers import Reference
from xglmm.fitting.inputs import Inputs
from xglmm.fitting.plots import plots_in
from xglmm.fitting.starts import Starts
from xglmm.methods import settings_of
from xglmm.methods.method import Fitted
from xglmm.methods.screening import learn_screen, without_outliers
from xglmm.methods.settings import Settings
from xglmm.methods.solve import Solution, settle
from xglmm.result import trust


def fit_model(inputs: Inputs) -> Model:
    with recording_warnings(inputs.warnings), single_threaded_blas():
        fitting = Fitting(inputs)
        model, solution = fitting.settled(fitting.model())
    model = model.with_attrs(warnings="\n".join(inputs.warnings))
    # This one is about the sample, so results do not repeat it.
    tally = trust.Tally.of(solution.outputs["abundances"](), solution.outputs["quality"]())
    trust.warn_if_doubtful(tally, float(model.fitted.screen.spread), "the sampled pixels")
    return model


class Fitting:
    """Making one reads the sample, and settles the usable bands and the reference endmembers."""

    def __init__(self, inputs: Inputs, each_slice: bool = False) -> None:
        """With `each_slice`, all of a stack is read to find the bands that each slice lacks."""
        inputs.select()
        self.inputs, scene = inputs, inputs.scene
        self.sample = draw_sample(scene, inputs.scheduler, inputs.options["seed"])
        if each_slice and len(scene.indices) > 1:
            survey = Survey.of(scene, inputs.scheduler)
        else:
            survey = Survey.of_sample(self.sample, scene)
        given = inputs.reference
        lit: Any = (given.library.values > 0).any(axis=1) if given else True
        inputs.scene = drop_empty_bands(scene, survey, lit)
        separability.check_count(inputs.fewest_bands(), inputs.scene.usable.sum())
        # (..., band): where each slice has data.
        self.has_data = inputs.scene.usable & ~survey.empty(lit)

        usable = np.flatnonzero(inputs.scene.usable)
        pixels = self.sample.on_bands(usable).pixels()
        check_values(inputs.scene, usable, pixels, given.library.values[usable] if given else None)
        self.peak = typical_peak(pixels.values)
        self.reference, self.provenance = self._reference(survey, typical_spectrum(pixels.values))
        # (...): the slices with bands enough.
        self.solvable = np.asarray(self.has_data.sum(axis=-1) >= inputs.fewest_bands())
        separability.check_count(inputs.fewest_bands(), self.has_data.sum(axis=-1).max())

    def model(self, has_data: np.ndarray | None = None) -> Model:
        """On the usable bands, or on those that one slice has. It has not been `settled`."""
        inputs, groups = self.inputs, self.inputs.groups
        has_data = inputs.scene.usable if has_data is None else has_data
        # The engine needs the bands of a group side by side.
        bands = np.flatnonzero(has_data)[np.argsort(groups[has_data], kind="stable")]
        spectra, sample = self.reference.spectra(bands), self.sample.on_bands(bands)
        screen = learn_screen(sample.pixels().values, spectra)
        given, declared = self.given(bands), settings_of(inputs.method)
        if inputs.solver.learns_from_pixels:  # only those methods learn from the pixels
            sample = without_outliers(sample, screen)
        derived, learnt = inputs.solver.learn(sample, spectra, given)
        plain = {name: setting for name, setting in declared.items() if setting.is_plain}
        settings = {name: setting.default for name, setting in plain.items()} | derived
        settings |= {name: value for name, value in given.items() if name in plain}
        settings |= {name: _described(given.get(name)) for name in declared if "initial" in name}
        if inputs.solver.learns_from_pixels:
            settings["seed"] = inputs.options["seed"]
        fitted = Fitted(inputs.method, spectra, inputs.group_sizes(bands), settings, learnt, screen)
        if inputs.scene.samples:
            fitted = fitted.without_neighbours()
        used = self.reference.library.where(xr.Variable("band", inputs.scene.usable))
        units = str(inputs.scene.cube.attrs.get("units", ""))
        return Model(fitted, used, bands, groups, self.peak, units, self._attrs())

    def settled(self, model: Model) -> tuple[Model, Solution]:
        """`model`, ready for windows, and its solution of the sample."""
        inputs = self.inputs
        starts = Starts.of_model(model, inputs.scene, inputs.options.settings, inputs.scheduler)
        sampled = starts.at(self.sample.places, model.layout.scaling_rows, inputs.scheduler)
        fitted, solution = settle(model.fitted, self.sample.on_bands(model.bands), sampled)
        return replace(model, fitted=fitted).with_attrs(converged=int(solution.converged)), solution

    def given(self, bands: np.ndarray) -> Settings:
        """The user's settings, with those for each band or endmember as checked arrays."""
        scene, given = self.inputs.scene, dict(self.inputs.options.settings)
        for name, setting in settings_of(self.inputs.method).items():
            if name in given and setting.along == "band":
                values = along(name, given[name], scene.cube["band"], scene.aliases)[bands]
                given[name] = setting.check(name, values)
            elif name in given and setting.along == "endmember":
                values = along(name, given[name], self.reference.library["endmember"], {})
                given[name] = setting.check(name, values)
        if "reference" in given:
            names, options = self.reference.names, self.inputs.options
            given["reference"] = plots_in(
                scene, bands, given["reference"], names, options, self.inputs.scheduler
            )
        return given

    def _reference(self, survey: Survey, typical: np.ndarray) -> tuple[Reference, dict[str, Any]]:
        """The endmembers as the method takes them, and attributes that say where they came from."""
        inputs, options = self.inputs, self.inputs.options
        usable, reference = inputs.scene.usable, inputs.reference
        provenance: dict[Any, Any]
        if reference is None:
            seed, way = options["seed"], "archetypes" if options["method"] == "auto" else "vca"
            library = extracted(inputs.scene, survey, inputs.count, seed, inputs.scheduler, way)
            reference, provenance = Reference.of(library), {**library.attrs, "seed": seed}
            inputs.count = len(reference.names)
        else:
            units.warn_of_mixed_units(reference.library.values[usable], reference.names)
            factor = options["library_scale"]
            factor = factor or units.library_factor(reference.library.values[usable], typical)
            reference = reference.scaled(factor)
            provenance = {"endmember_source": "given", "library_scale": float(factor)}
            if options["method"] == "auto" and reference.members.shape == reference.library.shape:
                reference, moved = adapt(reference, self.sample, np.flatnonzero(usable))
                provenance |= {"adapted_endmembers": ", ".join(moved)} if moved else {}
        inputs.check_spectra(reference)
        if inputs.solver.needs_bands:
            separability.warn_of_collinearity(reference.library.values[usable], reference.names)
        declared = settings_of(inputs.method)
        weights = [
            name for name, value in options.settings.items() if declared[name].has_units and value
        ]
        units.warn_of_weights(weights, typical)
        return reference.clipped() if inputs.solver.clips else reference, provenance

    def _attrs(self) -> dict[str, Any]:
        options, attrs = self.inputs.options, {}
        for name in ("band_groups", "exclude_wavelengths"):
            if (given := options.arguments.get(name)) is not None:
                values = np.ravel(given).clip(max=np.finfo(np.float32).max).tolist()
                attrs[name] = values if np.ndim(given) else int(values[0])
        if options["method"] == "auto":
            attrs["method_chosen_by"] = "auto"
        attrs["library_members"] = self.reference.members.sizes["endmember"]
        return attrs | self.provenance


def _described(start: Any) -> float | str:
    if start is None:
        return "default"
    return float(start) if isinstance(start, Real) else "given"
