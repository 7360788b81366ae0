"""The principal subspace of spectra that may have gaps."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from xglmm.spectra.hysime import hysime
from xglmm.spectra.pixels import Flags, Floats, Indices, brightness

ROUNDING = 1e-6  # differences below this share of the signal are float32's, not the scene's

_FILL_ROUNDS = 30
_SOLVE_VALUES = 2**19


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
        filled = values.astype(float)
        basis, rank = self.basis, self.rank
        floor = ROUNDING**2 * self.powers.mean()
        noise = self.powers[rank:].sum() / max(1, len(basis) - rank) + floor
        prior = np.diag(noise / (self.powers[:rank] + floor))
        for rows, present, gram in _incomplete(values, basis):
            known = np.where(present, filled[rows], 0)
            weights = np.linalg.solve(gram + prior, (known @ basis)[..., None])[..., 0]
            filled[rows] = np.where(present, known, weights @ basis.T)
        return filled

    def noise_gain(self, values: Floats, rank: int) -> Floats:
        """By how much, at worst, a pixel's gaps magnify its noise on the first `rank` axes."""
        gains = np.ones(len(values))
        for rows, _, gram in _incomplete(values, self.axes[:, :rank]):
            gains[rows] = np.maximum(np.linalg.eigvalsh(gram)[:, 0], ROUNDING) ** -0.5
        return gains


def _incomplete(values: Floats, basis: Floats) -> Iterator[tuple[Indices, Flags, Floats]]:
    """Batches of pixels with gaps: their rows, their bands, and the Gram matrix on those."""
    present = ~np.isnan(values)
    incomplete = np.flatnonzero(~present.all(axis=1))
    bands, rank = basis.shape
    step = max(1, _SOLVE_VALUES // (rank * bands))
    for start in range(0, len(incomplete), step):
        rows = incomplete[start : start + step]
        yield rows, present[rows], (present[rows, None, :] * basis.T) @ basis


def fit(values: Floats, least_rank: int = 1, rounds: int = _FILL_ROUNDS) -> Subspace:
    """The subspace of (pixel, band) spectra, of HySime's rank or `least_rank` if that is more.

    Gaps are filled from the subspace and the subspace is fitted again, until neither moves.
    """
    level = brightness(values)
    # No pixel weighs more than an ordinarily bright one.
    cap = np.quantile(level, 0.9)
    values = values * (cap / np.maximum(level, cap)).astype(values.dtype)[:, None]
    gaps = np.isnan(values)
    filled = _fill_with_mean_shape(values)
    for _ in range(rounds):
        correlation = filled.T @ filled / len(filled)
        subspace = Subspace.of(correlation, max(least_rank, hysime(correlation, len(filled))))
        if not gaps.any():
            break
        before = filled[gaps]
        filled = subspace.fill(values)
        settled = ROUNDING * cap + 0.1 * np.sqrt(np.median(subspace.powers))
        if np.abs(filled[gaps] - before).max() < settled:
            break
    return subspace


def _fill_with_mean_shape(values: Floats) -> Floats:
    present = ~np.isnan(values)
    filled = np.where(present, values, 0).astype(float)
    if present.all():
        return filled
    seen = np.flatnonzero(present.any(axis=0))
    means = filled.sum(axis=0)[seen] / present.sum(axis=0)[seen]
    shape = np.interp(np.arange(values.shape[1]), seen, means)
    sizes = filled @ shape / np.maximum(present @ shape**2, np.finfo(float).tiny)
    np.copyto(filled, sizes[:, None] * shape, where=~present)
    return filled
