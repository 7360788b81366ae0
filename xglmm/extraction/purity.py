"""The pixels that stand for each of some endmembers. All spectra here are rows."""

import numpy as np

from xglmm.extraction.subsets import mixtures
from xglmm.spectra.pixels import Flags, Floats, Indices
from xglmm.spectra.subspace import ROUNDING
from xglmm.spectra.variability import Scatter

_FEW_MEMBERS, _MOST_MEMBERS = 3, 40
# Of the pixels that are mostly one material, the share that is taken to be pure.
_PURE_SHARE = 0.15
# Where nothing varies: how much of the others the members' mean may hold, and that of a few.
_IMPURITY, _IMPURITY_OF_FEW = 0.004, 0.015
_MOST_BRIGHTENING = 1.4


def purest(
    spectra: Floats, is_extreme: Flags, endmembers: Floats, wavelengths: Floats | None
) -> list[Indices]:
    """For each endmember, the pixels that hold most of it, the purest first.

    Smooth variation passes for purity in a plain fit, and a sharp feature in a whitened one, so
    both are asked. Pixels that were sought out for being extreme serve only if no others do.
    """
    sample = spectra[~is_extreme]
    endmembers = endmembers * full_brightness(sample, endmembers)[:, None]
    whitener = Scatter.guess(sample, wavelengths).around(endmembers.T).whitener()
    plain = _fractions(spectra, endmembers)
    white = _fractions(spectra @ whitener.T, endmembers @ whitener.T)
    found = []
    for purity in ((plain + white) / 2).T:
        mostly = np.count_nonzero((purity > 0.5) & ~is_extreme)
        size = max(_FEW_MEMBERS, int(_PURE_SHARE * mostly))
        purity = purity - is_extreme * (size > _FEW_MEMBERS)
        found.append(_thinned(np.argsort(-purity.round(5), kind="stable")[:size]))
    return found


def nearest(spectra: Floats, endmembers: Floats) -> list[Indices]:
    """For each endmember, as many of the pixels nearest it as leave their mean all but pure."""
    fractions = _fractions(spectra, endmembers)
    sizes = np.arange(1, len(spectra) + 1)
    allowed = np.where(sizes <= _FEW_MEMBERS, _IMPURITY_OF_FEW, _IMPURITY)
    found = []
    for pure in _fractions(endmembers, endmembers):
        order = np.argsort(np.abs(fractions - pure).sum(axis=1).round(5), kind="stable")
        impurity = np.abs(np.cumsum(fractions[order], axis=0) / sizes[:, None] - pure).sum(1) / 2
        found.append(_thinned(order[: sizes[impurity <= allowed].max(initial=1)]))
    return found


def full_brightness(spectra: Floats, endmembers: Floats) -> Floats:
    """The factor for each endmember with which the pixels' amounts best sum to 1.

    A share of water or shadow dims a pixel, and hardly makes it look less pure.
    """
    amounts = mixtures(spectra, endmembers.T).amounts
    # The pull towards 1 settles an endmember that hardly any pixel holds.
    gram = amounts @ amounts.T + np.eye(len(amounts))
    inverses = np.linalg.solve(gram, amounts.sum(axis=1) + 1)
    return 1 / inverses.clip(1 / _MOST_BRIGHTENING, _MOST_BRIGHTENING)


def _fractions(spectra: Floats, endmembers: Floats) -> Floats:
    """(pixel, endmember), unconstrained, so that lying outside the simplex counts as impure."""
    amounts = spectra @ np.linalg.pinv(endmembers, rtol=10 * ROUNDING)
    return amounts / np.maximum(np.abs(amounts).sum(axis=1, keepdims=True), ROUNDING)


def _thinned(order: Indices) -> Indices:
    return order[np.linspace(0, len(order) - 1, min(len(order), _MOST_MEMBERS)).astype(int)]
