"""The endmembers as plain arrays, as every method gets them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

# From the physical range: no material is so dark beside others. Deep, clear water reaches 0.02.
_SHADE = 0.005
# From the physical range: water absorbs past this wavelength, in nm, where even asphalt and
# charred ground have over this share of what the usual class has.
_INFRARED, _WATER = 720, 0.3
# The members that the median class needs. Chosen on the real sets of benchmarks/real_ground.py.
_FEWEST_MEMBERS = 4
# The units that reflectance comes in, and the most that snow or glint reaches in the first two.
_UNITS, _UNIT_LIMITS = np.array([1, 100, 10_000]), (2, 150)


@dataclass(frozen=True)
class Spectra:
    """The reference endmembers, and what else is known along the bands."""

    reference: np.ndarray  # M₀, (L, R)
    wavelengths: np.ndarray | None = None
    # For each endmember, the (L, n) spectra of its class.
    members: tuple[np.ndarray, ...] = ()

    @property
    def positions(self) -> np.ndarray:
        return band_positions(self.wavelengths, len(self.reference))

    @property
    def has_classes(self) -> bool:
        return are_classes([each.shape[1] for each in self.members])

    @property
    def is_water(self) -> np.ndarray:
        """The classes that are darker in the infrared than in the visible, and than most others."""
        infrared = np.zeros(1, bool) if self.wavelengths is None else self.wavelengths > _INFRARED
        if infrared.all() or not infrared.any():
            return np.zeros(len(self.members), bool)
        beyond, visible = (
            np.array([np.median(each[bands].mean(axis=0)) for each in self.members])
            for bands in (infrared, ~infrared)
        )
        return (beyond < visible) & (beyond < _WATER * np.quantile(beyond, 0.5, method="higher"))

    def of_classes(self, kept: np.ndarray) -> "Spectra":
        members = tuple(self.members[k] for k in np.flatnonzero(kept))
        return Spectra(self.reference[:, kept], self.wavelengths, members)


def are_classes(sizes: Sequence[int]) -> bool:
    """Whether endmembers with so many members each have enough to learn from."""
    return len(sizes) > 1 and bool(np.median(sizes) >= _FEWEST_MEMBERS)


def band_positions(wavelengths: np.ndarray | None, bands: int) -> np.ndarray:
    """Where the bands lie along the spectrum, from 0 to 1. Without wavelengths, evenly."""
    known = wavelengths is not None and np.isfinite(wavelengths).all()
    along = np.asarray(wavelengths if known else range(bands), float)
    return (along - along.min()) / (np.ptp(along) or 1)


def is_shade(reference: np.ndarray) -> np.ndarray:
    """Which of the (L, R) endmembers are zero, or so near it that no scale of theirs is known."""
    sizes = np.linalg.norm(reference.clip(min=0), axis=0)
    return sizes <= _SHADE * np.quantile(sizes, 0.5, method="higher")


def unit_of_peaks(peaks: np.ndarray) -> np.ndarray:
    """The value of a reflectance of 1, for spectra with these highest values: 1, 100 or 10000."""
    return _UNITS[np.searchsorted(_UNIT_LIMITS, peaks)]


def reflectance_unit(spectra: np.ndarray) -> float:
    """That of most of some (spectrum, band) values."""
    return float(unit_of_peaks(np.median(np.abs(spectra).max(axis=1))))
