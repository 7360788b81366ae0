"""Checks of single arguments, each with an error that says what would do."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

from xglmm._messages import suggest


def number(name: str, value: Any, *, positive: bool = False) -> float:
    """A finite number that is not negative."""
    wanted = "a number above 0" if positive else "a number, 0 or more"
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be {wanted}, not {value!r}.")
    if not math.isfinite(value) or value < 0 or (positive and value == 0):
        raise ValueError(f"{name} must be {wanted}, not {value}.")
    return float(value)


def whole_number(name: str, value: Any, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r}.")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, not {value}.")
    return int(value)


def choice(name: str, value: Any, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"Unknown {name} {value!r}. {suggest(value, choices)}")
    return value
