"""The `xglmm` command. Each subcommand imports its work when it runs, so that help is instant."""

import atexit
import gc
import shlex
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial

import click

from xglmm._messages import Argument, Message, at_the_command_line
from xglmm._version import __version__
from xglmm.cli import endmembers
from xglmm.cli.export import export
from xglmm.cli.help import CommandGroup
from xglmm.cli.inspection import areas, evaluate, info, report
from xglmm.cli.reproduce import reproduce
from xglmm.cli.series import changes, composite
from xglmm.cli.unmix import demo, fit, unmix

_BAD_INPUT = (ValueError, TypeError, OSError, MemoryError, ImportError)
# As in a shell, the exit status after a signal is 128 and its number.
_INTERRUPTED = 128 + signal.SIGINT
_TERMINATED = 128 + signal.SIGTERM


@click.group(
    cls=CommandGroup,
    examples=[
        "unmix scene.tif out.zarr --endmembers library.csv --method auto",
        "report out.zarr",
        "unmix --help",
    ],
    commands=[
        unmix,
        fit,
        areas,
        evaluate,
        demo,
        info,
        report,
        export,
        composite,
        changes,
        reproduce,
        *endmembers.COMMANDS,
    ],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(__version__)
def xglmm() -> None:
    """Hyperspectral unmixing: how much of each material is in each pixel."""


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command. A warning or an error takes one line."""
    if arguments is None:
        _collect_garbage_seldom()
    arguments = sys.argv[1:] if arguments is None else list(arguments)
    spell = partial(_as_flag, xglmm.commands.get(next(iter(arguments), ""), unmix))
    with warnings.catch_warnings(), interrupted_by_sigterm(), at_the_command_line():
        warnings.showwarning = lambda said, *_: _say("warning", Message.of(said).spelt(spell))
        try:
            xglmm.main(arguments, "xglmm", standalone_mode=False)
        except click.exceptions.NoArgsIsHelpError as error:
            click.echo(error.format_message())
        except click.ClickException as error:
            _say("error", error.format_message())
            sys.exit(error.exit_code)
        except click.Abort:
            _say("error", "Interrupted.")
            sys.exit(_INTERRUPTED)
        except _BAD_INPUT as error:
            _say("error", Message.of(error).spelt(spell) or type(error).__name__)
            sys.exit(1)


def _collect_garbage_seldom() -> None:
    """For a process of our own. Searching the imported modules took a third of a short command."""
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)


def _say(kind: str, message: str) -> None:
    click.echo(f"{kind}: {' '.join(message.splitlines())}", err=True)


def _as_flag(command: click.Command, argument: Argument) -> str | Argument:
    """The flag of this command for an argument, if it has one."""
    options = [one for one in command.params if isinstance(one, click.Option)]
    option = next((one for one in options if one.name == argument.name), None)
    value = argument.value
    if option is None:
        return argument
    if value is ... or value is True:
        return option.opts[0]
    if value is False:
        return next(iter(option.secondary_opts), f"{option.opts[0]} none")
    if isinstance(value, dict):
        value = [f"{key}={item}" for key, item in value.items()]
    text = ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
    return f"{option.opts[0]} {shlex.quote(text)}"


@contextmanager
def interrupted_by_sigterm() -> Iterator[None]:
    """SIGTERM, by which SLURM and Kubernetes stop a job, acts as Ctrl-C: the run is saved."""
    if threading.current_thread() is not threading.main_thread():
        yield  # only that thread gets signals
        return
    received = False

    def interrupt(*_: object) -> None:
        nonlocal received
        # A job is often sent several, and the second must not cut the saving short.
        if not received:
            received = True
            raise KeyboardInterrupt

    before = signal.signal(signal.SIGTERM, interrupt)
    try:
        yield
    except (SystemExit, KeyboardInterrupt):
        if received:
            raise SystemExit(_TERMINATED) from None
        raise
    finally:
        # After a signal the handler stays, so that a second cannot stop the clean-up at exit.
        if not received:
            signal.signal(signal.SIGTERM, before or signal.SIG_DFL)
