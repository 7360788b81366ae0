"""Distil an ensemble of three estimators, which err in different ways, into one network.

1. Regression on simulated pixels. It knows that a class is many materials, and trusts the library.
2. The Bayesian GLMM, which learns from the scene how each class varies, as one Gaussian.
3. A ridge fit over all members, which assumes least.

The last two are slow, so they label some simulated pixels and the scene's own, and are not kept.
"""

from dataclasses import replace

import numpy as np

from xglmm.kernels import network
from xglmm.kernels.cover import ESTIMATORS, USUAL_VARIANCE, CoverModel
from xglmm.methods.bayes.learning import learn as learn_gaussians
from xglmm.methods.cover.ridge import fit_ridge
from xglmm.methods.cover.simulation import simulate
from xglmm.spectra.endmembers import Spectra
from xglmm.spectra.pixels import sizes_of
from xglmm.spectra.variability import fill_gaps, gap_precision

_SIMULATED, _LABELLED = 32_000, 6_000
_SCENE_COPIES = 6_000
_COMPONENTS, _WHITENING, _WIDTH, _STEPS = 40, 0.2, 128, 1500
# Those of the ensemble, before the scene has its say.
_WEIGHTS = 0.4, 0.4, 0.2
# A `CoverModel`'s. Simulated pixels are easier than real ones, hence the last.
_CALIBRATION = 1.0, 1.0, 0.003
# The variance's weight in the loss, and the least squared error that it is labelled.
_VARIANCE_WEIGHT, _LEAST_VARIANCE = np.float32(0.1), np.float32(1e-4)
# A spectrum has a shape of its own only above this share of the library's size.
_FAINT = 0.01


def learn(pixels: np.ndarray, spectra: Spectra, seed: int) -> CoverModel:
    """`pixels` are (N, L), from the scene."""
    random, count = np.random.default_rng(seed), len(spectra.members)
    gaussians = learn_gaussians(pixels, spectra, None, None)
    precision = gap_precision(pixels, spectra)
    scene = fill_gaps(pixels.astype(np.float32), precision)
    simulated, truth = simulate(spectra, fit_ridge(scene, spectra, random), _SIMULATED, random)

    labelled = np.vstack([simulated[-_LABELLED:], scene])
    targets = np.full((ESTIMATORS, count, _SIMULATED + len(scene)), np.nan, np.float32)
    targets[0, :, :_SIMULATED] = truth.T
    targets[1, :, -len(labelled) :] = gaussians.iterated_posterior(
        gaussians.project(labelled.T)
    ).abundances
    targets[2, :, -len(labelled) :] = fit_ridge(labelled, spectra, random).fractions.T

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
