"""The Bayesian GLMM: it learns from the scene how the endmembers vary."""

import math
from typing import Any

from xglmm.methods.settings import LOOP, NORM, Setting


def _noise(name: str, values: Any) -> Any:
    if not all(0 < value < math.inf for value in values):
        raise ValueError(f"{name} must be finite and above 0 at every usable band.")
    return values


def _variability(name: str, values: Any) -> Any:
    if not all(0 <= value < math.inf for value in values):
        raise ValueError(f"{name} must be finite and not negative, such as 0.1.")
    return values


SETTINGS = (
    Setting("lambda_a", "that smoothness, without units; by default it is learnt.", spatial=True),
    NORM,
    *LOOP,
    Setting(
        "noise",
        "the noise's standard deviation, as a number or for each band; by default it is learnt.",
        check=_noise,
        along="band",
    ),
    Setting(
        "variability",
        "each endmember's variation as a share of its size; by default it is learnt.",
        check=_variability,
        along="endmember",
    ),
)
