"""The `xglmm` command. Each subcommand imports its work when it runs, so that help is instant."""

import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import click

from xglmm._messages import at_the_command_line
from xglmm._version import __version__
from xglmm.cli import endmembers
from xglmm.cli.demo import demo
from xglmm.cli.evaluate import evaluate
from xglmm.cli.fit import fit
from xglmm.cli.help import Group
from xglmm.cli.info import info
from xglmm.cli.report import report
from xglmm.cli.reproduce import reproduce
from xglmm.cli.signals import interrupted_by_sigterm
from xglmm.cli.unmix import unmix

_BAD_INPUT = (ValueError, TypeError, OSError, MemoryError, ImportError)
_INTERRUPTED = 130


@click.group(
    cls=Group,
    examples=[
        "unmix scene.tif out.zarr --endmembers library.csv --method auto",
        "report out.zarr",
        "unmix --help",
    ],
    commands=[unmix, fit, evaluate, demo, info, report, reproduce, *endmembers.COMMANDS],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(__version__)
def xglmm() -> None:
    """Hyperspectral unmixing: how much of each material is in each pixel."""


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command. A warning or an error takes one line."""
    with warnings.catch_warnings(), interrupted_by_sigterm(), at_the_command_line():
        warnings.showwarning = _show_warning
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
            _say("error", _with_flags(str(error) or type(error).__name__))
            sys.exit(1)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    _say("warning", _with_flags(str(message)))


def _say(kind: str, message: str) -> None:
    click.echo(f"{kind}: {' '.join(message.splitlines())}", err=True)


def _with_flags(message: str) -> str:
    """The library's messages name keyword arguments. Here the reader has flags."""
    for option in unmix.params:
        if isinstance(option, click.Option):
            name, flag = str(option.name), option.opts[0]
            bare = r"|(?![\w/'-]|\.\w)" if "_" in name else ""
            pattern = rf"(?<![\w/'.-]){name}(=True|=(?=[\s,.]|$){bare})"
            message = re.sub(rf"(?<![\w/'.-]){name}=(?=[\d'])", f"{flag} ", message)
            message = re.sub(pattern, flag, message)
    return message
