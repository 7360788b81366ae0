"""MESMA: the best few members of the library for each pixel, with shade."""

import math
from numbers import Real
from typing import Any

from xglmm._arguments import whole_number
from xglmm.methods.settings import Setting, positive


def _limit(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r}.")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite. For no limit, give one such as 100 or -100.")
    return float(value)


def _shade(name: str, value: Any) -> float:
    if _limit(name, value) >= 1:
        raise ValueError(f"{name} must be under 1, which is a pixel of nothing but shade.")
    return float(value)


def _classes(name: str, value: Any) -> int:
    if whole_number(name, value) > 3:
        raise ValueError(f"{name} must be 1, 2 or 3, not {value}. Shade is not counted.")
    return int(value)


SETTINGS = (
    Setting("max_classes", "the most classes in a model, besides shade: 3.", 3, _classes, int),
    Setting("min_fraction", "the least fraction of a member: -0.05.", -0.05, _limit),
    Setting("max_fraction", "the largest fraction of a member: 1.05.", 1.05, positive),
    Setting("min_shade", "the least shade: 0.", 0.0, _shade),
    Setting("max_shade", "the most shade: 0.8.", 0.8, _shade),
    Setting(
        "max_rmse",
        "the largest RMSE, in the cube's units; by default a reflectance of 0.025.",
        check=positive,
    ),
    Setting("min_gain", "the RMSE that one more class must save; by default, one of 0.007."),
)
