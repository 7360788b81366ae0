"""The principal subspace of spectra that may have gaps."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from xglmm.spectra.hysime import hysime
from xglmm.spectra.pixels import Floats, dimmed
from xglmm.spectra.variability import fill_gaps

ROUNDING = 1e-6  # differences below this share of the signal are float32's, not the scene's
_FILL_ROUNDS = 30  # a judgement: a bound on the time, should the filled values not converge


@dataclass(frozen=True, eq=False)
class Subspace:
    """The eigenvectors (band, band) of a correlation matrix and their powers, strongest first.

    The first `rank` span the signal.
    """

    axes: Floats
    powers: Floats
    rank: int

    @classmethod
    def of(cls, correlation: Floats, rank: int) -> Self:
        powers, axes = np.linalg.eigh(correlation)
        axes *= np.where(axes.sum(axis=0) < 0, -1, 1)
        return cls(axes[:, ::-1].copy(), np.maximum(powers[::-1], 0), rank)

    @property
    def correlation(self) -> Floats:
        return self.axes * self.powers @ self.axes.T

    @property
    def basis(self) -> Floats:
        return self.axes[:, : self.rank]

    @property
    def white_noise(self) -> float:
        """The noise's deviation along a typical axis."""
        return self.spread_beyond((self.rank + len(self.powers)) // 2)

    def spread_beyond(self, rank: int) -> float:
        """The deviation along the strongest axis that the first `rank` leave out."""
        return float(np.sqrt(self.powers[rank])) if rank < len(self.powers) else 0.0

    def project(self, values: Floats) -> Floats:
        return values @ self.basis @ self.basis.T

    def fill(self, values: Floats) -> Floats:
        """A float64 copy with each gap at its expected value, given the pixel's other bands."""
        floor = ROUNDING**2 * self.powers.mean()
        noise = self.powers[self.rank :].sum() / max(1, len(self.axes) - self.rank) + floor
        signal = (self.powers + floor) * (np.arange(len(self.axes)) < self.rank)
        values = values.astype(float)
        if not np.isnan(values).any():
            return values
        return fill_gaps(values, self.axes * (noise / (signal + noise)) @ self.axes.T)

    def noise_gain(self, values: Floats, rank: int) -> Floats:
        """By how much, at worst, a pixel's gaps magnify its noise on the first `rank` axes."""
        basis, present = self.axes[:, :rank], ~np.isnan(values)
        gains, rows = np.ones(len(values)), np.flatnonzero(~present.all(axis=1))
        grams = np.tensordot(present[rows], basis[:, :, None] * basis[:, None], 1)
        gains[rows] = np.maximum(np.linalg.eigvalsh(grams)[:, 0], ROUNDING) ** -0.5
        return gains


def fit(values: Floats, least_rank: int = 1, rounds: int = _FILL_ROUNDS) -> Subspace:
    """The subspace of (pixel, band) spectra, of HySime's rank or `least_rank` if that is more.

    Gaps are filled from the subspace and the subspace is fitted again, until neither moves.
    """
    values, gaps = dimmed(values), np.isnan(values)
    filled = _of_mean_shape(values).fill(values) if gaps.any() else values.astype(float)
    for _ in range(rounds):
        correlation = filled.T @ filled / len(filled)
        subspace = Subspace.of(correlation, max(least_rank, hysime(correlation, len(filled))))
        if not gaps.any():
            break
        before = filled[gaps]
        filled = subspace.fill(values)
        noise = np.sqrt(np.median(subspace.powers))
        tolerance = ROUNDING * np.sqrt(subspace.powers.mean()) + 0.1 * noise
        if np.abs(filled[gaps] - before).max() < tolerance:
            break
    return subspace


def _of_mean_shape(values: Floats) -> Subspace:
    counts = np.count_nonzero(~np.isnan(values), axis=0)
    seen = np.flatnonzero(counts)
    shape = np.interp(
        range(len(counts)), seen, np.nansum(values, axis=0, dtype=float)[seen] / counts[seen]
    )
    return Subspace.of(np.outer(shape, shape), 1)
