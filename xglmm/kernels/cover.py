"""Prediction by a trained cover model: a few matrix products for each pixel.

The network is distilled from an ensemble of three estimators. It gives the fractions of each, and
the variance of the first. The answer is their weighted mean, tempered, and their disagreement adds
to its variance.

Water is so dark that shade on land can pass for some of it. So only the first estimator, which has
seen shade, gives its share. It does so twice: for a pixel inland, where water seldom mixes with
land, and for one on a shore, where it often does. The pixel's neighbours say which it is.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from xglmm.kernels._jit import as_rows, compiled, inlined
from xglmm.kernels.gaps import filled
from xglmm.kernels.lanes import SINGLES, empty_singles, exp, load_singles, log, singles, store

ESTIMATORS = 3
# The variance at an output of zero. A judgement: near what the network learns.
USUAL_VARIANCE = 0.02
# Chosen on berlin: a neighbour begins to count as water, or as land, at this share, and fully at
# this one.
_SHORE = 0.5, 0.8
_BATCH_VALUES = 2**17  # a judgement: few enough to stay in cache


class Estimate(NamedTuple):
    fractions: np.ndarray  # (R, N)
    variances: np.ndarray  # (R, N)
    # The last hidden layer. A correction is linear in it and in the fractions.
    hidden: np.ndarray
    # Each estimator's fractions of the land, (ESTIMATORS, R, N).
    of_land: np.ndarray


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

    def inputs(self, pixels: np.ndarray) -> np.ndarray:
        """Of float32 (L, N) `pixels` with no gap."""
        size = np.sqrt(np.einsum("ln,ln->n", pixels, pixels) / len(pixels) + self.faint)
        shape = self.projection[:, :-1] @ pixels / size
        return shape + self.projection[:, -1:] * np.log(size) - self.centre

    def estimate(
        self, pixels: np.ndarray, shore: np.ndarray | None = None, detailed: bool = True
    ) -> Estimate:
        """Of (L, N) `pixels` with no gap. `shore` is how far each is on one, from 0 to 1.

        Unless it is `detailed`, the last two parts are empty.
        """
        count, width, number = len(self.correction), len(self.second), pixels.shape[1]
        found = np.empty((2 * count + detailed * (width + ESTIMATORS * count), number), np.float32)
        is_water = np.zeros(count)
        is_water[self.water] = 1
        arrays = (
            pixels,
            np.empty((0, 0)) if shore is None else shore[None],
            np.hstack([self.projection, -self.centre]),
            self.first,
            self.second,
            self.third,
            self.correction,
        )
        inputs: list[Any] = [as_rows(each, np.float32) for each in arrays]
        inputs += [np.array(a, np.float32) for a in (self.weights, self.calibration, is_water)]
        inputs += [float(self.faint), float(self.tempering), found]
        _estimate(*inputs)
        *parts, of_land = np.split(found, np.cumsum([count, count, width]))
        return Estimate(parts[0], parts[1], parts[2], of_land.reshape(-1, count, number))

    def predict(self, cube: np.ndarray, shore: float = 0) -> tuple[np.ndarray, np.ndarray]:
        """The fractions of the pixels of (L, y, x), and their standard deviations.

        `shore` is the weight of the neighbours, from 0 to 1.
        """
        fractions, deviations = self._predict_in_batches(cube.reshape(len(cube), -1))
        water = fractions[self.water].sum(axis=0).reshape(cube.shape[1:])
        if shore and water.max(initial=0) > _SHORE[0]:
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
        size = max(1024, _BATCH_VALUES // len(pixels))
        for first in range(0, pixels.shape[1], size):
            at = slice(first, first + size)
            whole, lacked = filled(pixels[:, at], self.precision)
            if lacked.min() == len(pixels):
                fractions[:, at] = deviations[:, at] = 1 / count
                continue
            estimate = self.estimate(whole, None if shore is None else shore[at], detailed=False)
            fractions[:, at], variances = estimate.fractions, estimate.variances
            if lacked.any():  # with no band left, any fractions are as likely
                variances += (lacked / len(pixels)) ** 2 * (count - 1) / count**2
            np.sqrt(variances, out=deviations[:, at])
        return fractions, deviations


def _on_shore(water: np.ndarray, known: np.ndarray) -> np.ndarray:
    """From 0 to 1: how far the 3 by 3 pixels around each hold both open water and land."""

    def any_near(shares: np.ndarray) -> np.ndarray:
        most = np.pad(shares * known, 1)
        most = np.maximum(np.maximum(most[:-2], most[2:]), most[1:-1])
        most = np.maximum(np.maximum(most[:, :-2], most[:, 2:]), most[:, 1:-1])
        return ((most - _SHORE[0]) / (_SHORE[1] - _SHORE[0])).clip(0, 1)

    return any_near(water) * any_near(1 - water) * known


@compiled
def _estimate(
    pixels: np.ndarray,
    shore: np.ndarray,
    projection: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    third: np.ndarray,
    correction: np.ndarray,
    weights: np.ndarray,
    calibration: np.ndarray,
    is_water: np.ndarray,
    faint: float,
    tempering: float,
    found: np.ndarray,
) -> None:
    """`found` gets the parts of an `Estimate`, one below the other, as far as it has rows."""
    bands, count, width = len(pixels), len(is_water), len(second)
    values = empty_singles(max(bands + 1, len(first), len(third)))
    hidden = empty_singles(max(len(projection), width + count))
    shares, variances = empty_singles(count), empty_singles(count)
    for at in range(0, pixels.shape[1], SINGLES):
        power = singles(0)
        for band in range(bands):
            values[band] = load_singles(pixels, band, at)
            power += values[band] * values[band]
        size = np.sqrt(power * (1 / bands) + faint)
        values[bands], inverse = log(size), 1 / size
        for band in range(bands):
            values[band] *= inverse
        _layer(projection, values, -np.inf, hidden)
        _layer(first, hidden, 0.0, values)
        _layer(second, values, 0.0, hidden)
        _layer(third, hidden, -np.inf, values)

        _softmax(values, 0, count)
        if len(shore) and len(third) > (ESTIMATORS + 1) * count:
            _softmax(values, len(third) - count, count)
            for k in range(count):
                values[k] += load_singles(shore, 0, at) * (
                    values[len(third) - count + k] - values[k]
                )
        _combine(values, weights, calibration, is_water, tempering, shares, variances)
        if correction.shape[1]:
            _correct(correction, hidden, width, shares)

        for k in range(count):
            store(found, k, at, shares[k])
            store(found, count + k, at, variances[k])
        for row in range(len(found) - 2 * count):
            store(found, 2 * count + row, at, hidden[row] if row < width else values[row - width])


@compiled
def _layer(weights: np.ndarray, inputs: np.ndarray, least: float, outputs: np.ndarray) -> None:
    """The last column of `weights` is the bias. Four outputs share each load of an input."""
    rows, last = len(weights), weights.shape[1] - 1
    for a in range(0, rows, 4):
        b, c, d = min(a + 1, rows - 1), min(a + 2, rows - 1), min(a + 3, rows - 1)
        p, q = singles(weights[a, last]), singles(weights[b, last])
        r, s = singles(weights[c, last]), singles(weights[d, last])
        for i in range(last):
            value = inputs[i]
            p += weights[a, i] * value
            q += weights[b, i] * value
            r += weights[c, i] * value
            s += weights[d, i] * value
        outputs[a], outputs[b] = max(p, least), max(q, least)
        outputs[c], outputs[d] = max(r, least), max(s, least)


@inlined
def _softmax(values: np.ndarray, first: int, count: int) -> None:
    most, total = values[first], singles(0)
    for k in range(first, first + count):
        most = max(values[k], most)
    for k in range(first, first + count):
        values[k] = exp(values[k] - most)
        total += values[k]
    inverse = 1 / total
    for k in range(first, first + count):
        values[k] *= inverse


@inlined
def _combine(
    values: np.ndarray,
    weights: np.ndarray,
    calibration: np.ndarray,
    is_water: np.ndarray,
    tempering: float,
    shares: np.ndarray,
    variances: np.ndarray,
) -> None:
    """From the network's outputs, the first block of which is fractions already, to the answer.

    `values` is left with each estimator's fractions of the land.
    """
    count, land = len(shares), singles(1)
    for k in range(count):
        shares[k] = is_water[k] * values[k]
        land -= shares[k]
    land = max(land, 0)
    for first in range(0, ESTIMATORS * count, count):
        if first:
            _softmax(values, first, count)
        total = singles(0)
        for k in range(count):
            values[first + k] = (1 - is_water[k]) * (values[first + k] + 1e-12)
            total += values[first + k]
        inverse = 1 / total
        for k in range(count):
            values[first + k] *= inverse

    total = singles(0)
    for k in range(count):
        mean = disagreement = singles(0)
        for one in range(ESTIMATORS):
            mean += weights[one] * values[one * count + k]
        for one in range(ESTIMATORS):
            step = land * (values[one * count + k] - mean)
            disagreement += weights[one] * step * step
        own = USUAL_VARIANCE * exp(min(values[ESTIMATORS * count + k], 4))
        variances[k] = calibration[0] * own + calibration[1] * disagreement + calibration[2]
        if not is_water[k]:
            shares[k] = exp(tempering * log(mean))
            total += shares[k]
    for k in range(count):
        if not is_water[k]:
            shares[k] *= land / total


@inlined
def _correct(correction: np.ndarray, hidden: np.ndarray, width: int, shares: np.ndarray) -> None:
    """`hidden` has room after its `width` for the fractions as they were."""
    total = singles(0)
    for k in range(len(shares)):
        hidden[width + k] = shares[k]
    for k in range(len(shares)):
        for i in range(width + len(shares)):
            shares[k] += correction[k, i] * hidden[i]
        shares[k] = max(shares[k], 1e-9)
        total += shares[k]
    for k in range(len(shares)):
        shares[k] /= total
