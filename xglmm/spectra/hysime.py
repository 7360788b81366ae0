"""HySime (Bioucas-Dias and Nascimento, 2008): how many dimensions hold more signal than noise.

With R the correlation matrix of the bands, regressing each band on all the others leaves the
residuals W = diag(R⁻¹)⁻¹ R⁻¹ Y, which stand for the noise. An eigenvector e of the correlation of
Y − W lowers the mean squared error of a projection if eᵀRe > 2 eᵀRₙe, where Rₙ holds the noise
variances. All of it follows from R, so the pixels are not needed.
"""

import numpy as np

from xglmm.spectra.pixels import Floats, evenly

# Judgements, of faint materials that are missed against noise that is counted.
_RIDGE = 1e-10  # of the mean power; the R of noise-free data is singular
_LEAST_NOISE = 1e-5  # of the mean power: what lies 50 dB down is never counted
_PIXELS_PER_BAND = 3  # with fewer, the regression fits the noise itself
_NOISY_BAND = 4  # times the median band's deviation


def hysime(correlation: Floats, pixels: int) -> int:
    """The dimension of the signal, at least 1, from the correlation matrix of so many pixels."""
    bands = min(len(correlation), pixels // _PIXELS_PER_BAND)
    if bands < 2:
        return 1
    spread = evenly(len(correlation), bands)
    correlation = correlation[np.ix_(spread, spread)]
    if not correlation.any():
        return 1
    to_noise, noise = _regress(correlation, pixels)
    to_signal = np.eye(bands) - to_noise
    directions = np.linalg.eigh(to_signal @ correlation @ to_signal.T).eigenvectors

    # In a small sample, noise alone passes the factor 2: it reaches the Marchenko-Pastur edge.
    factor = max(2, 1.15 * (1 + np.sqrt(bands / pixels)) ** 2)
    noise_along = noise @ directions**2
    return max(1, int((_quadratic(directions, correlation) > factor * noise_along).sum()))


def band_weights(correlation: Floats, pixels: int) -> Floats:
    """1 for most bands, and less for those whose noise would swamp the signal of the rest."""
    noise = band_noise(correlation, pixels)
    return np.minimum(1, _NOISY_BAND * np.median(noise) / noise)


def band_noise(correlation: Floats, pixels: int) -> Floats:
    """The deviation of each band's noise; with too few pixels to tell, 1% of the signal."""
    if pixels < 1.5 * len(correlation):
        return np.full(len(correlation), 0.01 * np.sqrt(np.diag(correlation).mean()))
    return np.sqrt(_regress(correlation, pixels)[1])


def _regress(correlation: Floats, pixels: int) -> tuple[Floats, Floats]:
    """The matrix that takes a pixel to its noise, and the noise variance of each band."""
    bands = len(correlation)
    power = np.trace(correlation) / bands
    precision = np.linalg.inv(correlation + _RIDGE * power * np.eye(bands))
    to_noise = precision / np.diag(precision)[:, None]
    variances = _quadratic(to_noise.T, correlation) * pixels / (pixels - bands + 1)
    return to_noise, variances + _LEAST_NOISE * power


def _quadratic(columns: Floats, matrix: Floats) -> Floats:
    return (columns * (matrix @ columns)).sum(axis=0)
