"""The Bayesian model of a pixel, and what it says of each pixel of a tile.

    r = Σₖ αₖ(s·m⁰ₖ + δₖ) + e,    s ~ N(1, b),    δₖ/σ ~ N(0, QSₖQᵀ),    e/σ ~ N(0, I)

Tiles are (L, y, x) and (R, y, x), as everywhere else.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from xglmm.kernels import misfit
from xglmm.kernels.bayes.covariance import Projected, normal_equations, project, solve
from xglmm.kernels.bayes.posterior import Posterior, infer, variances_on_simplex
from xglmm.kernels.quadratic import pack, packed_size
from xglmm.kernels.team import Team

_ROUNDS = 3  # chosen on HySU and on simulated scenes
_BATCH_VALUES = 2**18  # a judgement: few enough to stay in cache
PERCENTILES = (5, 25, 50, 75, 95)


@dataclass(frozen=True)
class PixelModel:
    reference: np.ndarray  # M₀, (L, R)
    noise: np.ndarray  # σ, (L,)
    basis: np.ndarray  # Q, (L, D): orthonormal, and it spans M₀/σ
    shapes: np.ndarray  # the Sₖ, (R, D, D)
    brightness: float  # b
    absence: float  # the prior probability that an abundance is zero

    @property
    def endmembers(self) -> np.ndarray:
        """(D, R)."""
        return self.basis.T @ (self.reference / self.noise[:, None])

    @property
    def variability(self) -> np.ndarray:
        """Each endmember's RMS variation over its RMS; for shade, over that of the others."""
        to_bands, energy = self.to_bands, np.sum(self.reference**2, axis=0)
        variance = np.tensordot(self.shapes, to_bands.T @ to_bands)
        return np.sqrt(variance / np.where(energy > 0, energy, energy.mean()))

    def project(self, pixels: np.ndarray) -> Projected:
        """Of (L, N)."""
        return project(pixels, self.basis, self.noise)

    def posterior(self, pixels: Projected, mean_squares: np.ndarray) -> Posterior:
        """The posterior with the covariance held at this E[α²]."""
        sums = normal_equations(self.shapes, mean_squares, self.endmembers, pixels)
        return infer(sums, self.brightness, self.absence)

    def iterated_posterior(self, pixels: Projected) -> Posterior:
        """By a fixed-point iteration, since the covariance depends on α and α on the covariance."""
        posterior = self._initial_posterior(pixels)
        for _ in range(_ROUNDS - 1):
            posterior = self.posterior(pixels, posterior.mean_squares)
        return posterior

    def quadratics(self, cube: np.ndarray, threads: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """Each pixel's abundances without neighbours, and the A step's float64 sums at them."""
        count = len(self.shapes)
        abundances = np.full((count, *cube.shape[1:]), 1 / count, np.float32)
        sums = np.zeros((packed_size(count) + count, *cube.shape[1:]))

        def of_span(start: int, stop: int) -> None:
            values, *found = (_flat(tile)[:, start:stop] for tile in (cube, abundances, sums))
            for at, pixels in self._batches(values[:, None]):
                posterior = self.iterated_posterior(self.project(pixels))
                found[0][at], found[1][at] = posterior.abundances, posterior.on_simplex

        with Team.of(threads) as team:
            team.over(cube[0].size, of_span)
        return abundances, sums

    def uncertainty(
        self, sums: np.ndarray, abundances: np.ndarray, pooling: float, threads: int = 1
    ) -> np.ndarray:
        """The standard deviation of each abundance. `pooling` is the precision from neighbours."""
        count, deviations = len(abundances), np.empty(abundances.shape, np.float32)
        pooled = pack((pooling + 1e-9) * np.eye(count))[:, None]
        grams, alphas = _flat(sums)[:-count], _flat(abundances)

        def of_run(at: slice) -> None:
            alpha, squares = alphas[:, at], alphas[:, at] ** 2
            # The data hardly tell shared brightness from an endmember's own, so allow for either.
            own = np.maximum(squares * (1 - 2 * alpha + squares.sum(axis=0)), 0)
            variances = variances_on_simplex(grams[:, at] + pooled) + self.brightness * own
            _flat(deviations)[:, at] = np.sqrt(variances)

        with Team.of(threads) as team:
            team.each(of_run, _runs(alphas.shape[1], len(sums)))
        return deviations

    def local_endmembers(self, cube: np.ndarray, abundances: np.ndarray) -> np.ndarray:
        """The posterior means of s·m⁰ₖ + δₖ, given the abundances: (L, R, y, x)."""
        local, alphas = np.zeros((len(cube), *abundances.shape), np.float32), _flat(abundances)
        for at, pixels in self._batches(cube):
            s, own = self._conditional_means(pixels, alphas[at])
            along_basis = s * self.endmembers.T[..., None] + alphas[at][:, None] * own
            _flat(local)[at] = np.tensordot(self.to_bands, along_basis, (1, 1))
        return local

    def departures(self, cube: np.ndarray, abundances: np.ndarray) -> np.ndarray:
        """The planes of s, and then of the z with which δₖ/σ = αₖQSₖz: (1 + D, y, x)."""
        found = np.zeros((1 + self.basis.shape[1], *cube.shape[1:]), np.float32)
        found[0] = 1
        for at, pixels in self._batches(cube):
            _flat(found)[at] = np.vstack(self._departures(pixels, _flat(abundances)[at]))
        return found

    def percentiles(self, pixels: np.ndarray, abundances: np.ndarray) -> np.ndarray:
        """Of the local endmembers in (L, N) pixels, weighted by their (R, N) abundances.

        They are (L, R, percentile).
        """
        local = self.local_endmembers(pixels[:, None], abundances[:, None])[:, :, 0]
        weights = np.broadcast_to(abundances.clip(min=1e-9), local.shape)
        found = np.percentile(local, PERCENTILES, axis=-1, weights=weights, method="inverted_cdf")
        return np.moveaxis(found, 0, -1).astype(float)

    def scaling(self, cube: np.ndarray, abundances: np.ndarray) -> np.ndarray:
        """The posterior mean of Ψ, which is 1 where the reference is 0."""
        scaling, dark = self.local_endmembers(cube, abundances), self.reference == 0
        scaling /= np.where(dark, 1, self.reference)[..., None, None]
        scaling[dark] = 1
        return scaling

    def reconstruction(self, cube: np.ndarray, abundances: np.ndarray) -> np.ndarray:
        mixed, alphas = np.zeros(cube.shape, np.float32), _flat(abundances)
        for at, pixels in self._batches(cube):
            _flat(mixed)[at] = self._mixture(pixels, alphas[at])
        return mixed

    def errors(self, cube: np.ndarray, abundances: np.ndarray) -> np.ndarray:
        """`misfit.errors` of the reconstruction, which is never held whole."""
        errors, alphas = np.full((3, *cube.shape[1:]), np.nan, np.float32), _flat(abundances)
        for at, pixels in self._batches(cube):
            mixed = self._mixture(pixels, alphas[at])
            _flat(errors)[at] = misfit.errors(misfit.error_sums(pixels, mixed))
        return errors

    @property
    def to_bands(self) -> np.ndarray:
        return self.basis * self.noise[:, None]

    def _initial_posterior(self, pixels: Projected) -> Posterior:
        """With E[α²] the same for all endmembers. Pixels without gaps share a covariance."""
        count, (size, number) = len(self.shapes), pixels.values.shape
        if pixels.root is not None:
            return self.posterior(pixels, np.full((count, number), 1 / count))
        solved = np.linalg.solve(np.eye(size) + self.shapes.mean(axis=0), self.endmembers).T
        sums = np.empty((packed_size(count) + count, number))
        sums[:-count] = pack(solved @ self.endmembers)[:, None]
        sums[-count:] = solved @ pixels.values
        return infer(sums, self.brightness, self.absence)

    def _conditional_means(
        self, pixels: np.ndarray, alpha: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The means of s, (N,), and of each δₖ/αₖ along the basis, (R, D, N)."""
        s, z = self._departures(pixels, alpha)
        return s, self.shapes @ z

    def _departures(self, pixels: np.ndarray, alpha: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        alpha, endmembers = alpha.astype(float), self.endmembers
        solved = solve(self.shapes, alpha**2, endmembers, alpha[None], self.project(pixels))
        sums = np.einsum("jkn,kn->jn", endmembers.T @ solved, alpha) + 1 / self.brightness
        s = sums[1] / sums[0]
        return s, solved[1] - s * solved[0]

    def _mixture(self, pixels: np.ndarray, alpha: np.ndarray) -> np.ndarray:
        s, own = self._conditional_means(pixels, alpha)
        along_basis = self.endmembers @ (s * alpha)
        along_basis += np.einsum("kn,kdn->dn", np.square(alpha, dtype=float), own)
        return self.to_bands.astype(np.float32) @ along_basis.astype(np.float32)

    def _batches(self, cube: np.ndarray) -> Iterator[tuple[Any, np.ndarray]]:
        """The flat places and the values of the pixels with data. Those with gaps come apart."""
        pixels = _flat(cube)
        lacked = np.zeros(pixels.shape[1], np.uint16)
        for plane in pixels:
            lacked += np.isnan(plane)
        width = max(len(cube), self.basis.shape[1] * len(self.shapes))
        for chosen, values in (
            (lacked == 0, width),
            ((lacked > 0) & (lacked < len(cube)), max(width, self.shapes[0].size // 2)),
        ):
            places = np.flatnonzero(chosen)
            for run in _runs(len(places), values):
                at = places[run]
                if at[-1] - at[0] < len(at):  # side by side, so nothing is copied
                    yield (..., slice(at[0], at[-1] + 1)), pixels[:, at[0] : at[-1] + 1]
                else:
                    yield (..., at), pixels.take(at, axis=1)


def _flat(tile: np.ndarray) -> np.ndarray:
    return tile.reshape(*tile.shape[:-2], -1)


def _runs(pixels: int, values: int) -> Iterator[slice]:
    """Batches of pixels that have so many `values` each."""
    size = max(256, _BATCH_VALUES // values)
    return (slice(first, first + size) for first in range(0, pixels, size))
