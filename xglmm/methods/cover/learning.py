"""Teach one network three opinions of a pixel, which err in different ways.

1. The truth of simulated pixels. It knows that a class is many materials, and trusts the library.
2. That of the Bayesian GLMM, which learns from the scene how each class varies, as one Gaussian.
3. That of the ridge over all members, which assumes least.

The last two are slow, so they label some simulated pixels and the scene's own, and are not kept.
"""

from dataclasses import replace

import numpy as np

from xglmm.kernels import network
from xglmm.kernels.cover import OPINIONS, USUAL_VARIANCE, CoverModel
from xglmm.methods.bayes.learning import learn as learn_gaussians
from xglmm.methods.cover.ridge import fit_ridge
from xglmm.methods.cover.simulation import simulate
from xglmm.spectra.endmembers import Spectra
from xglmm.spectra.pixels import sizes_of
from xglmm.spectra.variability import fill_gaps, gap_precision

_SIMULATED, _TAUGHT = 32_000, 6_000
_SCENE_COPIES = 6_000
_COMPONENTS, _WHITENING, _WIDTH, _STEPS = 40, 0.2, 128, 1500
# Those of the opinions, before the scene has its say.
_WEIGHTS = 0.4, 0.4, 0.2
# A `CoverModel`'s. Simulated pixels are easier than real ones, hence the last.
_CALIBRATION = 1.0, 1.0, 0.003
# The variance's weight in the loss, and the least squared error that it is taught.
_OF_VARIANCE, _LEAST_VARIANCE = np.float32(0.1), np.float32(1e-4)
# A spectrum has a shape of its own only above this share of the library's size.
_FAINT = 0.01


def learn(pixels: np.ndarray, spectra: Spectra, seed: int) -> CoverModel:
    """`pixels` are (N, L), from the scene."""
    random, count = np.random.default_rng(seed), len(spectra.members)
    gaussians = learn_gaussians(pixels, spectra, None, None)
    precision = gap_precision(pixels, spectra)
    scene = fill_gaps(pixels.astype(np.float32), precision)
    simulated, truth = simulate(spectra, fit_ridge(scene, spectra, random), _SIMULATED, random)

    taught = np.vstack([simulated[-_TAUGHT:], scene])
    targets = np.full((OPINIONS, count, _SIMULATED + len(scene)), np.nan, np.float32)
    targets[0, :, :_SIMULATED] = truth.T
    targets[1, :, -len(taught) :] = gaussians.settle(gaussians.project(taught.T)).abundances
    targets[2, :, -len(taught) :] = fit_ridge(taught, spectra, random).fractions.T

    projection, centre, faint = _features(simulated, spectra)
    layers = network.untrained([len(centre), _WIDTH, _WIDTH, (OPINIONS + 1) * count], random)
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
    network.train(layers, inputs, _slope(targets[..., examples]), _STEPS, random)
    return replace(model, weights=_by_consensus(model.opinions(scene.T)[0]))


def _by_consensus(opinions: np.ndarray) -> np.ndarray:
    """Weights for the opinions: one that strays from the others on this scene counts for less."""
    strays = np.mean((opinions - opinions.mean(axis=0)) ** 2, axis=(1, 2))
    weights = np.divide(_WEIGHTS, strays + _LEAST_VARIANCE)
    return (weights / weights.sum()).astype(np.float32)


def _slope(targets: np.ndarray) -> network.Slope:
    """Of each opinion's cross-entropy where it has a target, and of the first's log-likelihood."""
    known, targets = np.isfinite(targets[:, :1]).astype(np.float32), np.nan_to_num(targets)

    def slope(outputs: np.ndarray, batch: np.ndarray) -> np.ndarray:
        outputs = outputs.reshape(OPINIONS + 1, -1, len(batch))
        errors = (network.softmax(outputs[:-1]) - targets[..., batch]) * known[..., batch]
        surprise = (errors[0] ** 2 + _LEAST_VARIANCE) / USUAL_VARIANCE * np.exp(-outputs[-1])
        of_variance = _OF_VARIANCE * (1 - surprise.clip(max=10)) * known[0][:, batch]
        return np.vstack([*errors, of_variance])

    return slope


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
