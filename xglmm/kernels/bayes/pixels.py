"""The Bayesian model of a pixel, and what it says of each pixel of a tile.

    r = Σₖ αₖ(s·m⁰ₖ + δₖ) + e,    s ~ N(1, b),    δₖ/σ ~ N(0, QSₖQᵀ),    e/σ ~ N(0, I)

Tiles are (L, y, x) and (R, y, x), as everywhere else.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from xglmm.kernels.bayes.belief import Belief, infer, variances_on_simplex
from xglmm.kernels.bayes.covariance import Projected, project, solve
from xglmm.kernels.quadratic import pack, packed_size, unpack

# The covariance depends on α, and α on the covariance.
_ROUNDS = 3
_BATCH_VALUES = 2**21
PERCENTILES = (5, 25, 50, 75, 95)


@dataclass(frozen=True)
class PixelModel:
    reference: np.ndarray  # M₀, (L, R)
    noise: np.ndarray  # σ, (L,)
    basis: np.ndarray  # Q, (L, D): orthonormal, and it spans M₀/σ
    shapes: np.ndarray  # the Sₖ, (R, D, D)
    brightness: float  # b
    absence: float  # the prior probability that an abundance is zero

    @cached_property
    def endmembers(self) -> np.ndarray:
        """(D, R)."""
        return self.basis.T @ (self.reference / self.noise[:, None])

    def project(self, pixels: np.ndarray) -> Projected:
        return project(pixels / self.noise, self.basis)

    def believe(self, pixels: Projected, mean_squares: np.ndarray) -> tuple[Belief, np.ndarray]:
        """The posterior with the covariance held at this E[α²], and the `solve` behind it."""
        solved = solve(self.shapes, mean_squares, self.endmembers, pixels)
        sums = (solved.reshape(-1, len(self.endmembers)) @ self.endmembers).reshape(
            *solved.shape[:2], -1
        )
        return infer(sums[:, :-1], sums[:, -1], self.brightness, self.absence), solved

    def settle(self, pixels: Projected) -> Belief:
        count = len(self.shapes)
        belief, _ = self.believe(pixels, np.full((len(pixels.values), count), 1 / count))
        for _ in range(_ROUNDS - 1):
            belief = self.believe(pixels, belief.mean_squares)[0]
        return belief

    def weigh(self, cube: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each pixel's own abundances, and the A step's sums there, in float64."""
        count = len(self.shapes)
        abundances = np.full((count, *cube.shape[1:]), 1 / count, np.float32)
        sums = np.zeros((packed_size(count) + count, *cube.shape[1:]))
        for at, pixels in self._batches(cube):
            belief = self.settle(pixels)
            gram, descent = belief.on_simplex()
            abundances[at] = belief.abundances.T
            sums[at] = np.concatenate([pack(gram.T), descent.T])
        return abundances, sums

    def uncertainty(self, sums: np.ndarray, abundances: np.ndarray, pooling: float) -> np.ndarray:
        """The standard deviation of each abundance. `pooling` is the precision from neighbours."""
        count, deviations = len(abundances), np.empty(abundances.shape, np.float32)
        for y in range(abundances.shape[1]):
            gram, alpha = unpack(sums[:-count, y]).T, abundances[:, y].T.astype(float)
            variance = variances_on_simplex(gram + (pooling + 1e-9) * np.eye(count))
            # The data hardly tell shared brightness from an endmember's own, so allow for either.
            own = alpha**2 * (1 - 2 * alpha + np.vecdot(alpha, alpha)[:, None])
            deviations[:, y] = np.sqrt(variance + self.brightness * own.clip(min=0)).T
        return deviations

    def local_endmembers(self, cube: np.ndarray, abundances: np.ndarray) -> np.ndarray:
        """The posterior means of s·m⁰ₖ + δₖ, given the abundances: (L, R, y, x)."""
        local = np.zeros((len(cube), *abundances.shape), np.float32)
        for at, pixels in self._batches(cube):
            spectra = self._spectra(self._local(pixels, abundances[at].T.astype(float)))
            local[at] = spectra.T
        return local

    def percentiles(self, pixels: np.ndarray, abundances: np.ndarray) -> np.ndarray:
        """Of the local endmembers in (N, L) pixels, weighted by their (N, R) abundances.

        They are (L, R, percentile).
        """
        local = self.local_endmembers(pixels.T[:, None], abundances.T[:, None])[:, :, 0]
        weights = np.broadcast_to(abundances.T.clip(min=1e-9), local.shape)
        found = np.percentile(local, PERCENTILES, axis=-1, weights=weights, method="inverted_cdf")
        return np.moveaxis(found, 0, -1).astype(float)

    def scaling(self, cube: np.ndarray, abundances: np.ndarray) -> np.ndarray:
        """The posterior mean of Ψ, which is 1 where the reference is 0."""
        scaling, dark = self.local_endmembers(cube, abundances), self.reference == 0
        scaling /= np.where(dark, 1, self.reference)[..., None, None]
        scaling[dark] = 1
        return scaling

    def reconstruction(self, cube: np.ndarray, abundances: np.ndarray) -> np.ndarray:
        mixed = np.zeros(cube.shape, np.float32)
        for at, pixels in self._batches(cube):
            alpha = abundances[at].T.astype(float)
            mixed[at] = self._spectra(np.einsum("nk,nkd->nd", alpha, self._local(pixels, alpha))).T
        return mixed

    def _local(self, pixels: Projected, alpha: np.ndarray) -> np.ndarray:
        """The local endmembers along the basis: (N, R, D)."""
        solved = solve(self.shapes, alpha**2, self.endmembers, pixels)
        of_mixture, of_pixel = np.einsum("nk,nkd->nd", alpha, solved[:, :-1]), solved[:, -1]
        mixture, prior = alpha @ self.endmembers.T, 1 / self.brightness
        s = (np.vecdot(mixture, of_pixel) + prior) / (np.vecdot(mixture, of_mixture) + prior)
        surprise = of_pixel - s[:, None] * of_mixture
        own = alpha[..., None] * np.tensordot(surprise, self.shapes, (1, 1))
        return s[:, None, None] * self.endmembers.T + own

    def _spectra(self, along_basis: np.ndarray) -> np.ndarray:
        return np.tensordot(along_basis, self.basis.T * self.noise, 1)

    def _batches(self, cube: np.ndarray) -> Iterator[tuple[Any, Projected]]:
        """The places and values of the pixels with data. The slow ones, with gaps, come last."""
        gaps = np.zeros(cube.shape[1:], int)
        for plane in cube:
            gaps += np.isnan(plane)
        size = max(1, _BATCH_VALUES // max(self.reference.size, self.shapes[0].size))
        for chosen in (gaps == 0, (gaps > 0) & (gaps < len(cube))):
            rows, columns = np.nonzero(chosen)
            for first in range(0, len(rows), size):
                at = ..., rows[first : first + size], columns[first : first + size]
                yield at, self.project(cube[at].T)
