"""A map's shares, corrected by plots: the regression estimator of survey sampling.

The map's errors at the plots are regressed on its fractions there. A zone's share is what the map
says, plus what the regression says of that, plus the mean residual of the zone's own plots. With
plots that are drawn at random it is all but unbiased, however wrong the map is. A good map only
makes the interval narrower.
"""

from typing import NamedTuple

import numpy as np
import scipy.stats

# A judgement: fewer plots say nothing of their own scatter.
FEWEST_PLOTS = 5
# A judgement: the variance of a residual over that of a slope, which pulls the slopes to zero.
_RIDGE = 0.1
# Large errors may be in no plot, so the variance counts one more plot, with this residual. A rare
# class may be in none at all: towards more of it, the residual is larger by this, which fades over
# so many plots' worth of the class. Chosen on berlin, muufl, australia and simulated rare classes.
_UNSEEN, _UNSEEN_IF_RARE, _RARE = 0.45, 1.3, 3


class SurveyPlots(NamedTuple):
    mapped: np.ndarray  # (P, R)
    truth: np.ndarray  # (P, R), with NaN for a class that is not known
    weight: np.ndarray  # (P,)


class Corrected(NamedTuple):
    """Each is (Z, R). With too few plots in a zone it has no interval."""

    share: np.ndarray
    share_low: np.ndarray
    share_high: np.ndarray
    plots: np.ndarray


def corrected(
    mapped: np.ndarray,
    plots: SurveyPlots,
    in_zone: np.ndarray,
    confidence: float,
    optimism: float | None = 1,
) -> Corrected:
    """`mapped` are the zones' (Z, R) shares by the map, and `in_zone` is (Z, P).

    `optimism` is how many times larger the map's errors are elsewhere than at these plots. If
    that is not known, the map has no say where there are plots.
    """
    shares, counts = mapped.copy(), np.zeros(mapped.shape)
    margins = np.full((2, *mapped.shape), np.nan)
    for k, is_known in enumerate(~np.isnan(plots.truth.T)):
        fractions, truth, weight = (values[is_known] for values in plots)
        counts[:, k] = in_zone[:, is_known].sum(axis=1)
        if len(weight) < FEWEST_PLOTS:
            continue
        of_zones = mapped
        if optimism is None:
            fractions, of_zones = np.zeros_like(fractions), np.zeros_like(mapped)
        errors, weight = truth[:, k] - fractions[:, k], weight / weight.mean()
        centre = np.average(fractions, axis=0, weights=weight)
        to_slopes, residuals = _regress(errors, fractions - centre, weight)
        residuals *= optimism or 1
        for zone, inside in enumerate(in_zone[:, is_known]):
            has_own = inside.sum() >= FEWEST_PLOTS
            if not has_own and optimism is None:
                continue
            own = weight * inside if has_own else weight
            own = own / own.sum()
            # The correction is a weighted sum of the plots' errors.
            factors = own + (of_zones[zone] - own @ fractions) @ to_slopes
            shares[zone, k] = of_zones[zone, k] + factors @ errors
            if has_own:
                margins[:, zone, k] = _margins(shares[zone, k], factors, own, residuals, confidence)
    shares = _within_bounds(shares)
    low, high = shares - margins[0], shares + margins[1]
    return Corrected(shares, low.clip(min=0), high.clip(max=1), counts)


def _regress(
    errors: np.ndarray, centred: np.ndarray, weight: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The (R, P) matrix that gives the slopes, and each plot's residual when it is left out."""
    weighted = centred.T * weight
    to_slopes = np.linalg.solve(weighted @ centred + _RIDGE * np.eye(len(weighted)), weighted)
    residuals = errors - np.average(errors, weights=weight) - centred @ (to_slopes @ errors)
    leverage = weight / weight.sum() + np.einsum("pk,kp->p", centred, to_slopes)
    return to_slopes, residuals / (1 - leverage)


def _margins(
    share: float, factors: np.ndarray, own: np.ndarray, residuals: np.ndarray, confidence: float
) -> np.ndarray:
    """How far the interval reaches down, and up. `own` are the zone's weights, and sum to one."""
    about_own = np.where(own > 0, (residuals - own @ residuals) / (1 - own), residuals)
    worth = np.clip([1 - share, share], 0, 1) / own.max()
    unseen = _UNSEEN + _UNSEEN_IF_RARE * np.exp(-worth / _RARE)
    variances = np.sum((factors * about_own) ** 2) + (unseen * own.max()) ** 2
    # Kish's effective number of plots.
    freedom = max(1 / np.sum(own**2) - 1, 1)
    return scipy.stats.t.ppf((1 + confidence) / 2, freedom) * np.sqrt(variances)


def _within_bounds(shares: np.ndarray) -> np.ndarray:
    """What is added to a share to bring it up to zero is taken from the others."""
    positive = shares.clip(min=0)
    scale = shares.sum(axis=1, keepdims=True) / positive.sum(axis=1, keepdims=True).clip(1e-12)
    return (positive * scale).clip(0, 1)
