"""Prediction by a trained cover model: a few matrix products for each pixel.

The network is distilled from an ensemble of three estimators. It gives the fractions of each, and
the variance of the first. The answer is their weighted mean, tempered, and their disagreement adds
to its variance.

Water is so dark that shade on land can pass for some of it. So only the first estimator, which has
seen shade, gives its share. It does so twice: for a pixel inland, where water seldom mixes with
land, and for one on a shore, where it often does. The pixel's neighbours say which it is.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import scipy.ndimage

from xglmm.kernels.gaps import filled
from xglmm.kernels.network import Layers, activations, softmax

ESTIMATORS = 3
# The variance at an output of zero. A judgement: near what the network learns.
USUAL_VARIANCE = np.float32(0.02)
# Chosen on berlin: a neighbour begins to count as water, or as land, at this share, and fully at
# this one.
_SHORE = 0.5, 0.8
# A judgement: pixels that keep a layer in cache. At a power of two, their bands would collide.
_BATCH = 1040


class Ensemble(NamedTuple):
    # Each estimator's fractions of the land, (ESTIMATORS, R, N), and the shares of water, (W, N).
    of_land: np.ndarray
    water: np.ndarray
    # The first estimator's, (R, N).
    variances: np.ndarray
    hidden: np.ndarray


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
    # The defaults of these two are for the stored models that lack them.
    # The power that evens out the land's fractions: real pixels are more mixed than estimators say.
    tempering: np.ndarray = field(default_factory=lambda: np.array(0.9, np.float32))
    # The classes that are water. With any, the network has a last block of outputs, for a shore.
    water: np.ndarray = field(default_factory=lambda: np.empty(0, int))

    @property
    def layers(self) -> Layers:
        return [self.first, self.second, self.third]

    def inputs(self, pixels: np.ndarray) -> np.ndarray:
        """Of float32 (L, N) `pixels` with no gap."""
        size = np.sqrt(np.einsum("ln,ln->n", pixels, pixels) / len(pixels) + self.faint)
        shape = self.projection[:, :-1] @ pixels / size
        return shape + self.projection[:, -1:] * np.log(size) - self.centre

    def ensemble(self, pixels: np.ndarray, shore: np.ndarray | None = None) -> Ensemble:
        """`shore` is how far each pixel is on one, from 0 to 1."""
        *_, hidden, outputs = activations(self.layers, self.inputs(pixels))
        outputs = outputs.reshape(-1, len(self.correction), pixels.shape[1])
        fractions = softmax(outputs[:ESTIMATORS])
        if shore is not None:
            fractions[0] += shore * (softmax(outputs[-1]) - fractions[0])
        water = fractions[0, self.water]
        if len(water):
            fractions += np.float32(1e-12)
            fractions[:, self.water] = 0
            fractions /= fractions.sum(axis=1, keepdims=True)
        variances = USUAL_VARIANCE * np.exp(outputs[ESTIMATORS].clip(max=4))
        return Ensemble(fractions, water, variances, hidden)

    def estimate(self, pixels: np.ndarray, shore: np.ndarray | None = None) -> Estimate:
        of_land, water, own, hidden = self.ensemble(pixels, shore)
        fractions = np.einsum("o,okn->kn", self.weights, of_land)
        disagreement = np.einsum("o,okn->kn", self.weights, np.square(of_land - fractions))
        fractions **= self.tempering
        fractions /= fractions.sum(axis=0)
        if len(water):
            land = np.maximum(1 - water.sum(axis=0), 0)
            fractions *= land
            fractions[self.water] = water
            disagreement *= land**2
        variances = (
            self.calibration[0] * own + self.calibration[1] * disagreement + self.calibration[2]
        )
        if self.correction.size:
            of_hidden, of_fractions = np.split(self.correction, [len(hidden)], axis=1)
            fractions += of_hidden @ hidden + of_fractions @ fractions
            np.maximum(fractions, 1e-9, out=fractions)
            fractions /= fractions.sum(axis=0)
        return Estimate(fractions, variances, hidden)

    def predict(self, cube: np.ndarray, shore: float = 0) -> tuple[np.ndarray, np.ndarray]:
        """The fractions of the pixels of (L, y, x), and their standard deviations.

        `shore` is the weight of the neighbours, from 0 to 1.
        """
        fractions, deviations = self._predict_in_batches(cube.reshape(len(cube), -1))
        if shore and len(self.water):
            water = fractions[self.water].sum(axis=0).reshape(cube.shape[1:])
            weights = shore * _on_shore(water, ~np.isnan(np.fmax.reduce(cube))).ravel()
            at = np.flatnonzero(weights)
            pixels = cube.reshape(len(cube), -1).take(at, axis=1)
            fractions[:, at], deviations[:, at] = self._predict_in_batches(pixels, weights[at])
        return fractions.reshape(-1, *cube.shape[1:]), deviations.reshape(-1, *cube.shape[1:])

    def _predict_in_batches(
        self, pixels: np.ndarray, shore: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        count = len(self.correction)
        fractions, deviations = (np.empty((count, pixels.shape[1]), np.float32) for _ in range(2))
        for first in range(0, pixels.shape[1], _BATCH):
            at = slice(first, first + _BATCH)
            whole, lacked = filled(pixels[:, at], self.precision)
            if lacked.min() == len(pixels):
                fractions[:, at] = deviations[:, at] = 1 / count
                continue
            estimate = self.estimate(whole, None if shore is None else shore[at])
            fractions[:, at], variances = estimate.fractions, estimate.variances
            if lacked.any():  # with no band left, any fractions are as likely
                variances += (lacked / len(pixels)) ** 2 * (count - 1) / count**2
            np.sqrt(variances, out=deviations[:, at])
        return fractions, deviations


def _on_shore(water: np.ndarray, known: np.ndarray) -> np.ndarray:
    """From 0 to 1: how far the 3 by 3 pixels around each hold both open water and land."""

    def any_near(shares: np.ndarray) -> np.ndarray:
        most = scipy.ndimage.maximum_filter(shares * known, 3, mode="nearest")
        return ((most - _SHORE[0]) / (_SHORE[1] - _SHORE[0])).clip(0, 1)

    return any_near(water) * any_near(1 - water) * known
