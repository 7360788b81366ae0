"""How alike spectra are: in their whole shape, and in their absorption features."""

from dataclasses import dataclass

import numpy as np

from xglmm.kernels.absorptions import best_matches, depths
from xglmm.spectra.variability import narrowly

# A judgement: absorptions with a smaller root mean square are taken for noise, and fit alike.
_FAINT = 0.005
# In nm. What is smoother than this counts for less, since the ground bends a pixel's continuum.
# It and the likelihood of `best_matches` were chosen on Cuprite, and on minerals mixed with soils.
_BEND = 30
# Judgements: a match has this score, and one that noise would reach at most this often.
_LEAST_SCORE, _CHANCE = 0.6, 0.05
# A judgement: a pixel whose absorptions are all shallower has no match.
_LEAST_DEPTH = 0.005


def angles(spectrum: np.ndarray, others: np.ndarray) -> np.ndarray:
    """In radians, between a (band,) spectrum and each of the (band, endmember) `others`."""
    lengths = np.linalg.norm(spectrum) * np.linalg.norm(others, axis=0)
    return np.arccos(np.clip(spectrum @ others / np.maximum(lengths, np.finfo(float).tiny), -1, 1))


def absorptions(spectra: np.ndarray, wavelengths: np.ndarray) -> np.ndarray:
    """The `depths` of (band, endmember) spectra. One that is black has none."""
    return np.nan_to_num(depths(spectra.T, wavelengths).T)


def feature_fits(depths: np.ndarray, others: np.ndarray) -> np.ndarray:
    """The correlation of (band,) `absorptions` with each of the `others`: 1 if they are alike.

    It ignores how deep they are, which changes with abundance and grain size.
    """
    own, rest = depths - depths.mean(), others - others.mean(axis=0)
    faint = _FAINT**2 * len(depths)
    return (own @ rest + faint) / np.sqrt((own @ own + faint) * ((rest**2).sum(axis=0) + faint))


@dataclass(frozen=True)
class Matcher:
    """Names the absorptions of many pixels. Unlike `feature_fits`, it heeds how deep they are."""

    # (band, band), and the library's (spectrum, band) absorptions after it.
    whitener: np.ndarray
    known: np.ndarray
    # The number that each of those is named by, and where each mineral's come to an end.
    numbers: np.ndarray
    ends: np.ndarray

    @classmethod
    def of(
        cls, spectra: np.ndarray, wavelengths: np.ndarray, numbers: np.ndarray, minerals: np.ndarray
    ) -> "Matcher":
        """Of (band, endmember) `spectra`. Those of one mineral bear each other out."""
        minerals = minerals.astype(str)
        columns = np.argsort(minerals, kind="stable")
        any_offset = 1e4
        covariance = np.eye(len(wavelengths)) + narrowly(wavelengths, _BEND) + any_offset
        whitener = np.linalg.inv(np.linalg.cholesky(covariance))
        known = (whitener @ absorptions(spectra[:, columns], wavelengths)).T
        ends = np.cumsum(np.unique_counts(minerals).counts)
        return cls(whitener.astype(np.float32), known.astype(np.float32), numbers[columns], ends)

    def __call__(self, found: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For (pixel, band) `depths`: the number that each matches, or −1, and the best's score."""
        white = self.whitener @ np.nan_to_num(found.astype(np.float32)).T
        powers = np.einsum("ln,ln->n", white, white)[None]
        lengths = np.einsum("ml,ml->m", self.known, self.known, dtype=float).clip(min=1e-30)
        best = np.empty((2, len(found)), np.float32)
        best_matches(self.known @ white, powers, lengths, self.ends, best)
        score = np.where(np.isnan(found[:, 0]), np.nan, np.sqrt(best[1]))
        # The hull takes two of the bands. By chance, the misfit's share is under m as often as this
        # power of m.
        chance = (1 - best[1]) ** (max(len(white) - 3, 0) / 2)
        is_named = (score >= _LEAST_SCORE) & (chance <= _CHANCE)
        is_named &= found.max(axis=1) >= _LEAST_DEPTH
        return np.where(is_named, self.numbers[best[0].astype(int)], -1), score
