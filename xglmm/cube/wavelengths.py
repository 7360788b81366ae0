"""Wavelengths in nanometres, whatever unit they were written or declared in."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

# Optical and thermal sensors span 0.2 to 30 µm, so the unit shows in the values themselves.
# Declared units are often wrong, so they are ignored.
_LARGEST_IN_METRES = 1e-3
_LARGEST_IN_MICROMETRES = 100.0
# Smaller whole numbers count bands: no sensor's lie so short in nm, or only at whole µm.
SHORTEST_WHOLE_WAVELENGTH = 100
# Units that the values do not give away: nm in each, and the range that a median in it has.
_RARE_UNITS = {
    ("angstrom", "ångström", "å"): (0.1, 3e3, 3e5),
    ("millimet", "mm"): (1e6, 2e-4, 3e-2),
    ("centimet", "cm"): (1e7, 2e-5, 3e-3),
}


def rare_unit_factor(wavelengths: ArrayLike, unit: object) -> float:
    """The nm in a declared `unit` such as Angstroms, if the values bear it out; otherwise 1."""
    for spellings, (factor, lowest, highest) in _RARE_UNITS.items():
        if str(unit).strip().lower().startswith(spellings):
            return factor if lowest <= np.median(np.asarray(wavelengths, float)) <= highest else 1.0
    return 1.0


def nanometres_per_unit(wavelengths: ArrayLike) -> float:
    """The factor that turns these wavelengths, and their widths, into nanometres."""
    values = np.asarray(wavelengths, dtype=float)
    values = values[np.isfinite(values) & (values > 0)]
    typical = np.median(values) if values.size else np.inf
    if typical < _LARGEST_IN_METRES:
        return 1e9
    return 1e3 if typical < _LARGEST_IN_MICROMETRES else 1.0


def to_nanometres(wavelengths: ArrayLike) -> NDArray[np.float64]:
    """Convert from nm, µm or m, rounded so that 0.46 µm is 460 and not 460.00000000000006."""
    return np.round(np.asarray(wavelengths, dtype=float) * nanometres_per_unit(wavelengths), 6)
