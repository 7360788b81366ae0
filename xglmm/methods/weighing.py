"""From shares of the signal to those of known samples, such as by weight.

A material of fine or light grains shows more surface for its weight. So its share of the signal is
aₖ ∝ kₖfₖ, with a factor kₖ that a few samples of known fractions f can tell.
"""

from typing import Any

import numpy as np
from scipy.optimize import least_squares

# Of log k towards 0. Chosen on baschetti and koirala_asd.
_RIDGE = 0.05


def learn_factors(shares: np.ndarray, fractions: np.ndarray) -> np.ndarray:
    """The factors, (R,), from (R, P) shares of the signal and the known fractions."""

    def residuals(logs: np.ndarray) -> np.ndarray:
        return np.append(weighed(shares, np.exp(logs)) - fractions, _RIDGE * logs)

    return np.exp(least_squares(residuals, np.zeros(len(shares))).x)


def weighed(shares: Any, factors: np.ndarray) -> Any:
    """The fractions for (R, ...) shares of the signal."""
    amounts = shares * _inverses(factors, shares)
    return amounts / amounts.sum(axis=0)


def weighed_std(deviations: Any, shares: Any, factors: np.ndarray) -> Any:
    """To first order, if the other shares make up a change in proportion to their sizes."""
    inverses = _inverses(factors, shares)
    amounts = shares * inverses
    total, little = amounts.sum(axis=0), 1e-4
    of_others = (total - amounts + little * inverses.mean()) / (1 - shares + little)
    return deviations * inverses * of_others / total**2


def _inverses(factors: np.ndarray, shares: Any) -> np.ndarray:
    return (1 / factors).astype(shares.dtype).reshape(-1, *(1,) * (shares.ndim - 1))
