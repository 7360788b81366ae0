"""Checks of single arguments, each with an error that says what would do."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

from xglmm._messages import Message, suggest


def _must(name: str, wanted: str, value: object) -> Message:
    advice: dict[str, Any] = {name: ...}
    return Message(f"${name} must be {wanted}, not {value}.", **advice)


def number(name: str, value: Any, *, positive: bool = False, most: float = math.inf) -> float:
    """A finite number that is not negative."""
    wanted = "a number above 0" if positive else "a number, 0 or more"
    if most < math.inf:
        wanted += f", and at most {most:g}"
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(_must(name, wanted, repr(value)))
    if not math.isfinite(value) or not 0 <= float(value) <= most or (positive and value == 0):
        raise ValueError(_must(name, wanted, value))
    return float(value)


def whole_number(name: str, value: Any, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(_must(name, "a whole number", repr(value)))
    if int(value) < least:
        raise ValueError(_must(name, f"at least {least}", value))
    return int(value)


def choice(name: str, value: Any, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"Unknown {name} {value!r}. {suggest(value, choices)}")
    return value
