"""A pixel's posterior over c = s·α, its abundances times its brightness.

The likelihood is exp(hᵀc − ½cᵀGc). The prior has Σc ~ N(1, b), and each cₖ zero with probability π
and otherwise flat above zero. Expectation propagation (Minka, 2001) puts a Gaussian "site" in the
place of that last factor, chosen so that cₖ's mean and variance come out right.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import erfcx

from xglmm.kernels._jit import compiled, inlined
from xglmm.kernels.lanes import (
    WIDTH,
    Lanes,
    empty_lanes,
    everywhere,
    interpolant,
    load,
    polynomial,
    store,
    where,
)

# These were chosen on HySU and on simulated scenes.
_SWEEPS = 2
# Keeps the precision definite with a shade endmember, or with fewer bands than endmembers.
_RIDGE = 0.01
# The prior's density above zero: that of an abundance spread over about half its range.
_SLAB_DENSITY = 2.0
# A site shrinks a variance by no more than this, and never widens it.
_TIGHTEST = 1e-3
# Nor is it centred more deviations than this below zero. A wider one is a bare slope, down which
# the mean runs away when a later site loosens.
_LOWEST_SITE = 3
_DARKEST = 0.02  # the least brightness that c is divided by


# Mills' ratio Φ(−z)/φ(z), times z + 4, as a function of t = (z − 4)/(z + 4). It is good to 1e-11.
_MILLS = interpolant(
    lambda t: 8 / (1 - t) * math.sqrt(math.pi / 2) * erfcx(math.sqrt(8) * (1 + t) / (1 - t)), 16
)
_EXPONENTIAL = interpolant(np.exp, 9)


class Posterior(NamedTuple):
    """A Gaussian. Each part is (R, N), but the covariance, which is packed."""

    mean: np.ndarray
    covariance: np.ndarray
    absent: np.ndarray  # the probability that each cₖ is zero
    abundances: np.ndarray
    mean_squares: np.ndarray  # E[α²], with α = c/Σc taken to first order
    # Packed G and then the descent direction at `abundances`, with the brightness integrated out.
    on_simplex: np.ndarray


def infer(sums: np.ndarray, brightness: float, absence: float) -> Posterior:
    """From packed G and then h, (T + R, N). `brightness` is b, a variance, and `absence` is π."""
    count, pixels = (math.isqrt(9 + 8 * len(sums)) - 3) // 2, sums.shape[1]
    planes = count, len(sums) - count, count, count, count, len(sums)
    posterior = Posterior(*(np.empty((size, pixels)) for size in planes))
    _infer(sums, 1 / float(brightness), float(absence) / (1 - float(absence)), *posterior)
    return posterior


def variances_on_simplex(gram: np.ndarray) -> np.ndarray:
    """Of exp(−½αᵀGα) on the plane Σα = 1: (R, N) from packed G, (T, N), which is definite."""
    variances = np.empty((math.isqrt(2 * len(gram)), gram.shape[1]))
    _variances_on_simplex(np.require(gram, float, ["C", "W"]), variances)
    return variances


@compiled
def _infer(
    sums: np.ndarray,
    of_brightness: float,
    prior_odds: float,
    means: np.ndarray,
    covariances: np.ndarray,
    absent: np.ndarray,
    abundances: np.ndarray,
    mean_squares: np.ndarray,
    on_simplex: np.ndarray,
) -> None:
    count, packed = len(means), len(covariances)
    precision, covariance = empty_lanes(packed), empty_lanes(packed)
    linear, mean, column = empty_lanes(count), empty_lanes(count), empty_lanes(count)
    site_precision, site_linear, alpha = empty_lanes(count), empty_lanes(count), empty_lanes(count)
    for first in range(0, sums.shape[1], WIDTH):
        for t in range(packed):
            precision[t] = load(sums, t, first) + of_brightness
        for k in range(count):
            precision[_at(k, k)] += _RIDGE
            linear[k] = load(sums, packed + k, first) + (of_brightness + _RIDGE / count)
            site_precision[k] = site_linear[k] = everywhere(0)
        _invert(precision, covariance, column)
        _multiply(covariance, linear, mean)

        for turn in range(_SWEEPS * count):
            k = turn % count
            variance = covariance[_at(k, k)]
            tightness = 1 / variance
            # The cavity is cₖ's posterior without its site; z is its standardised mean.
            sharpness = np.sqrt(max(tightness - site_precision[k], 1e-6 * tightness))
            cavity = 1 / sharpness
            z = cavity * (mean[k] * tightness - site_linear[k])
            at_zero, centre, spread = _tilted(z, prior_odds * sharpness)
            store(absent, k, first, at_zero)
            narrowing = 1 / spread
            site_precision[k] = (narrowing - 1) * sharpness * sharpness
            site_linear[k] = (centre * narrowing - z) * sharpness
            shift = centre * cavity - mean[k]
            for i in range(count):
                column[i] = covariance[_at(i, k)] * tightness
                mean[i] += column[i] * shift
            _add_outer(covariance, column, spread * cavity * cavity - variance)

        total = everywhere(0)
        for k in range(count):
            precision[_at(k, k)] += site_precision[k]
            linear[k] += site_linear[k]
            total += max(mean[k], 1e-9)
            store(means, k, first, mean[k])
        for k in range(count):
            alpha[k] = max(mean[k], 1e-9) / total
            store(abundances, k, first, alpha[k])
        for t in range(packed):
            store(covariances, t, first, covariance[t])
        brightness = max(total, _DARKEST)

        of_total = _row_sums(covariance, column)
        for k in range(count):
            variance = covariance[_at(k, k)] + alpha[k] * (alpha[k] * of_total - 2 * column[k])
            spread = max(variance / (brightness * brightness), 0)
            store(mean_squares, k, first, alpha[k] * alpha[k] + spread)
        _integrate_brightness(precision, linear, alpha, brightness, column)
        for t in range(packed + count):
            store(on_simplex, t, first, precision[t] if t < packed else linear[t - packed])


@inlined
def _integrate_brightness(
    precision: np.ndarray, linear: np.ndarray, alpha: np.ndarray, s: Lanes, along: np.ndarray
) -> None:
    """In place: the precision of c becomes that of α, and `linear` the descent direction at α."""
    _multiply(precision, alpha, along)
    curvature = slope = everywhere(0)
    for k in range(len(alpha)):
        curvature += along[k] * alpha[k]
        slope += linear[k] * alpha[k]
    _add_outer(precision, along, -1 / curvature)
    least = everywhere(np.inf)
    for k in range(len(alpha)):
        linear[k] = s * (linear[k] - along[k] * (slope / curvature))
        least = min(least, precision[_at(k, k)])
    # That G is singular along α. (Σα − 1)² is zero on the simplex, and makes it definite.
    for t in range(len(precision)):
        precision[t] = s * s * (precision[t] + least) + 1


@inlined
def _tilted(z: Lanes, prior_odds: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """N(z, 1) times the prior: its mass at zero, its mean and its variance."""
    z = max(z, -30)
    hazard = _hazard(min(z, 10))
    odds = prior_odds * hazard * (1 / _SLAB_DENSITY)
    present = 1 / (1 + odds)
    absent = odds * present
    mean, variance = z + hazard, 1 - hazard * (z + hazard)  # of the part above zero
    mean, variance = present * mean, present * (variance + absent * mean * mean)
    widest = (mean + _LOWEST_SITE) / (max(z, mean) + _LOWEST_SITE)
    return absent, mean, min(max(variance, _TIGHTEST), widest)


@inlined
def _hazard(z: Lanes) -> Lanes:
    """φ(z)/Φ(z), for z up to 10."""
    scale = 1 / (abs(z) + 4)
    mills = scale * polynomial(_MILLS, 1 - 8 * scale)
    density = polynomial(_EXPONENTIAL, max(z, 0) * z * (-1 / 128))
    for _ in range(6):  # to the 64th power
        density *= density
    density *= 1 / math.sqrt(2 * math.pi)
    return where(z < 0, 1, density) / where(z < 0, mills, 1 - density * mills)


@compiled
def _variances_on_simplex(gram: np.ndarray, variances: np.ndarray) -> None:
    matrix, inverse, rows = (
        empty_lanes(len(gram)),
        empty_lanes(len(gram)),
        empty_lanes(len(variances)),
    )
    for first in range(0, gram.shape[1], WIDTH):
        for t in range(len(gram)):
            matrix[t] = load(gram, t, first)
        _invert(matrix, inverse, rows)
        total = _row_sums(inverse, rows)
        for k in range(len(rows)):
            store(variances, k, first, max(inverse[_at(k, k)] - rows[k] * rows[k] / total, 0))


@inlined
def _invert(matrix: np.ndarray, inverse: np.ndarray, column: np.ndarray) -> None:
    """By sweeping out each pivot in turn."""
    for t in range(len(matrix)):
        inverse[t] = -matrix[t]
    for k in range(len(column)):
        for i in range(len(column)):
            column[i] = inverse[_at(i, k)]
        pivot = -1 / column[k]
        _add_outer(inverse, column, pivot)
        for i in range(len(column)):
            inverse[_at(i, k)] = column[i] * pivot
        inverse[_at(k, k)] = pivot


@inlined
def _add_outer(matrix: np.ndarray, vector: np.ndarray, weight: Lanes) -> None:
    for i in range(len(vector)):
        weighted = weight * vector[i]
        for j in range(i + 1):
            matrix[_at(i, j)] += weighted * vector[j]


@inlined
def _multiply(matrix: np.ndarray, vector: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(vector)):
        total = everywhere(0)
        for j in range(len(vector)):
            total += matrix[_at(i, j)] * vector[j]
        out[i] = total


@inlined
def _row_sums(matrix: np.ndarray, out: np.ndarray) -> Lanes:
    """Returns the sum of them all."""
    total = everywhere(0)
    for i in range(len(out)):
        row = everywhere(0)
        for j in range(len(out)):
            row += matrix[_at(i, j)]
        out[i], total = row, total + row
    return total


@inlined
def _at(i: int, j: int) -> np.uint64:
    return np.uint64((max(i, j) * (max(i, j) + 1) >> 1) + min(i, j))
