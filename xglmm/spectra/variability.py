"""How a spectrum varies, and so what is expected in its gaps and around a mixture.

As in the GLMM, it varies by a factor that is correlated along wavelength: `broadly`, as with light,
the atmosphere and moisture, or `narrowly`, as with an absorption.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy.linalg

from xglmm.kernels.gaps import filled
from xglmm.spectra.endmembers import Spectra, band_positions
from xglmm.spectra.hysime import band_noise
from xglmm.spectra.pixels import Floats, sizes_of

# As shares of the range of wavelengths. Chosen on the simulated scenes and the real sets of the
# benchmarks.
_BROAD, _NARROW = 0.3, 0.06
# The variances, for a spectrum of size 1, of what no spectrum seen so far has shown: broad, and in
# each band. A judgement: 3% and 1%, the least that real spectra differ by.
_UNSEEN_BROAD, _UNSEEN_WHITE = 1e-3, 1e-4
# The rest are `Scatter`'s, and were chosen with the settings of selection and of archetypes.
_FIRST_VARIABILITY = 0.03
# Nothing is taken to fit better than 50 dB, where rounding and resampling would start to count.
_LEAST_NOISE = 10**-2.5
# Beyond this, what passes for variability is a material that the spectra lack.
_MOST_VARIABILITY = 0.06
# A band is wrong if it misfits by so many times the usual variance.
_WRONG_BAND = 9
_FEW_PIXELS, _STEPS = 50, 12


def broadly(positions: Floats, length: float = _BROAD) -> Floats:
    """The correlation, (L, L), of a factor that wanders along bands at these `positions`."""
    return np.exp(-abs(positions[:, None] - positions) / length)


def narrowly(positions: Floats, length: float = _NARROW) -> Floats:
    """The correlation of a factor that is smooth, and has bumps of this `length`."""
    return np.exp(-0.5 * (abs(positions[:, None] - positions) / length) ** 2)


def extended_basis(reference: Floats, moments: Floats, extra: int) -> Floats:
    """Orthonormal: the span of `reference`, and `extra` principal axes of `moments` outside it."""
    inside = scipy.linalg.orth(reference)
    outside = scipy.linalg.null_space(inside.T)
    axes = np.linalg.eigh(outside.T @ moments @ outside).eigenvectors
    return np.hstack([inside, outside @ axes[:, -extra:]])


def gap_precision(pixels: Floats, spectra: Spectra) -> Floats:
    """The inverse second moments of the normalised members and gap-free (N, L) pixels."""
    moments = _UNSEEN_BROAD * broadly(spectra.positions) + _UNSEEN_WHITE * np.eye(pixels.shape[1])
    for group in (np.hstack(spectra.members).T, pixels[~np.isnan(pixels).any(axis=1)]):
        if len(group):
            shapes = group / sizes_of(group)
            moments += shapes.T @ shapes / len(shapes)
    return np.linalg.inv(moments)


def fill_gaps(pixels: Floats, precision: Floats) -> Floats:
    """(N, L) pixels, with each gap at its expected value, given the pixel's other bands."""
    return filled(pixels.T, precision)[0].T


@dataclass(frozen=True, eq=False)
class Scatter:
    """How pixels scatter around the mixtures of some spectra: by noise, and by variability.

    The covariance is θ₀D + Σₖ θₖ R ⊙ Kₖ. D holds each band's noise, R is the correlation matrix of
    the pixels, and the Kₖ are the two above. The sizes θ are found by restricted maximum
    likelihood, which looks only at what the spectra cannot mix.
    """

    correlation: Floats
    # (term, band, band), the noise first.
    terms: Floats
    sizes: Floats
    # The variance added at bands where cube and library disagree, as in water vapour's.
    errors: Floats

    @classmethod
    def guess(cls, pixels: Floats, wavelengths: Floats | None) -> Self:
        """For (pixel, band) spectra without gaps."""
        count, bands = pixels.shape
        correlation = pixels.T @ pixels / count
        along = band_positions(wavelengths, bands)
        kernels = broadly(along), narrowly(along)
        signal = correlation
        if count < _FEW_PIXELS:  # their own noise would pass for a way in which they vary
            blur = kernels[1] / kernels[1].sum(axis=0)
            signal = blur.T @ correlation @ blur
        terms = [np.diag(band_noise(correlation, count) ** 2), *(signal * k for k in kernels)]
        sizes = np.array([1, _FIRST_VARIABILITY**2, _FIRST_VARIABILITY**2])
        return cls(correlation, np.array(terms), sizes, np.zeros(bands))

    def around(self, spectra: Floats) -> Self:
        """With the sizes that best explain what (band, endmember) spectra leave."""
        bands, count = spectra.shape
        if bands - count < 2 * len(self.sizes):
            return self
        fitted = self
        for _ in range(_STEPS):
            fitted = fitted._improved(spectra)
        return fitted

    def _improved(self, spectra: Floats) -> Self:
        precision = np.linalg.inv(self._covariance(self.sizes))
        mixable = precision @ spectra
        precision -= mixable @ np.linalg.pinv(spectra.T @ mixable) @ mixable.T
        observed = precision @ self.correlation @ precision
        expected = np.maximum(np.diag(precision), np.finfo(float).tiny)
        excess = np.diag(observed) / expected
        # The worst bands first, since they also pull the fit away from their neighbours.
        wrong = excess > max(_WRONG_BAND * max(float(np.median(excess)), 1), excess.max() / 4)
        errors = self.errors + np.where(wrong, _WRONG_BAND * excess / expected, 0)
        gains = np.tensordot(self.terms, observed).clip(0) / np.tensordot(self.terms, precision)
        sizes = (self.sizes * gains).clip(1e-8, [np.inf, *[_MOST_VARIABILITY**2] * 2])
        return replace(self, sizes=sizes, errors=errors)

    def whitener(self, inflation: float = 1.0) -> Floats:
        """W, so that the scatter of Wr is white, with the variability taken `inflation` times."""
        sizes = np.append(self.sizes[0], inflation * self.sizes[1:])
        return np.linalg.inv(np.linalg.cholesky(self._covariance(sizes)))

    def _covariance(self, sizes: Floats) -> Floats:
        floor = _LEAST_NOISE**2 * np.diag(self.correlation).mean()
        return np.tensordot(sizes, self.terms, 1) + np.diag(floor + self.errors)
