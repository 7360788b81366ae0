"""Whether a library accounts for a pixel, judged by a rigid fit. A flexible one fits anything.

The pixel r is fitted by Mc with c ≥ 0, weighted by how much spectra of the library's kinds are
expected to vary. What is left, for the pixel's brightness, is measured twice: with those weights,
which shows a foreign material, and plainly, which shows a library that is wrong throughout. Σc is
the pixel's brightness relative to the library.
"""

from dataclasses import dataclass
from enum import IntFlag
from typing import NamedTuple

import numpy as np

from xglmm.kernels._jit import as_rows, compiled
from xglmm.kernels.gaps import filled
from xglmm.kernels.lanes import SINGLES, empty_singles, load_singles, singles, store
from xglmm.kernels.quadratic import minimise, pack
from xglmm.kernels.sky import Sky

_BATCH_VALUES = 2**18  # a judgement: few enough to stay in cache


class Flag(IntFlag):
    """The bits of `quality`."""

    NO_DATA = 1
    MISSING_BANDS = 2
    TOO_DARK = 4
    TOO_BRIGHT = 8
    NOT_EXPLAINED = 16
    # Cloud is also too bright, and its shadow too dark.
    CLOUD = 32
    SHADOW = 64


# The flags under which the abundances cannot be trusted.
DOUBTFUL = int(Flag.TOO_DARK | Flag.TOO_BRIGHT | Flag.NOT_EXPLAINED)
# Those under which the ground was not seen.
OVERCAST = int(Flag.CLOUD | Flag.SHADOW)


class RigidFit(NamedTuple):
    amounts: np.ndarray  # c, (R, N)
    distances: np.ndarray  # weighted and plain, (2, N)
    lacked: np.ndarray  # the number of missing bands
    pixels: np.ndarray  # with those filled in, (L, N)


@dataclass(frozen=True)
class Screen:
    # (L, L): the inverse second moments of spectra like the scene's, for filling gaps.
    precision: np.ndarray
    # (K, L): orthonormal directions, which span the endmembers and the ways in which they vary.
    basis: np.ndarray
    # (2, K + 1): one over the variance along each, and along any other direction. Then the same
    # with all variances made equal, for the plain distance.
    weights: np.ndarray
    # (K, R): the endmembers along them.
    endmembers: np.ndarray
    # The mean square of a pixel below which noise, and not variation, makes the distance.
    faint: np.ndarray
    # (2, 1): the distances at which novelty is 1.
    reach: np.ndarray
    # (2, R): a pixel is too dark if the first row times c is under 1, and too bright if the second
    # row times c is over 1.
    light: np.ndarray
    # How far the fit's fractions typically were from their mean, in the pixels that it learnt from.
    spread: np.ndarray
    # None if the bands cannot show cloud, and in the stored models that lack it.
    sky: Sky | None = None

    def judge(self, cube: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The novelty and the quality of each pixel of (L, ...)."""
        pixels = cube.reshape(len(cube), -1)
        novelty = np.empty(pixels.shape[1], np.float32)
        quality = np.empty(pixels.shape[1], np.uint8)
        size = max(1024, _BATCH_VALUES // len(cube))
        for first in range(0, len(novelty), size):
            at = slice(first, first + size)
            novelty[at], quality[at] = self.verdict(self.fit(pixels[:, at]))
        return novelty.reshape(cube.shape[1:]), quality.reshape(cube.shape[1:])

    def verdict(self, fit: RigidFit) -> tuple[np.ndarray, np.ndarray]:
        novelty = np.max(fit.distances / self.reach, axis=0).astype(np.float32)
        most, least = self.light @ fit.amounts
        flags = (
            (fit.lacked > 0) * np.uint8(Flag.MISSING_BANDS)
            | (most < 1) * np.uint8(Flag.TOO_DARK)
            | (least > 1) * np.uint8(Flag.TOO_BRIGHT)
            | (novelty > 1) * np.uint8(Flag.NOT_EXPLAINED)
        )
        if self.sky:
            colours = self.sky.colours(fit.pixels)
            is_cloud = self.sky.is_cloud(colours, fit.amounts)
            is_shadow = self.sky.is_shadow(colours, fit.amounts)
            flags |= is_cloud * np.uint8(Flag.CLOUD | Flag.TOO_BRIGHT)
            flags |= is_shadow * np.uint8(Flag.SHADOW | Flag.TOO_DARK)
        empty = fit.lacked == len(fit.pixels)
        flags[empty], novelty[empty] = Flag.NO_DATA, np.nan
        return novelty, flags

    def fit(self, pixels: np.ndarray) -> RigidFit:
        """Of float32 `pixels`, (L, N)."""
        pixels, lacked = filled(as_rows(pixels, np.float32), self.precision)
        along = self.basis.astype(np.float32) @ pixels
        weighted = self.endmembers.T * self.weights[0, :-1]
        gram, linear = weighted @ self.endmembers, weighted.astype(np.float32) @ along
        # Without it, a little misfit could be blamed on a huge amount of a dark endmember.
        ridge = 1e-6 * np.trace(gram) / len(gram)
        amounts = minimise(pack(gram), linear, None, ridge=ridge, sum_to_one=False)
        distances = np.empty((2, pixels.shape[1]), np.float32)
        _measure(
            pixels,
            along,
            as_rows(amounts, np.float32),
            as_rows(self.basis.T @ self.endmembers, np.float32),
            as_rows(self.endmembers, np.float32),
            as_rows(self.weights, np.float32),
            len(pixels) * float(self.faint),
            distances,
        )
        return RigidFit(amounts, distances, lacked, pixels)


@compiled
def _measure(
    pixels: np.ndarray,
    along: np.ndarray,
    amounts: np.ndarray,
    spectra: np.ndarray,
    endmembers: np.ndarray,
    weights: np.ndarray,
    faint: float,
    distances: np.ndarray,
) -> None:
    """`along` and `endmembers` are the `pixels` and the `spectra`, in the basis."""
    size, count = endmembers.shape
    amount = empty_singles(count)
    for first in range(0, along.shape[1], SINGLES):
        for k in range(count):
            amount[k] = load_singles(amounts, k, first)
        whole = outside = weighted = plain = singles(0)
        # What lies outside the basis is the misfit less its part inside. The pixel less its part
        # inside would be the same, but so small a difference is lost in float32's rounding.
        for band in range(len(pixels)):
            left = load_singles(pixels, band, first)
            whole += left * left
            for k in range(count):
                left -= spectra[band, k] * amount[k]
            outside += left * left
        for i in range(size):
            left = load_singles(along, i, first)
            for k in range(count):
                left -= endmembers[i, k] * amount[k]
            outside -= left * left
            weighted += weights[0, i] * (left * left)
            plain += weights[1, i] * (left * left)
        scale = 1 / (whole + faint)
        for row, squares in enumerate((weighted, plain)):
            total = squares + weights[row, size] * max(outside, 0)
            store(distances, row, first, np.sqrt(total * scale))
