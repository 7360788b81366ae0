"""Learn from plots whose fractions are known: a correction, and the width of the intervals.

The correction is a ridge regression of the model's errors on its last layer. Leave-one-out
cross-validation sets the ridge, and then the intervals.
"""

from dataclasses import replace

import numpy as np

from xglmm.kernels.cover import CoverModel
from xglmm.kernels.gaps import filled
from xglmm.spectra.pixels import Plots

DEVIATIONS_TO_90 = 1.645  # the normal distribution's 95th percentile
# Judgements: the ridges to try, from next to none to next to no correction;
_RIDGES = np.geomspace(1e-4, 1e3, 22)
# the scale of the fractions, which are few among the features and likeliest to need correcting;
_FRACTION_SCALE = 10
# and the weight, in plots, of the uncorrected intervals, which steadies a small set of plots.
_PRIOR_PLOTS = 10


def corrected(model: CoverModel, plots: Plots) -> tuple[CoverModel, float]:
    """The model, and how many times larger its errors are at other plots than at these."""
    pixels = filled(np.ascontiguousarray(plots.pixels.T, np.float32), model.precision)[0]
    fractions, variances, hidden = (plots.means(a.T) for a in model.estimate(pixels)[:3])
    scales = np.r_[np.ones(hidden.shape[1]), np.full(fractions.shape[1], _FRACTION_SCALE)]
    features, errors = np.hstack([hidden, fractions]) * scales, plots.fractions - fractions
    left, sizes, right = np.linalg.svd(features, full_matrices=False)
    along = left.T @ errors

    def left_out(ridge: float) -> np.ndarray:
        kept = sizes**2 / (sizes**2 + ridge)
        return (errors - left @ (kept[:, None] * along)) / (1 - left**2 @ kept)[:, None]

    ridges = _RIDGES * np.mean(np.sum(features**2, axis=1))
    ridge = min(ridges, key=lambda ridge: np.mean(left_out(ridge) ** 2))
    correction = (along.T * (sizes / (sizes**2 + ridge))) @ right * scales
    needed = np.quantile(abs(left_out(ridge)) / np.sqrt(variances), 0.9) / DEVIATIONS_TO_90
    factor = (len(errors) * needed**2 + _PRIOR_PLOTS) / (len(errors) + _PRIOR_PLOTS)
    remaining = errors - features @ (correction / scales).T
    optimism = np.sqrt(np.sum(left_out(ridge) ** 2) / max(np.sum(remaining**2), 1e-12))
    model = replace(
        model,
        correction=correction.astype(np.float32),
        calibration=(factor * model.calibration).astype(np.float32),
    )
    return model, max(1.0, float(optimism))
