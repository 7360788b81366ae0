"""How pixels scatter around the mixtures of some spectra: by noise, and by variability.

The covariance is θ₀D + Σₖ θₖ R ⊙ Kₖ. D holds each band's noise, R is the correlation matrix of the
pixels, and each Kₖ correlates a factor along wavelength, as in the GLMM. The sizes θ are found by
restricted maximum likelihood, which looks only at what the spectra cannot mix.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from xglmm.spectra.hysime import band_noise
from xglmm.spectra.pixels import Floats

_FIRST_VARIABILITY = 0.03
# Nothing is taken to fit better than 50 dB, where rounding and resampling would start to count.
_LEAST_NOISE = 10**-2.5
# Beyond this, what passes for variability is a material that the spectra lack.
_MOST_VARIABILITY = 0.06
# A band is wrong if it misfits by so many times the usual variance.
_WRONG_BAND = 9
_FEW_PIXELS = 50
_STEPS = 12


@dataclass(frozen=True, eq=False)
class Scatter:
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
        along = np.arange(bands) if wavelengths is None else wavelengths
        distance = np.abs(np.subtract.outer(along, along)) / (np.ptp(along) or 1)
        kernels = np.exp(-distance / 0.3), np.exp(-0.5 * (distance / 0.06) ** 2)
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
        seen = precision @ self.correlation @ precision
        expected = np.maximum(np.diag(precision), np.finfo(float).tiny)
        excess = np.diag(seen) / expected
        # The worst bands first, since they also pull the fit away from their neighbours.
        wrong = excess > max(_WRONG_BAND * max(float(np.median(excess)), 1), excess.max() / 4)
        errors = self.errors + np.where(wrong, _WRONG_BAND * excess / expected, 0)
        gains = np.tensordot(self.terms, seen).clip(0) / np.tensordot(self.terms, precision)
        sizes = (self.sizes * gains).clip(1e-8, [np.inf, *[_MOST_VARIABILITY**2] * 2])
        return replace(self, sizes=sizes, errors=errors)

    def whitener(self, caution: float = 1.0) -> Floats:
        """W, so that the scatter of Wr is white, with the variability taken `caution` times."""
        sizes = np.append(self.sizes[0], caution * self.sizes[1:])
        return np.linalg.inv(np.linalg.cholesky(self._covariance(sizes)))

    def _covariance(self, sizes: Floats) -> Floats:
        floor = _LEAST_NOISE**2 * np.diag(self.correlation).mean()
        return np.tensordot(sizes, self.terms, 1) + np.diag(floor + self.errors)
