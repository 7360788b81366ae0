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
# A rare class may be in no plot, and then every residual is near zero. So the variance counts one
# more plot, with this residual. Chosen on berlin and muufl.
_UNSEEN_RESIDUAL = 0.7


class Plots(NamedTuple):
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
    plots: Plots,
    in_zone: np.ndarray,
    confidence: float,
    optimism: float | None = 1,
) -> Corrected:
    """`mapped` are the zones' (Z, R) shares by the map, and `in_zone` is (Z, P).

    `optimism` is how many times larger the map's errors are elsewhere than at these plots. If
    that is not known, the map has no say where there are plots.
    """
    shares, margins, counts = mapped.copy(), np.full(mapped.shape, np.nan), np.zeros(mapped.shape)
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
                margins[zone, k] = _margin(factors, own, (optimism or 1) * residuals, confidence)
    shares = _within_bounds(shares)
    return Corrected(shares, (shares - margins).clip(min=0), (shares + margins).clip(max=1), counts)


def _regress(
    errors: np.ndarray, centred: np.ndarray, weight: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The (R, P) matrix that gives the slopes, and each plot's residual when it is left out."""
    weighted = centred.T * weight
    to_slopes = np.linalg.solve(weighted @ centred + _RIDGE * np.eye(len(weighted)), weighted)
    residuals = errors - np.average(errors, weights=weight) - centred @ (to_slopes @ errors)
    leverage = weight / weight.sum() + np.einsum("pk,kp->p", centred, to_slopes)
    return to_slopes, residuals / (1 - leverage)


def _margin(
    factors: np.ndarray, own: np.ndarray, residuals: np.ndarray, confidence: float
) -> float:
    """Half the interval's width. `own` are the weights of the zone's plots, and sum to one."""
    about_own = np.where(own > 0, (residuals - own @ residuals) / (1 - own), residuals)
    variance = np.sum((factors * about_own) ** 2) + (_UNSEEN_RESIDUAL * own.max()) ** 2
    # Kish's effective number of plots.
    freedom = max(1 / np.sum(own**2) - 1, 1)
    return float(scipy.stats.t.ppf((1 + confidence) / 2, freedom) * np.sqrt(variance))


def _within_bounds(shares: np.ndarray) -> np.ndarray:
    """What is added to a share to bring it up to zero is taken from the others."""
    positive = shares.clip(min=0)
    scale = shares.sum(axis=1, keepdims=True) / positive.sum(axis=1, keepdims=True).clip(1e-12)
    return (positive * scale).clip(0, 1)
