"""Intimate mixtures, such as powders, which are linear in single-scattering albedo.

For grains that scatter alike in all directions, Hapke's reflectance relative to a white powder is

    r = w / ((1 + 2μ₀γ)(1 + 2μγ)),   with γ = √(1 − w)

where w is the albedo, and μ₀ and μ are the cosines of the angles of incidence and emission.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xglmm.spectra.endmembers import Spectra

# Noise may take a reflectance below zero, and to cut it off there would bias it. Further down than
# this, the formula has a pole.
_DARKEST = -0.1


@dataclass(frozen=True)
class Hapke:
    # In degrees from the surface's normal.
    incidence: float
    emission: float

    def albedo(self, reflectance: Any) -> Any:
        """A reflectance above 1 counts as 1."""
        r, (mean, product) = reflectance.clip(_DARKEST, 1), self._cosines()
        lead = 1 + 4 * product * r
        gamma = (np.sqrt((2 * mean * r) ** 2 + lead * (1 - r)) - 2 * mean * r) / lead
        return 1 - gamma**2

    def reflectance(self, albedo: Any) -> Any:
        w, (mean, product) = albedo.clip(max=1), self._cosines()
        return w / (1 + 4 * mean * np.sqrt(1 - w) + 4 * product * (1 - w))

    def of_spectra(self, spectra: Spectra) -> Spectra:
        """As albedo, where a class is the mean of its members."""
        members = tuple(map(self.albedo, spectra.members))
        reference = np.column_stack([each.mean(axis=1) for each in members])
        return replace(spectra, reference=reference.clip(min=0), members=members)

    def _cosines(self) -> tuple[float, float]:
        """Their mean and their product."""
        mu_0, mu = (math.cos(math.radians(angle)) for angle in (self.incidence, self.emission))
        return (mu_0 + mu) / 2, mu_0 * mu
