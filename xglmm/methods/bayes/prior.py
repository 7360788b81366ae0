"""The ways in which an endmember may vary, before the scene says how much it does."""

from functools import partial
from typing import NamedTuple

import numpy as np

from xglmm.spectra.endmembers import Spectra
from xglmm.spectra.variability import broadly, narrowly


class Term(NamedTuple):
    """Endmember k's covariance is size² · (Σⱼ vⱼvⱼᵀ) ⊙ kernel, over its `vectors` v."""

    size: float  # a weak prior for it
    vectors: list[np.ndarray]  # for each endmember, (J, L)
    kernel: np.ndarray | float = 1.0

    def covariances(self, noise: np.ndarray) -> np.ndarray:
        """At a size of 1, in units of the noise: (R, L, L)."""
        return np.array([(v / noise).T @ (v / noise) * self.kernel for v in self.vectors])


def terms(spectra: Spectra) -> list[Term]:
    """The first is a factor that is the same at every band."""
    along = spectra.positions
    bell = partial(narrowly, along)

    def features(spectrum: np.ndarray) -> np.ndarray:
        return np.array([spectrum - spectrum @ b / b.sum(axis=0) for b in (bell(0.01), bell(0.05))])

    rough = broadly(along, 0.4)
    factors = [spectrum[None] for spectrum in spectra.reference.T]
    level = [np.full((1, len(along)), np.sqrt(np.mean(spectra.reference**2)))] * len(factors)
    found = [
        Term(0.05, factors),
        Term(0.05, factors, bell(0.25)),
        Term(0.07, factors, bell(0.1)),
        Term(0.05, factors, bell(0.04)),
        Term(0.03, factors, rough),
        # Absorptions vary in depth, and an endmember from an image has noise of its own.
        Term(0.2, list(map(features, spectra.reference.T))),
        # A dark endmember varies by more than any factor explains.
        Term(0.01, level, rough),
        Term(0.005, level, np.eye(len(along))),
    ]
    if any(members.shape[1] > 1 for members in spectra.members):
        deviations = [members.T - members.mean(axis=1) for members in spectra.members]
        found.append(Term(1.0, [each / np.sqrt(max(len(each) - 1, 1)) for each in deviations]))
    return found
