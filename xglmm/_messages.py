"""Warnings, and the wording that errors from every layer share."""

import difflib
import importlib
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType, ModuleType

# Those that pip knows by another name than Python does.
_PACKAGES = {"odc.stac": "odc-stac", "PIL.Image": "pillow"}
_PLACES = {
    "cube": ("open_cube", "give it as CUBE, the first argument"),
    "library": ("open_endmembers", "give it after --endmembers"),
    "result": ("open_result", "give it to 'xglmm report' or 'xglmm evaluate'"),
    "model": ("open_model", "give it to 'xglmm unmix' after --model"),
}
_recorded: ContextVar[list[str] | None] = ContextVar("recorded_warnings", default=None)
_withheld: ContextVar["dict[str, type[UnmixingWarning]] | None"] = ContextVar(
    "withheld_warnings", default=None
)
_is_command: ContextVar[bool] = ContextVar("at_the_command_line", default=False)


class UnmixingWarning(UserWarning):
    """xglmm assumed or changed something that may matter to the result."""


class ConvergenceWarning(UnmixingWarning):
    """An iteration limit was reached before the tolerance."""


def warn(message: str, category: type[UnmixingWarning] = UnmixingWarning) -> None:
    """Warn at the user's own line, and once only while a result is being made."""
    recorded = _recorded.get()
    if recorded is not None:
        if message in recorded:
            return
        recorded.append(message)
    if (withheld := _withheld.get()) is not None:
        withheld[message] = category
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "xglmm":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def recording_warnings(messages: list[str]) -> Iterator[None]:
    """Add what `warn` says to `messages`, for the result's attributes."""
    token = _recorded.set(messages)
    try:
        yield
    finally:
        _recorded.reset(token)


@contextmanager
def withholding_warnings() -> Iterator[dict[str, type[UnmixingWarning]]]:
    """Collect what `warn` would say in this thread, and say nothing. It changes no filter."""
    withheld: dict[str, type[UnmixingWarning]] = {}
    token = _withheld.set(withheld)
    try:
        yield withheld
    finally:
        _withheld.reset(token)


@contextmanager
def at_the_command_line() -> Iterator[None]:
    token = _is_command.set(True)
    try:
        yield
    finally:
        _is_command.reset(token)


def where_it_goes(kind: str) -> str:
    """What to do with a cube, library, result or model that was given as another of these."""
    in_python, in_a_command = _PLACES[kind]
    return in_a_command if _is_command.get() else f"open it with xglmm.{in_python}"


def listed(items: Iterable[object], most: int = 12) -> str:
    """Quote items for a message, cutting a long list short."""
    quoted = [repr(str(item)) for item in items]
    rest = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest


def suggest(wrong: object, choices: Iterable[object]) -> str:
    """The sentence that follows "unknown name": the nearest choices, or else all of them."""
    names = [str(choice) for choice in choices]
    close = difflib.get_close_matches(str(wrong), names, n=3)
    hint = f"Did you mean {listed(close)}? " if close else ""
    return f"{hint}The choices are {listed(names, most=30)}."


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it. xglmm itself is on no index."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = _PACKAGES.get(module, module.partition(".")[0])
        raise ImportError(
            f"This needs {package}, which is not installed. Run: pip install {package} "
            f'(or for all of xglmm[{extra}], in a clone of xglmm: pip install ".[{extra}]")'
        ) from error
