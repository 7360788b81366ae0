"""Wavelengths in nanometres, whatever unit they were written or declared in."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

# Optical and thermal sensors span 0.2 to 30 µm, so the unit shows in the values themselves.
# Declared units are wrong often enough that they are not asked.
_LARGEST_IN_METRES = 1e-3
_LARGEST_IN_MICROMETRES = 100.0


def nanometres_per_unit(wavelengths: ArrayLike) -> float:
    """The factor that turns these wavelengths, and their widths, into nanometres."""
    values = np.asarray(wavelengths, dtype=float)
    values = values[np.isfinite(values) & (values > 0)]
    typical = np.median(values) if values.size else np.inf
    if typical < _LARGEST_IN_METRES:
        return 1e9
    return 1e3 if typical < _LARGEST_IN_MICROMETRES else 1.0


def to_nanometres(wavelengths: ArrayLike) -> NDArray[np.float64]:
    """Convert from nm, µm or m, without the binary dust that makes 0.46 µm 460.00000000000006."""
    return np.round(np.asarray(wavelengths, dtype=float) * nanometres_per_unit(wavelengths), 6)
