"""Prediction by a trained cover model: a few matrix products for each pixel.

The network is distilled from an ensemble of three estimators. It gives the fractions of each, and
the variance of the first. The answer is their weighted mean, tempered, and their disagreement adds
to its variance.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xglmm.kernels.gaps import filled
from xglmm.kernels.network import Layers, activations, softmax

ESTIMATORS = 3
# Chosen on berlin, australia, muufl and earthlib_mix: the variance at an output of zero, and the
# power that evens out the fractions, since real pixels are more mixed than the estimators say.
USUAL_VARIANCE, _TEMPERING = np.float32(0.02), np.float32(0.9)
# A judgement: pixels that keep a layer in cache. At a power of two, their bands would collide.
_BATCH = 1040


class Estimate(NamedTuple):
    fractions: np.ndarray  # (R, N)
    variances: np.ndarray  # (R, N)
    # The last hidden layer. A correction is linear in it and in the fractions.
    hidden: np.ndarray


@dataclass(frozen=True)
class CoverModel:
    # (L, L): the inverse second moments of spectra like the scene's, for filling gaps.
    precision: np.ndarray
    # The network's inputs are `projection` times a spectrum at a root mean square of 1 with the
    # logarithm of that root mean square after it, less `centre`.
    projection: np.ndarray  # (K + 1, L + 1)
    centre: np.ndarray  # (K + 1, 1)
    # Added to a mean square, so that a black pixel has a shape.
    faint: np.ndarray
    first: np.ndarray
    second: np.ndarray
    third: np.ndarray
    # (ESTIMATORS,), summing to one.
    weights: np.ndarray
    # The weights of the network's variance and of the disagreement, and the least variance.
    calibration: np.ndarray
    # (R, features), learnt from reference data; with none, it has no column.
    correction: np.ndarray

    @property
    def layers(self) -> Layers:
        return [self.first, self.second, self.third]

    def inputs(self, pixels: np.ndarray) -> np.ndarray:
        """Of float32 (L, N) `pixels` with no gap."""
        size = np.sqrt(np.einsum("ln,ln->n", pixels, pixels) / len(pixels) + self.faint)
        shape = self.projection[:, :-1] @ pixels / size
        return shape + self.projection[:, -1:] * np.log(size) - self.centre

    def ensemble(self, pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each estimator's (R, N) fractions, the first's variances, and the last hidden layer."""
        *_, hidden, outputs = activations(self.layers, self.inputs(pixels))
        outputs = outputs.reshape(ESTIMATORS + 1, -1, pixels.shape[1])
        return softmax(outputs[:-1]), USUAL_VARIANCE * np.exp(outputs[-1].clip(max=4)), hidden

    def estimate(self, pixels: np.ndarray) -> Estimate:
        ensemble, own, hidden = self.ensemble(pixels)
        fractions = np.einsum("o,okn->kn", self.weights, ensemble)
        disagreement = np.einsum("o,okn->kn", self.weights, np.square(ensemble - fractions))
        variances = (
            self.calibration[0] * own + self.calibration[1] * disagreement + self.calibration[2]
        )
        fractions **= _TEMPERING
        fractions /= fractions.sum(axis=0)
        if self.correction.size:
            of_hidden, of_fractions = np.split(self.correction, [len(hidden)], axis=1)
            fractions += of_hidden @ hidden + of_fractions @ fractions
            np.maximum(fractions, 1e-9, out=fractions)
            fractions /= fractions.sum(axis=0)
        return Estimate(fractions, variances, hidden)

    def predict(self, cube: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The fractions of the pixels of (L, y, x), and their standard deviations."""
        pixels, count = cube.reshape(len(cube), -1), len(self.correction)
        fractions, deviations = (np.empty((count, pixels.shape[1]), np.float32) for _ in range(2))
        for first in range(0, pixels.shape[1], _BATCH):
            at = slice(first, first + _BATCH)
            whole, lacked = filled(pixels[:, at], self.precision)
            if lacked.min() == len(cube):
                fractions[:, at] = deviations[:, at] = 1 / count
                continue
            fractions[:, at], variances, _ = self.estimate(whole)
            if lacked.any():  # with no band left, any fractions are as likely
                variances += (lacked / len(cube)) ** 2 * (count - 1) / count**2
            np.sqrt(variances, out=deviations[:, at])
        return fractions.reshape(count, *cube.shape[1:]), deviations.reshape(count, *cube.shape[1:])
