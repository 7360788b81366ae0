"""The spectra of a library that lie on a ground which it lacks, found by their absorptions.

The ground is taken to be the scene's mean spectrum, times and plus anything that is smooth along
wavelength. With that whitened away, what is left of a pixel is how its absorptions differ from the
usual ones. A spectrum is selected if the pixels vary along its own absorptions, and little else
varies with that. So what every pixel has alike is ground, as are errors of atmospheric correction.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xglmm.kernels.absorptions import depths
from xglmm.spectra.hysime import band_noise
from xglmm.spectra.pixels import Flags, Floats, Indices
from xglmm.spectra.variability import narrowly

# These were chosen on Cuprite, and on seeds 0 to 35 of benchmarks/mineral_scenes.py.
# The ground's relative deviation at each of some lengths, in nm.
_BENDS = {40: 0.02, 150: 0.1, 500: 0.3, np.inf: 1}
# A spectrum must add this much to the mean χ² of a pixel, beyond what chance does,
_LEAST_GAIN = 0.25
# and this share of its absorptions must be unlike those of the others.
_LEAST_NOVELTY = 0.5
# The least cosine between its absorptions and what varies with them, at two deviations of its
# fraction. The more of it is claimed, the closer the match must be.
_DEVIATIONS, _LIKENESSES = (0.02, 0.2), (0.75, 0.95)
# The depth of an absorption that can name a pure mineral.
_DIAGNOSTIC = 0.1
# From the range of a fraction: its deviation is this large only if pixels are all or none of it.
_MOST_DEVIATION = 0.45
# Judgements: the quantile at which pixels hold none of a spectrum, and where their noise is then;
_WITHOUT, _NOISE_QUANTILE = 0.05, 1.5
# the most spectra that are tried; the background's members, and their least share of ground.
_MOST_TRIED, _MEMBERS, _LEAST_GROUND = 20, 60, 0.5


class OnGround(NamedTuple):
    chosen: Indices
    # (chosen, pixel), and (band, member) spectra of the ground without them.
    amounts: Floats
    background: Floats


def on_ground(
    pixels: Floats, ordinary: Floats, denoised: Floats, spectra: Floats, wavelengths: Floats
) -> OnGround:
    """Select among (band, endmember) `spectra` for (pixel, band) `pixels`, in the same units.

    The ground and the noise are learnt from the `ordinary` pixels, and the background's members
    from the `denoised` ones, which come in random order.
    """
    mean = ordinary.mean(axis=0)
    noise = band_noise(ordinary.T @ ordinary / len(ordinary), len(ordinary))
    bends = sum(size**2 * narrowly(wavelengths, length) for length, size in _BENDS.items())
    ground = (np.outer(mean, mean) + np.mean(mean**2)) / 2 * bends
    whitener = np.linalg.inv(np.linalg.cholesky(ground + np.diag(noise**2)))
    white = (pixels - mean) @ whitener.T
    signal = white.T @ white / len(white) - (whitener * noise**2) @ whitener.T
    chance = 2 * np.sqrt(2 * np.log(2 * spectra.shape[1]) / len(white))
    found = _Variation(signal, whitener @ spectra).search(_LEAST_GAIN + chance)
    chosen = np.array(found, int)[has_absorptions(spectra[:, found], wavelengths)]

    # The mean holds some of each spectrum too: so much that the least that a pixel has is none.
    held, known = spectra[:, chosen], whitener @ spectra
    unmixing = np.linalg.pinv(known[:, chosen]) @ whitener
    offsets = unmixing @ (ordinary - mean).T / _light(ordinary, mean)
    # Noise and the ground pass for as much of these as of a typical spectrum that is not there.
    left = whitener @ (ordinary.T - held @ offsets)
    stray = np.median((known.T @ left).std(axis=1) / np.linalg.norm(known, axis=0).clip(min=1e-9))
    errors = stray * np.linalg.norm(np.linalg.pinv(known[:, chosen]), axis=1)
    in_mean = (-np.quantile(offsets, _WITHOUT, axis=1) - _NOISE_QUANTILE * errors).clip(min=0)

    def amounts_in(values: Floats) -> Floats:
        return unmixing @ (values - mean).T + np.outer(in_mean, _light(values, mean))

    amounts = amounts_in(denoised).clip(min=0)
    rest = 1 - amounts.sum(axis=0)
    kept = np.flatnonzero(rest >= min(_LEAST_GROUND, np.median(rest)))[:_MEMBERS]
    background = (denoised.T - held @ amounts)[:, kept] / rest[kept].clip(min=_LEAST_GROUND)
    return OnGround(chosen, amounts_in(pixels), background.clip(min=0))


def has_absorptions(spectra: Floats, wavelengths: Floats) -> Flags:
    """Which of (band, endmember) spectra have one that is deep enough to name them by."""
    return depths(spectra.T, wavelengths).max(axis=1) >= _DIAGNOSTIC


def _light(pixels: Floats, mean: Floats) -> Floats:
    return (pixels @ mean / (mean @ mean)).clip(min=0.1)


class _Evidence(NamedTuple):
    """For each spectrum of the library."""

    gains: Floats
    likenesses: Floats
    deviations: Floats


@dataclass(frozen=True)
class _Variation:
    # Whitened: the covariance of the pixels, less that of their noise; and the library.
    signal: Floats
    spectra: Floats

    def search(self, least_gain: float) -> list[int]:
        """All that explain some variation are fitted, so that none stands in for another."""
        tried: list[int] = []
        while len(tried) < min(_MOST_TRIED, len(self.spectra) // 2):
            gains = self._beside(tried).gains
            if gains.max() < least_gain:
                break
            tried.append(int(gains.argmax()))
            for at in range(len(tried) - 1):
                if (gains := self._beside(tried[:at] + tried[at + 1 :]).gains).any():
                    tried[at] = int(gains.argmax())
        chosen = []
        for one in tried:
            evidence = self._beside([other for other in tried if other != one])
            gain, likeness, deviation = (each[one] for each in evidence)
            if gain > least_gain and likeness > np.interp(deviation, _DEVIATIONS, _LIKENESSES):
                chosen.append(one)
        return chosen

    def _beside(self, others: list[int]) -> _Evidence:
        basis = np.linalg.qr(self.spectra[:, others]).Q
        novel = self.spectra - basis @ (basis.T @ self.spectra)
        lengths = np.linalg.norm(novel, axis=0) + 1e-9
        varying = self.signal @ (novel / lengths)
        varying -= basis @ (basis.T @ varying)
        gains = np.einsum("lm,lm->m", novel / lengths, varying).clip(min=0)
        deviations = np.sqrt(gains) / lengths
        likenesses = gains / (np.linalg.norm(varying, axis=0) + 1e-9)
        is_novel = lengths > _LEAST_NOVELTY * np.linalg.norm(self.spectra, axis=0)
        return _Evidence(gains * is_novel * (deviations < _MOST_DEVIATION), likenesses, deviations)
