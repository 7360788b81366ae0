"""How the summary, the report, the plots and `xglmm info` put things in words."""

import unicodedata
from collections.abc import Hashable, Iterable, Mapping
from itertools import chain, repeat
from typing import Any

import numpy as np
import xarray as xr

from xglmm._messages import Message

_NOT_SETTINGS = ("warnings", "warning_kinds", "converged")


def printable(text: object) -> str:
    """A name from a file, with any character that could steer a terminal spelled out."""
    return "".join(
        ascii(character)[1:-1] if _is_control(character) else character for character in str(text)
    )


def _is_control(character: str) -> bool:
    overrides_direction = "\u202a" <= character <= "\u202e" or "\u2066" <= character <= "\u2069"
    return overrides_direction or unicodedata.category(character) in ("Cc", "Cs", "Cn", "Zl", "Zp")


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def table(rows: Iterable[tuple[str, object]]) -> str:
    """Labels and their texts, in two columns."""
    cells = [(printable(label), printable(text)) for label, text in rows]
    width = max(len(label) for label, _ in cells)
    return "\n".join(f"{label:<{width}}  {text}".rstrip() for label, text in cells)


def extent(rows: int, columns: int, stack: Mapping[Hashable, int]) -> str:
    slices = [f"{counted(size, 'slice')} along {dim}" for dim, size in stack.items()]
    return ", ".join([f"{counted(rows, 'row')} × {counted(columns, 'column')}", *slices])


def outcome(attrs: Mapping[Any, Any], iterations: xr.DataArray | None) -> str:
    """The method and how it ended. `iterations` has the count of each slice."""
    method = str(attrs.get("method", "unknown")).upper()
    if attrs.get("method_chosen_by") == "auto":
        method += " (chosen by auto)"
    if iterations is None or "max_iter" not in attrs:
        return method
    count = "up to " * (iterations.size > 1) + counted(int(iterations.max()), "iteration")
    if attrs.get("converged"):
        return f"{method}, converged after {count}"
    return (
        f"{method}, {count}" if attrs.get("tol") == 0 else f"{method}, not converged after {count}"
    )


def settings(attrs: Mapping[Any, Any]) -> list[tuple[str, str]]:
    return [
        (printable(key), _value(value)) for key, value in attrs.items() if key not in _NOT_SETTINGS
    ]


def _value(value: Any) -> str:
    if isinstance(value, list | tuple | np.ndarray):
        return ", ".join(map(_value, value))
    return f"{value:.6g}" if isinstance(value, float | np.floating) else printable(value)


def warnings_as_attrs(messages: Iterable[Message]) -> dict[str, str]:
    """A line for each, and in the same order a word for the kind of each."""
    kinds = {" ".join(message.split("\n")): message.kind for message in messages}
    return {"warnings": "\n".join(kinds), "warning_kinds": " ".join(kinds.values())}


def recorded_warnings(attrs: Mapping[Any, Any]) -> list[Message]:
    lines = filter(None, str(attrs.get("warnings", "")).split("\n"))
    kinds: Any = chain(str(attrs.get("warning_kinds", "")).split(), repeat("general"))
    return [Message(printable(line), kind=next(kinds)) for line in lines]
