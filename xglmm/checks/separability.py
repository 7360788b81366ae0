"""Whether the endmembers can be told apart on the usable bands."""

from collections.abc import Sequence

import numpy as np

from xglmm._messages import listed, misuse, warn
from xglmm.spectra.endmembers import is_shade

# A judgement: the least singular value of unit spectra, which two reach at an angle of about 1°.
_NEARLY_SINGULAR = 0.012


def check_count(count: int, bands: int) -> None:
    if not bands:
        raise misuse(
            "No band is left: each is flagged bad, excluded or outside the library. Check "
            "good_band, $exclude_wavelengths and the library's wavelengths.",
            exclude_wavelengths=...,
        )
    if count > bands:
        raise misuse(
            f"There are {count} endmembers and only {bands} usable bands, so the abundances are "
            "not determined. Ask for fewer. From a library, select some with $names=, or group "
            "them with $by=.",
            names=...,
            by=...,
        )


def check_spectra(reference: np.ndarray, names: Sequence[str], method: str, scaled: bool) -> None:
    _, kind, copies = np.unique(reference, axis=1, return_inverse=True, return_counts=True)
    if copies.max() > 1:
        raise misuse(
            f"The endmembers {listed(np.array(names)[kind.ravel() == copies.argmax()])} are "
            "duplicates: the same spectrum at every usable band. Keep one, with $names=.",
            names=...,
        )
    dark = is_shade(reference)
    if dark.all():
        raise ValueError("No endmember has a positive value at any usable band. Check the library.")
    if scaled and dark.any():
        raise misuse(
            f"Endmember {listed(np.array(names)[dark])} is all zeros, or nearly so beside the "
            f"others. In {method!r} the scaling takes the place of shade: leave that endmember "
            "out, or use $method. If it is a material, put it in the others' units.",
            method="fcls",
        )


def warn_of_collinearity(reference: np.ndarray, names: Sequence[str]) -> None:
    lengths = np.linalg.norm(reference, axis=0)
    lit = ~is_shade(reference)
    _, singular, directions = np.linalg.svd(reference[:, lit] / lengths[lit], full_matrices=False)
    involvement = np.linalg.norm(directions[singular < _NEARLY_SINGULAR], axis=0)
    if involvement.any():
        involved = np.array(names)[lit][involvement > involvement.max() / 4]
        warn(
            f"The endmembers {listed(involved)} are nearly collinear, so the split between them "
            "is uncertain. Leave one out, or group them into a class."
        )
