"""From checked inputs and a sample of the cube to a trained model."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from xglmm._messages import listed, misuse, recording_warnings, renaming, warn
from xglmm._wording import warnings_as_attrs
from xglmm.checks import separability, units
from xglmm.checks.dates import check_dates
from xglmm.cube.conform import along
from xglmm.cube.sampling import bands_of_slices, draw_sample, drop_empty_bands
from xglmm.engine.blas import single_threaded_blas
from xglmm.fitting.endmembers import AlignedLibrary, extracted, has_background, selected
from xglmm.fitting.inputs import Inputs, ToExtract, ToSelect
from xglmm.fitting.model import TrainedModel
from xglmm.fitting.options import Options
from xglmm.fitting.starts import Starts
from xglmm.methods import settings_of
from xglmm.methods.method import Fitted, hapke_of
from xglmm.methods.screening import learn_screen
from xglmm.methods.settings import MIXING, Settings, is_intimate
from xglmm.methods.solve import Solution, replayed, solve_window
from xglmm.methods.weighing import learn_factors, weighed
from xglmm.result import trust
from xglmm.spectra.pixels import Plots, Sample

# Judgements: with fewer plots a correction is noise, and more pixels change it no further.
_FEWEST_PLOTS, _MOST_PIXELS = 10, 20_000
# Fractions that leave no more than this over leave nothing for the other classes.
_ROUNDING = 0.02
# A judgement: an RMSE at the plots themselves that is hardly better than a guess.
_POOR_FIT = 0.15


def fit(cube: Any, endmembers: Any, options: Options) -> TrainedModel:
    with recording_warnings() as said, single_threaded_blas():
        training = Training.of(Inputs.checked(cube, endmembers, options))
        model, solution = training.for_windows(training.model())
    # This one is about the sample, so results do not repeat it.
    tally = trust.Tally.of(solution.outputs["abundances"](), solution.outputs["quality"]())
    trust.warn_if_doubtful(tally, float(model.fitted.screen.spread), "the sampled pixels")
    return model.with_attrs(**warnings_as_attrs(said))


@dataclass(frozen=True)
class Training:
    """What the sample has shown: the bands that have data, the units and the endmembers."""

    inputs: Inputs
    sample: Sample
    # As the method takes them, and attributes that say where they came from.
    endmembers: AlignedLibrary
    provenance: dict[Any, Any]
    expected: units.Expected

    @classmethod
    def of(cls, inputs: Inputs) -> "Training":
        sample = draw_sample(inputs.scene, inputs.scheduler, inputs.options["seed"])
        if isinstance(inputs.endmembers, ToSelect):
            inputs = inputs.with_library(_selected(inputs, sample, inputs.endmembers.library))
        given = (
            inputs.endmembers.library.values
            if isinstance(inputs.endmembers, AlignedLibrary)
            else None
        )
        is_lit: Any = given is None or (given > 0).any(axis=1)
        inputs = inputs.with_scene(drop_empty_bands(inputs.scene, sample, is_lit))
        cube, bands = inputs.scene.cube, np.flatnonzero(inputs.scene.usable)
        usable, reference = sample.on_bands(bands), None if given is None else given[bands]
        check_dates(cube, bands, usable, inputs.scheduler, reference)
        pixels = usable.pixels
        typical, declared = units.typical_spectrum(pixels.values), settings_of(inputs.method)
        endmembers, provenance = _endmembers(inputs, sample, typical)
        inputs = inputs.with_library(endmembers)
        if inputs.solver.rigid and has_background(endmembers.members):
            text = f"{inputs.method} takes the background for one spectrum, so where the ground"
            warn(text, "differs from that, it finds minerals. Use $method.", method="auto")
        expected = units.Expected.of(cube, pixels.values)
        if is_intimate(inputs.options.settings):
            units.check_reflectance(expected, endmembers.members.values[bands])
        if inputs.solver.needs_bands:
            separability.warn_of_collinearity(endmembers.library.values[bands], endmembers.names)
        settings = inputs.options.settings.items()
        units.warn_of_weights([n for n, v in settings if declared[n].has_units and v], typical)
        endmembers = endmembers.clipped() if inputs.solver.clips else endmembers
        return cls(inputs, sample, endmembers, provenance, expected)

    def bands_of_slices(self) -> np.ndarray:
        """(..., band): those that each slice has; none if they are too few. It reads a stack."""
        inputs = self.inputs
        is_lit: Any = (self.endmembers.library.values > 0).any(axis=1)
        found = bands_of_slices(inputs.scene, inputs.scheduler, is_lit)
        separability.check_count(inputs.fewest_bands, found.sum(axis=-1).max())
        return found & (found.sum(axis=-1, keepdims=True) >= inputs.fewest_bands)

    def model(self, has_band: np.ndarray | None = None) -> TrainedModel:
        """On the usable bands, or on those that one slice has. It iterates until it converges."""
        inputs, groups = self.inputs, self.inputs.groups
        has_band = inputs.scene.usable if has_band is None else has_band
        # The engine needs the bands of a group side by side.
        bands = np.flatnonzero(has_band)[np.argsort(groups[has_band], kind="stable")]
        given, declared = self.given(bands), settings_of(inputs.method)
        plain = {name: one.default for name, one in declared.items() if one.is_plain}
        chosen = {name: value for name, value in given.items() if name in plain}
        spectra, sample = self.endmembers.spectra(bands), self.sample.on_bands(bands)
        plots = given.get("reference")
        if hapke := hapke_of(plain | chosen):
            spectra = hapke.of_spectra(spectra)
            sample = replace(sample, image=hapke.albedo(sample.image))
            if plots:
                given["reference"] = plots._replace(pixels=hapke.albedo(plots.pixels))
        screen, outliers = learn_screen(sample.pixels.values, spectra, has_sky=not hapke)
        derived, learnt = inputs.solver.learn(replace(sample, outliers=outliers), spectra, given)
        settings = plain | derived | chosen
        settings |= {name: _described(given.get(name)) for name in declared if "initial" in name}
        if not hapke:  # as in earlier releases, whose checkpoints and stores must go on matching
            settings = {name: v for name, v in settings.items() if declared.get(name) not in MIXING}
        if inputs.solver.learns_from_pixels:
            settings["seed"] = inputs.options["seed"]
        fitted = Fitted(inputs.method, spectra, inputs.group_sizes(bands), settings, learnt, screen)
        if inputs.scene.samples:
            fitted = fitted.without_neighbours()
        used = self.endmembers.library.where(xr.Variable("band", inputs.scene.usable))
        if plots and not inputs.solver.learns_from_plots:
            fitted = _weighed_by(plots, fitted, self.endmembers.names)
            used = used.assign_coords(signal_factor=("endmember", fitted.factors))
        return TrainedModel(fitted, used, bands, groups, self.expected, self._attrs())

    def for_windows(self, model: TrainedModel) -> tuple[TrainedModel, Solution]:
        """`model`, made to replay its run on the sample; and that run's solution."""
        sampled = self.starts(model).at(self.sample.places, self.inputs.scheduler)
        fitted, solution = replayed(model.fitted, self.sample.on_bands(model.bands), sampled)
        return replace(model, fitted=fitted).with_attrs(converged=int(solution.converged)), solution

    def starts(self, model: TrainedModel) -> Starts:
        inputs = self.inputs
        return Starts.of_model(model, inputs.scene, inputs.options.settings, inputs.scheduler)

    def given(self, bands: np.ndarray) -> Settings:
        """The user's settings, with those for each band or endmember as checked arrays."""
        scene, given = self.inputs.scene, dict(self.inputs.options.settings)
        for name, setting in settings_of(self.inputs.method).items():
            if name in given and setting.along == "band":
                values = along(name, given[name], scene.cube["band"], scene.aliases)[bands]
                given[name] = setting.check(name, values)
            elif name in given and setting.along == "endmember":
                values = along(name, given[name], self.endmembers.library["endmember"], {})
                given[name] = setting.check(name, values)
        if "reference" in given:
            given["reference"] = _plots(
                self.inputs, bands, given["reference"], self.endmembers.names
            )
        return given

    def _attrs(self) -> dict[str, Any]:
        options, attrs = self.inputs.options, {}
        for name in ("band_groups", "exclude_wavelengths"):
            if (given := options.arguments.get(name)) is not None:
                values = np.ravel(given).clip(max=np.finfo(np.float32).max).tolist()
                attrs[name] = values if np.ndim(given) else int(values[0])
        if options["method"] == "auto":
            attrs["method_chosen_by"] = "auto"
        attrs["library_members"] = self.endmembers.members.sizes["endmember"]
        return attrs | self.provenance


def _selected(inputs: Inputs, sample: Sample, library: xr.DataArray) -> AlignedLibrary:
    chosen = selected(inputs.scene, sample, library, inputs.scheduler)
    warn(
        f"There are {library.sizes['endmember']} endmembers and only {inputs.scene.usable.sum()} "
        f"usable bands, so the {chosen.sizes['endmember']} that the scene holds were selected: "
        f"{listed(chosen['endmember'].values)}. To choose for yourself, use $names=; to keep "
        "them all as classes, use $by= and $method.",
        names=...,
        by=...,
        method="cover",
    )
    return AlignedLibrary.aligned(chosen, inputs.scene)


def _endmembers(
    inputs: Inputs, sample: Sample, typical: np.ndarray
) -> tuple[AlignedLibrary, dict[Any, Any]]:
    """In the cube's units, with attributes that say where they came from."""
    options, usable, given = inputs.options, inputs.scene.usable, inputs.endmembers
    assert not isinstance(given, ToSelect)
    if isinstance(given, ToExtract):
        way = "archetypes" if options["method"] == "auto" else "vca"
        count = given.asked if given.saved is None else given.count or given.saved.shape[1]
        library = extracted(inputs.scene, sample, count, way, inputs.scheduler)
        if given.saved is not None and given.saved.shape == (usable.sum(), count):
            bands = np.flatnonzero(usable)[np.argsort(inputs.groups[usable], kind="stable")]
            library.values[bands] = given.saved
        aligned = AlignedLibrary.of(library)
        return aligned, {**aligned.library.attrs, "seed": sample.seed}
    units.warn_of_mixed_units(given.library.values[usable], given.names)
    factor = options["library_scale"] or units.library_factor(given.library.values[usable], typical)
    scaled, provenance = (
        given.scaled(factor),
        {"endmember_source": "given", "library_scale": float(factor)},
    )
    is_linear = not is_intimate(options.settings)
    if options["method"] == "auto" and is_linear and scaled.members.shape == scaled.library.shape:
        scaled, moved = scaled.adapted_to(sample, np.flatnonzero(usable))
        provenance |= {"adapted_endmembers": ", ".join(moved)} if moved else {}
    return scaled, provenance


def _described(start: Any) -> float | str:
    if start is None:
        return "default"
    return float(start) if isinstance(start, Real) else "given"


def _plots(inputs: Inputs, bands: np.ndarray, reference: object, names: list[str]) -> Plots:
    """The cube's pixels at the plots of `reference=`, for a method to learn from."""
    from xglmm.io.truth import read_truth  # with every reader of tables, which few runs need

    scene, options, scheduler = inputs.scene, inputs.options, inputs.scheduler
    grid = scene.cube.isel(band=0, drop=True)
    if samples := scene.samples:
        grid = xr.DataArray(np.zeros([*samples.sizes.values()]), samples.coords, [*samples.sizes])
    storage, layer = options["storage_options"], options.settings.get("reference_layer")
    with renaming(layer="reference_layer"):
        truth = read_truth(reference, grid, names, None, storage, scene.aliases, layer=layer)
    complete = np.nansum(truth.fractions, axis=1) >= 1 - _ROUNDING
    complete |= ~np.isnan(truth.fractions).any(axis=1)
    if not complete.any():
        lacking = np.array(names)[np.isnan(truth.fractions).any(axis=0)]
        raise ValueError(
            f"reference has no fractions for {listed(lacking)}, and those that it has do not sum "
            "to one. To learn from a plot, all its classes must be known."
        )
    truth = truth.of_plots(complete).at_most(_MOST_PIXELS, options["seed"])
    where = np.unravel_index(truth.pixels, scene.cube.shape[:-1])
    pixels = scheduler.compute(scene.cube.data.vindex[*where, :], optimise=True)[0][:, bands]
    with_data = ~np.isnan(pixels).all(axis=1)
    plots, plot = np.unique(truth.plot[with_data], return_inverse=True)
    if len(plots) < (fewest := _FEWEST_PLOTS if inputs.solver.learns_from_plots else 1):
        fix = (
            "or learn a factor for each material, with $method" if len(plots) else "or leave it out"
        )
        raise misuse(
            f"reference has {len(plots)} plots where the cube has data, and learning from them "
            f"takes at least {fewest}. Give more, {fix}.",
            **({"method": "bayes"} if len(plots) else {}),
        )
    fractions = np.nan_to_num(truth.fractions[plots])
    return Plots(
        pixels[with_data], plot, fractions / fractions.sum(axis=1, keepdims=True).clip(1e-9)
    )


def _weighed_by(plots: Plots, fitted: Fitted, names: list[str]) -> Fitted:
    """With the factors that turn its answers at the plots into their fractions."""
    pixels = np.ascontiguousarray(plots.pixels.T[:, None], np.float32)
    solution = solve_window(fitted.without_neighbours(), pixels, fitted.initial)
    shares = plots.means(solution.outputs["abundances"]()[:, 0].T)
    is_solved = ~np.isnan(shares).any(axis=1)
    shares, fractions = shares[is_solved], plots.fractions[is_solved]
    if (is_unknown := ~((fractions > 0) & (fractions < 1)).any(axis=0)).any():
        warn(
            f"No sample of the reference is a mixture with {listed(np.array(names)[is_unknown])}, "
            "so there is nothing to learn that factor from. Add one that is."
        )
    factors = learn_factors(shares.T, fractions.T)
    if (misfit := np.sqrt(np.mean((weighed(shares.T, factors) - fractions.T) ** 2))) > _POOR_FIT:
        warn(
            f"Even with their factors, the fractions miss those of the reference by {misfit:.2f}. "
            "Check its names and its columns, and try the other $mixing.",
            mixing=...,
        )
    # As for a regression with one coefficient, since each factor has a fraction of every plot.
    count = len(fractions)
    optimism = np.sqrt((count + 1) / max(count - 1, 0.5))
    settings = fitted.settings | {"reference_plots": count, "reference_optimism": float(optimism)}
    return replace(fitted, settings=settings, factors=factors)
