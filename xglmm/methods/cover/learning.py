"""Distil an ensemble of three estimators, which err in different ways, into one network.

1. Regression on simulated pixels. It knows that a class is many materials, and trusts the library.
2. The Bayesian GLMM, which learns from the scene how each class varies, as one Gaussian.
3. A ridge fit over all members, which assumes least.

The last two are slow, so they label some simulated pixels and the scene's own, and are not kept.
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

# All of these were chosen on berlin, australia, muufl and earthlib_mix.
# Training examples: simulated, those of them that all estimators label, and drawn from the scene.
_SIMULATED, _LABELLED, _SCENE_COPIES = 32_000, 6_000, 6_000
_COMPONENTS, _WHITENING, _WIDTH, _STEPS = 40, 0.2, 128, 1500
_WEIGHTS = 0.4, 0.4, 0.2  # the estimators' prior weights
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
_SMOOTH, _MODES, _OWN_BRIGHTNESS = 0.06, 16, 0.15
# The deviation of a pixel's log brightness, and noise as a share of the library's RMS.
_BRIGHTNESS, _NOISE = 0.15, 0.005
_RESIDUAL = 1.2  # residuals are multiplied by this, since a fit absorbs some of the true misfit


def learn(pixels: np.ndarray, spectra: Spectra, seed: int) -> CoverModel:
    """`pixels` are (N, L), from the scene."""
    random, count = np.random.default_rng(seed), len(spectra.members)
    gaussians = learn_gaussians(pixels, spectra, None, None)
    precision = gap_precision(pixels, spectra)
    scene = fill_gaps(pixels.astype(np.float32), precision)
    simulated, truth = _simulate(spectra, _fit_ridge(scene, spectra, random), _SIMULATED, random)

    labelled = np.vstack([simulated[-_LABELLED:], scene])
    targets = np.full((ESTIMATORS, count, _SIMULATED + len(scene)), np.nan, np.float32)
    targets[0, :, :_SIMULATED] = truth.T
    targets[1, :, -len(labelled) :] = gaussians.iterated_posterior(
        gaussians.project(labelled.T)
    ).abundances
    targets[2, :, -len(labelled) :] = _fit_ridge(labelled, spectra, random).fractions.T

    projection, centre, faint = _features(simulated, spectra)
    layers = network.untrained([len(centre), _WIDTH, _WIDTH, (ESTIMATORS + 1) * count], random)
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
    )
    examples = np.r_[np.arange(_SIMULATED), _SIMULATED + np.arange(_SCENE_COPIES) % len(scene)]
    inputs = model.inputs(np.vstack([simulated, scene]).T)[:, examples]
    network.train(layers, inputs, _loss_gradient(targets[..., examples]), _STEPS, random)
    return replace(model, weights=_by_consensus(model.ensemble(scene.T)[0]))


def _by_consensus(ensemble: np.ndarray) -> np.ndarray:
    """The estimators' weights, in inverse proportion to their distance from the ensemble's mean."""
    distances = np.mean((ensemble - ensemble.mean(axis=0)) ** 2, axis=(1, 2))
    weights = np.divide(_WEIGHTS, distances + _LEAST_VARIANCE)
    return (weights / weights.sum()).astype(np.float32)


def _loss_gradient(targets: np.ndarray) -> network.LossGradient:
    """Of the estimators' cross-entropies at their targets, and of the first's log-likelihood."""
    known, targets = np.isfinite(targets[:, :1]).astype(np.float32), np.nan_to_num(targets)

    def gradient(outputs: np.ndarray, batch: np.ndarray) -> np.ndarray:
        outputs = outputs.reshape(ESTIMATORS + 1, -1, len(batch))
        errors = (network.softmax(outputs[:-1]) - targets[..., batch]) * known[..., batch]
        squared_z = (errors[0] ** 2 + _LEAST_VARIANCE) / USUAL_VARIANCE * np.exp(-outputs[-1])
        of_variance = _VARIANCE_WEIGHT * (1 - squared_z.clip(max=10)) * known[0][:, batch]
        return np.vstack([*errors, of_variance])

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
    spectra: Spectra, scene: RidgeFit, count: int, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Float32 pixels (N, L), mixed from members as the GLMM says, and their fractions (N, R).

    Each gets the `scene`'s brightness, and the residual of one of its pixels, so that the network
    learns to ignore what the library cannot explain there.
    """
    members = np.hstack(spectra.members).T.astype(np.float32)
    sizes = np.array([each.shape[1] for each in spectra.members])
    along = spectra.positions
    variances, modes = np.linalg.eigh(broadly(along))
    modes = (_SMOOTH * modes * np.sqrt(variances.clip(min=0)))[:, -_MODES:].T
    modes = np.vstack([modes, np.full(len(along), _OWN_BRIGHTNESS)]).astype(np.float32)

    parts = random.integers(1, _MEMBERS_IN_A_PIXEL + 1, count)
    shares = random.exponential(size=(count, _MEMBERS_IN_A_PIXEL)).astype(np.float32)
    shares *= np.arange(_MEMBERS_IN_A_PIXEL) < parts[:, None]
    shares /= shares.sum(axis=1, keepdims=True)
    pixels = np.zeros((count, len(along)), np.float32)
    fractions = np.zeros((count, len(sizes)), np.float32)
    for part in range(_MEMBERS_IN_A_PIXEL):
        rows = np.flatnonzero(parts > part)
        classes = random.integers(len(sizes), size=len(rows))
        chosen = (np.cumsum(sizes) - sizes)[classes] + random.integers(sizes[classes])
        factors = np.exp(random.standard_normal((len(rows), len(modes)), np.float32) @ modes)
        pixels[rows] += shares[rows, part, None] * factors * members[chosen]
        fractions[rows, classes] += shares[rows, part]

    light = np.median(scene.light) * random.lognormal(0, _BRIGHTNESS, (count, 1))
    pixels *= light.astype(np.float32)
    residuals = scene.residuals.astype(np.float32)[random.integers(len(scene.light), size=count)]
    signs = random.choice(np.array([-_RESIDUAL, _RESIDUAL], np.float32), (count, 1))
    pixels += signs * sizes_of(pixels) * residuals
    noise = _NOISE * np.median(light) * sizes_of(members).mean()
    pixels += np.float32(noise) * random.standard_normal(pixels.shape, np.float32)
    return pixels, fractions
