"""What xglmm says in warnings and errors, and the wording that all layers share."""

import difflib
import importlib
import re
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType, ModuleType
from typing import Any, Literal, NamedTuple, Self

# What a warning is about.
Topic = Literal["general", "bands", "units", "convergence", "quality", "flat_maps"]

# Those that pip knows by another name than Python does.
_PACKAGES = {"odc.stac": "odc-stac", "PIL.Image": "pillow"}
_PLACES = {
    "cube": ("open_cube", "give it as CUBE, the first argument"),
    "library": ("open_endmembers", "give it after --endmembers"),
    "result": ("open_result", "give it to 'xglmm report' or 'xglmm evaluate'"),
    "model": ("open_model", "give it to 'xglmm unmix' after --model"),
}
# The messages of each open `recording_warnings`, the innermost first, and whether they end there.
_records: ContextVar[tuple[tuple[list["Message"], bool], ...]] = ContextVar("records", default=())
_is_command: ContextVar[bool] = ContextVar("at_the_command_line", default=False)


class Argument(NamedTuple):
    """One that a message names. Its `value` is `...` if the message advises none."""

    name: str
    value: Any
    # "=" if Python's spelling is `name=` even with no value.
    sign: str = ""

    def __str__(self) -> str:
        return self.name + (self.sign if self.value is ... else f"={self.value!r}")


class Message(str):
    """Text that knows which arguments it advises, so that a command can spell them as flags.

    In the `parts`, which are joined by spaces, `$name` or `$name=` stands for each of the `advice`.
    A part may itself be a message. As a string, it is spelt for Python.

    >>> Message("Pass $overwrite, or choose with $names=.", overwrite=True, names=...)
    'Pass overwrite=True, or choose with names=.'
    """

    pieces: list[str | Argument]
    kind: Topic

    def __new__(cls, *parts: str, kind: Topic = "general", **advice: Any) -> Self:
        pieces = [piece for part in parts if part for piece in (" ", *_pieces(part, advice))]
        return cls._of(pieces[1:], kind)

    @classmethod
    def _of(cls, pieces: list[str | Argument], kind: Topic) -> Self:
        message = super().__new__(cls, "".join(map(str, pieces)))
        message.pieces, message.kind = pieces, kind
        return message

    def __reduce__(self) -> tuple:
        return self._of, (self.pieces, self.kind)

    @classmethod
    def of(cls, problem: BaseException | str) -> "Message":
        """That of any error or warning."""
        if isinstance(problem, BaseException) and cls.is_behind(problem):
            problem = problem.args[0]
        return problem if isinstance(problem, Message) else Message(str(problem))

    @classmethod
    def is_behind(cls, error: BaseException) -> bool:
        return bool(error.args) and isinstance(error.args[0], cls)

    @property
    def advice(self) -> dict[str, Any]:
        """The first value that it gives for each argument."""
        return {one.name: one.value for one in self.pieces[::-1] if isinstance(one, Argument)}

    def spelt(self, spell: Callable[[Argument], str | Argument]) -> Self:
        pieces = [one if isinstance(one, str) else spell(one) for one in self.pieces]
        return self._of(pieces, self.kind)


@contextmanager
def renaming(**names: str) -> Iterator[None]:
    """In a ValueError's advice, give arguments the names by which the caller knows them."""
    try:
        yield
    except ValueError as error:
        if names.keys().isdisjoint(Message.of(error).advice):
            raise
        renamed = Message.of(error).spelt(
            lambda one: one._replace(name=names.get(one.name, one.name))
        )
        raise ValueError(renamed) from error


def _pieces(part: str, advice: Mapping[str, Any]) -> list[str | Argument]:
    if isinstance(part, Message) or not advice:
        return getattr(part, "pieces", [part])
    first, *rest = re.split(rf"\$({'|'.join(advice)})\b(=?)", part)
    pieces = [first]
    for name, sign, text in zip(rest[::3], rest[1::3], rest[2::3], strict=True):
        pieces += [Argument(name, advice[name], sign), text]
    return pieces


class UnmixingWarning(UserWarning):
    """xglmm assumed or changed something that may matter to the result."""

    @property
    def kind(self) -> str:
        """What it is about: bands, units, convergence, quality, flat_maps, or general."""
        return Message.of(self).kind

    @property
    def advice(self) -> dict[str, Any]:
        """The arguments that it names, each with the value that it suggests, or `...`."""
        return Message.of(self).advice


class ConvergenceWarning(UnmixingWarning):
    """An iteration limit was reached before the tolerance."""


def warn(*parts: str, kind: Topic | None = None, **advice: Any) -> None:
    """Say a `Message` at the user's own line, and once only while warnings are recorded."""
    message = Message(*parts, kind=kind or Message.of(parts[0]).kind, **advice)
    for messages, is_withheld in _records.get():
        if message in messages:
            return
        messages.append(message)
        if is_withheld:
            return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "xglmm":
        frame, level = frame.f_back, level + 1
    category = ConvergenceWarning if message.kind == "convergence" else UnmixingWarning
    warnings.warn(category(message), stacklevel=level)


def misuse(*parts: str, **advice: Any) -> ValueError:
    """The error that says a `Message`."""
    return ValueError(Message(*parts, **advice))


def misuse_of(name: str, text: str) -> ValueError:
    """The same, about an argument whose name is itself a variable."""
    return misuse(text, **{name: ...})


@contextmanager
def recording_warnings(
    earlier: Iterable[Message] = (), *, withheld: bool = False
) -> Iterator[list[Message]]:
    """Collect what `warn` says in this thread; if `withheld`, in place of saying it."""
    messages = list(earlier)
    token = _records.set(((messages, withheld), *_records.get()))
    try:
        yield messages
    finally:
        _records.reset(token)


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
