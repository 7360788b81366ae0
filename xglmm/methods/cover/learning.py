"""Distil an ensemble of three estimators, which err in different ways, into one network.

1. Regression on simulated pixels. It knows that a class is many materials, and trusts the library.
2. The Bayesian GLMM, which learns from the scene how each class varies, as one Gaussian.
3. A ridge fit over all members, which assumes least.

The last two are slow, so they label some simulated pixels and the scene's own, and are not kept.
They cannot tell shade from water, so they are given the classes of land alone.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from xglmm.kernels import network
from xglmm.kernels.cover import ESTIMATORS, USUAL_VARIANCE, CoverModel
from xglmm.methods.bayes.learning import learn as learn_gaussians
from xglmm.spectra.endmembers import Spectra
from xglmm.spectra.pixels import sizes_of
from xglmm.spectra.variability import broadly, fill_gaps, gap_precision

# All of these were chosen on berlin, australia, muufl, earthlib_mix and koirala_asd, and those
# of shade and water on a Sentinel-2 scene of rainforest too.
# Training examples: simulated, those of them that all estimators label, and drawn from the scene.
_SIMULATED, _LABELLED, _SCENE_COPIES = 32_000, 6_000, 6_000
_COMPONENTS, _WHITENING = 40, 0.2
# The network's width and its steps of training. On few bands, a narrow one is as good and quicker.
_WIDE, _NARROW, _FEW_BANDS = (128, 1500), (64, 3000), 16
_WEIGHTS, _TEMPERING = (0.47, 0.47, 0.06), 0.87  # see `CoverModel`
# The weights of the network's variance and of the disagreement, and the least variance.
_CALIBRATION = 1.0, 1.0, 0.003
# The weight of the variance in the loss, and a floor on the squared error that it is fitted to.
_VARIANCE_WEIGHT, _LEAST_VARIANCE = np.float32(0.1), np.float32(1e-4)
_FAINT = 0.01  # darker than this share of the library's RMS, a spectrum is not normalised
# The ridge fit: its members, the deviations of noise on thirty bands and of the smooth misfit.
_RIDGE_MEMBERS, _RIDGE_NOISE, _RIDGE_SMOOTH = 160, 0.02, 0.05
_ITERATIONS, _RELAXATION = 60, np.float32(1.6)
_MEMBERS_IN_A_PIXEL = 4
# The deviation of a member's logarithm along wavelength, its modes, and the deviation as a whole.
_SMOOTH, _MODES, _OWN_BRIGHTNESS = 0.05, 16, 0.1
# The deviation of a pixel's log brightness, and noise as a share of the library's RMS.
_BRIGHTNESS, _NOISE = 0.1, 0.005
_RESIDUAL = 1.2  # residuals are multiplied by this, since a fit absorbs some of the true misfit
# The share of pixels whose land is in shade, and the most of its light that shade takes.
_SHADED, _DEEPEST_SHADE = 0.12, 0.7
# How often water mixes with land inland, as a share of how often it does on a shore.
_MIXED_INLAND = 0.02
# A pixel of the scene is land if it has under this share of water, and this much of the land's
# light. With fewer than so many, the scene says nothing of its land.
_MOST_WATER, _LEAST_LIGHT, _FEWEST_ON_LAND = 0.5, 0.25, 20
# Shade passes for a little water, and seldom for a share between these. Where this much of a scene
# would have one, its water truly mixes. Real scenes had up to 0.11, and simulated ones from 0.22.
_HALF_WATER, _WETLAND = (0.3, 0.8), 0.16


def learn(pixels: np.ndarray, spectra: Spectra, seed: int) -> CoverModel:
    """`pixels` are (N, L), from the scene. In a wetland, water is a class like any other."""
    model = _learn(pixels, spectra, spectra.is_water, seed)
    scene = fill_gaps(pixels.astype(np.float32), model.precision).T
    if len(model.water) and len(pixels) >= _FEWEST_ON_LAND:
        water = model.estimate(scene, np.ones(len(pixels))).fractions[model.water].sum(axis=0)
        if np.mean((water > _HALF_WATER[0]) & (water < _HALF_WATER[1])) > _WETLAND:
            return _learn(pixels, spectra, np.zeros_like(spectra.is_water), seed)
    return model


def _learn(pixels: np.ndarray, spectra: Spectra, is_water: np.ndarray, seed: int) -> CoverModel:
    random, count = np.random.default_rng(seed), len(spectra.members)
    land, precision = spectra.of_classes(~is_water), gap_precision(pixels, spectra)
    scene = fill_gaps(pixels.astype(np.float32), precision)
    fit = _fit_ridge(scene, spectra, random)
    on_land, light = _land_in(scene, fit, land, is_water, random)
    simulated, truth = _simulate(spectra, is_water, light, fit.residuals, random)

    gaussians = learn_gaussians(pixels[on_land], land, None, None)
    labelled = np.vstack([simulated[-_LABELLED:], scene[on_land]])
    of_land = (
        gaussians.iterated_posterior(gaussians.project(labelled.T)).abundances,
        _fit_ridge(labelled, land, random).fractions.T,
    )
    targets, weights = _lessons(truth.T, of_land, is_water)

    projection, centre, faint = _features(simulated, spectra)
    width, steps = _WIDE if pixels.shape[1] > _FEW_BANDS else _NARROW
    layers = network.untrained([len(centre), width, width, len(targets) * count], random)
    model = CoverModel(
        precision,
        projection,
        centre,
        faint,
        layers[0],
        layers[1],
        layers[2],
        weights=np.array(_WEIGHTS, np.float32),
        calibration=np.array(_CALIBRATION, np.float32),
        correction=np.empty((count, 0), np.float32),
        tempering=np.array(_TEMPERING, np.float32),
        water=np.flatnonzero(is_water),
    )
    examples = np.r_[np.arange(_SIMULATED), _SIMULATED + np.arange(_SCENE_COPIES) % on_land.sum()]
    inputs = model.inputs(np.vstack([simulated, scene[on_land]]).T)[:, examples]
    gradient = _loss_gradient(targets[..., examples], weights[..., examples])
    network.train(layers, inputs, gradient, steps, random)
    return replace(model, weights=_by_consensus(model.estimate(scene[on_land].T).of_land))


def _land_in(
    scene: np.ndarray,
    fit: "RidgeFit",
    land: Spectra,
    is_water: np.ndarray,
    random: np.random.Generator,
) -> tuple[np.ndarray, float]:
    """The pixels to learn the land from, and their brightness over that of the library."""
    everywhere = np.ones(len(scene), bool)
    if not is_water.any():
        return everywhere, float(np.median(fit.light))
    light = _fit_ridge(scene, land, random).light
    on_land = (fit.fractions[:, is_water].sum(axis=1) < _MOST_WATER) & (light > _LEAST_LIGHT)
    if on_land.sum() < _FEWEST_ON_LAND:
        return everywhere, 1
    return on_land, float(np.median(light[on_land]))


def _lessons(
    truth: np.ndarray, of_land: tuple[np.ndarray, ...], is_water: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each block of the network's outputs: (R, N) targets, and the (1, N) examples' weights.

    The blocks are the estimators, the first one's variance, and with water the first on a shore.
    The examples are the simulated pixels, whose `truth` is known, and then the scene's. The other
    estimators' fractions `of_land` are for the last of these.
    """
    blocks = ESTIMATORS + 1 + int(is_water.any())
    examples = _SIMULATED - _LABELLED + of_land[0].shape[1]
    targets = np.zeros((blocks, len(truth), examples), np.float32)
    weights = np.zeros((blocks, 1, examples), np.float32)
    simulated, labelled = np.s_[:_SIMULATED], np.s_[_SIMULATED - _LABELLED :]

    water = truth[is_water].sum(axis=0)
    is_mixed = (water > 0) & truth[~is_water].any(axis=0)
    targets[0, :, simulated] = truth
    weights[0, 0, simulated] = np.where(is_mixed, _MIXED_INLAND, 1)
    land = np.r_[1 - water, np.ones(examples - _SIMULATED)]
    for block, fractions in enumerate(of_land, 1):
        targets[block, ~is_water, labelled] = fractions
        weights[block, 0, labelled] = land[labelled]
    weights[ESTIMATORS] = _VARIANCE_WEIGHT * weights[0]
    if is_water.any():
        targets[-1], weights[-1, 0, simulated] = targets[0], 1
    return targets, weights


def _by_consensus(ensemble: np.ndarray) -> np.ndarray:
    """The estimators' weights, in inverse proportion to their distance from the ensemble's mean."""
    distances = np.mean((ensemble - ensemble.mean(axis=0)) ** 2, axis=(1, 2))
    weights = np.divide(_WEIGHTS, distances + _LEAST_VARIANCE)
    return (weights / weights.sum()).astype(np.float32)


def _loss_gradient(targets: np.ndarray, weights: np.ndarray) -> network.LossGradient:
    """Of the cross-entropies at the targets, and of the first estimator's log-likelihood."""

    def gradient(outputs: np.ndarray, batch: np.ndarray) -> np.ndarray:
        outputs = outputs.reshape(len(targets), -1, len(batch))
        slopes = network.softmax(outputs) - targets[..., batch]
        variances = USUAL_VARIANCE * np.exp(outputs[ESTIMATORS].clip(-30, 30))
        slopes[ESTIMATORS] = 1 - ((slopes[0] ** 2 + _LEAST_VARIANCE) / variances).clip(max=10)
        return (slopes * weights[..., batch]).reshape(-1, len(batch))

    return gradient


def _features(simulated: np.ndarray, spectra: Spectra) -> tuple[np.ndarray, ...]:
    """A `CoverModel`'s projection, centre and faint: partly whitened components, and brightness."""
    faint = _FAINT**2 * np.mean(spectra.reference**2)
    some = simulated[:8000].astype(float)
    size = np.sqrt(sizes_of(some) ** 2 + faint)
    variances, components = np.linalg.eigh(np.atleast_2d(np.cov(some / size, rowvar=False)))
    variances = variances[-_COMPONENTS:].clip(min=1e-9)
    scales = variances ** (-_WHITENING / 2) / np.sqrt(np.mean(variances[-5:] ** (1 - _WHITENING)))
    projection = np.zeros((len(variances) + 1, some.shape[1] + 1))
    projection[:-1, :-1] = (components[:, -_COMPONENTS:] * scales).T
    projection[-1, -1] = 1 / np.log(size).std()
    centre = projection @ np.hstack([some / size, np.log(size)]).mean(axis=0)
    return tuple(np.asarray(a, np.float32) for a in (projection, centre[:, None], faint))


class RidgeFit(NamedTuple):
    fractions: np.ndarray  # (N, R)
    residuals: np.ndarray  # (N, L), as shares of each pixel's root mean square
    light: np.ndarray  # (N,): the pixel's brightness over that of its mixture


def _fit_ridge(pixels: np.ndarray, spectra: Spectra, random: np.random.Generator) -> RidgeFit:
    """A non-negative ridge fit of (N, L) pixels, with no gap, over the library's members.

    With the pixel r and the members S each scaled to a root mean square of 1, it minimises

        ‖C^(−½)(r − Sx)‖² + Σⱼ nⱼxⱼ²   over x ≥ 0

    where nⱼ is the size of member j's class, and C allows for noise and for a smooth misfit. The
    ridge spreads a pixel over all the members that could make it. A large class is subsampled.
    """
    most = max(4, _RIDGE_MEMBERS // len(spectra.members))
    kept = [each.T[np.sort(random.permutation(each.shape[1])[:most])] for each in spectra.members]
    members, sizes = np.vstack(kept), np.array([len(each) for each in kept])
    shapes, penalties = members / sizes_of(members), np.repeat(sizes, sizes)

    along = spectra.positions
    misfit = _RIDGE_SMOOTH**2 * broadly(along)
    weighted = np.linalg.solve(
        misfit + _RIDGE_NOISE**2 * len(along) / 30 * np.eye(len(along)), shapes.T
    )
    scale, targets = 1 / np.sqrt(penalties), pixels / sizes_of(pixels)
    gram = scale[:, None] * (shapes @ weighted) * scale + np.eye(len(shapes))
    amounts = _non_negative(gram, targets @ (weighted * scale)) * scale

    by_class = np.add.reduceat(amounts, np.cumsum(sizes) - sizes, axis=1) + 1e-9
    light = amounts @ (1 / sizes_of(members)[:, 0]) * sizes_of(pixels)[:, 0]
    fractions = by_class / by_class.sum(axis=1, keepdims=True)
    return RidgeFit(fractions, targets - amounts @ shapes, light)


def _non_negative(gram: np.ndarray, linear: np.ndarray) -> np.ndarray:
    """For each row h of `linear`, the x ≥ 0 that minimises ½xᵀGx − hᵀx, by Douglas–Rachford."""
    curvatures = np.linalg.eigvalsh(gram)
    penalty = 2 * np.sqrt(curvatures[0] * np.median(curvatures[-20:]))
    inverse = np.linalg.inv(gram + penalty * np.eye(len(gram)))
    free, pull = (linear @ inverse).astype(np.float32), (penalty * inverse).astype(np.float32)
    solutions = []
    for part in np.array_split(free, 1 + len(free) // 512):  # each stays in cache
        state = np.zeros_like(part)
        for _ in range(_ITERATIONS):
            state += _RELAXATION * (part + abs(state) @ pull - np.maximum(state, 0))
        solutions.append(np.maximum(state, 0))
    return np.vstack(solutions)


def _simulate(
    spectra: Spectra,
    is_water: np.ndarray,
    light: float,
    residuals: np.ndarray,
    random: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Float32 pixels (N, L), mixed from members as the GLMM says, and their fractions (N, R).

    Each gets the scene's `light`, and one of its `residuals`, so that the network learns to ignore
    what the library cannot explain there. Some land is in shade, which counts for no class.
    """
    count, members = _SIMULATED, np.hstack(spectra.members).T.astype(np.float32)
    sizes = np.array([each.shape[1] for each in spectra.members])
    along = spectra.positions
    variances, modes = np.linalg.eigh(broadly(along))
    modes = (_SMOOTH * modes * np.sqrt(variances.clip(min=0)))[:, -_MODES:].T
    modes = np.vstack([modes, np.full(len(along), _OWN_BRIGHTNESS)]).astype(np.float32)

    parts = random.integers(1, _MEMBERS_IN_A_PIXEL + 1, count)
    shares = random.exponential(size=(count, _MEMBERS_IN_A_PIXEL)).astype(np.float32)
    shares *= np.arange(_MEMBERS_IN_A_PIXEL) < parts[:, None]
    shares /= shares.sum(axis=1, keepdims=True)
    brightness = random.lognormal(0, _BRIGHTNESS, count)
    shade = random.uniform(0, _DEEPEST_SHADE, count) * (random.random(count) < _SHADED)
    # Land is darker than its library where it is rough, which water is not.
    on_land, on_water = light * brightness * (1 - shade), max(light, 1) * np.sqrt(brightness)
    pixels = np.zeros((count, len(along)), np.float32)
    fractions = np.zeros((count, len(sizes)), np.float32)
    for part in range(_MEMBERS_IN_A_PIXEL):
        rows = np.flatnonzero(parts > part)
        classes = random.integers(len(sizes), size=len(rows))
        chosen = (np.cumsum(sizes) - sizes)[classes] + random.integers(sizes[classes])
        factors = np.exp(random.standard_normal((len(rows), len(modes)), np.float32) @ modes)
        lit = shares[rows, part] * np.where(is_water[classes], on_water[rows], on_land[rows])
        pixels[rows] += lit[:, None].astype(np.float32) * factors * members[chosen]
        fractions[rows, classes] += shares[rows, part]

    residuals = residuals.astype(np.float32)[random.integers(len(residuals), size=count)]
    signs = random.choice(np.array([-_RESIDUAL, _RESIDUAL], np.float32), (count, 1))
    pixels += signs * sizes_of(pixels) * residuals
    noise = _NOISE * light * sizes_of(members).mean()
    pixels += np.float32(noise) * random.standard_normal(pixels.shape, np.float32)
    return pixels, fractions
