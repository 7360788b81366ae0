"""Move a library that was measured elsewhere towards the scene's own pure pixels.

A field spectrum differs from an airborne one by calibration and by the atmosphere's correction. All
pure pixels of a material then miss it in the same way, which variability would not do, and a model
that trusts the library explains the difference by a material that is not there.
"""

import numpy as np
import scipy.linalg

from xglmm.kernels import least_squares

# These limits were set on simulated scenes; docs/accuracy.md has how they fare.
# A pixel is nearly pure from this share, and a material needs so many such pixels to be judged.
_PURE, _FEWEST_PIXELS = 0.8, 8
# With fewer bands than this beyond the endmembers, a bias looks like a mixture.
_FEWEST_SPARE_BANDS = 8
# The pure pixels' mean misfit, in its own standard deviations, from which it counts as a bias.
_BIASED = 5
# The target is the median of this share of the pure pixels, and of at least so many. Even they are
# a little mixed, so a spectrum moves only this part of the way.
_PUREST_SHARE, _FEWEST_PUREST, _STEP = 0.1, 4, 0.7


def adapted(library: np.ndarray, pixels: np.ndarray) -> dict[int, np.ndarray]:
    """New spectra for the biased columns of `library`, (L, R). `pixels` are (L, N), with no gap.

    There are none unless most are biased: one alone may be a pixel's own variation.
    """
    if len(library) - library.shape[1] < _FEWEST_SPARE_BANDS or not pixels.size:
        return {}
    shares, light = least_squares.scaled(least_squares.normal_equations(pixels, library), library)
    span, found = scipy.linalg.orth(library), {}
    for k, share in enumerate(shares):
        is_pure = (share > _PURE) & (light > 0)
        pure = pixels[:, is_pure].astype(float)
        if pure.shape[1] >= _FEWEST_PIXELS and _bias(pure, span) > _BIASED:
            count = max(_FEWEST_PUREST, round(_PUREST_SHARE * pure.shape[1]))
            purest = np.median(pure[:, np.argsort(share[is_pure])[-count:]], axis=1)
            found[k] = library[:, k] + _STEP * (purest - library[:, k])
    return found if 2 * len(found) > len(shares) else {}


def _bias(pure: np.ndarray, span: np.ndarray) -> float:
    """Half of the pixels give the direction in which they miss the library; the rest measure it."""
    residuals = (pure - span @ (span.T @ pure)) / np.linalg.norm(pure, axis=0)
    some, others = residuals[:, ::2], residuals[:, 1::2]
    # The small terms here and below keep mere rounding errors from counting as a bias.
    spread = np.cov(some) + (some.var(axis=1).mean() + 1e-8) * np.eye(len(some))
    direction = np.linalg.solve(spread, some.mean(axis=1))
    along = direction @ others
    return float(along.mean() / (along.std(ddof=1) + 1e-4 * np.linalg.norm(direction) + 1e-30))
