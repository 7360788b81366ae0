"""Commands whose help has sections and examples, and whose usage errors show an example too."""

from collections.abc import Sequence
from typing import Any

import click

from xglmm.methods import all_settings

# Options that no section lists are shown first: the main ones, and those of a single command.
_OPTION_SECTIONS = {
    "Reading the cube": "variable sensor wavelengths scale offset nodata mask_file bbox dates",
    "Reading the library": "names library_variable library_scale",
    "Reading a table": "encoding decimal orientation wavelengths_from names_from values_from skip",
    "Storing": "variables zarr_format append_dim storage_options",
    "Running": "seed scheduler worker_count memory_limit layout window admm checkpoint "
    "checkpoint_every progress dry_run",
    "Settings of the methods": " ".join(all_settings().keys() - {"reference"}),
}
_COMMAND_SECTIONS = {
    "Unmixing": "unmix fit demo",
    "Looking and checking": "info report areas evaluate export",
    "Over time": "composite changes",
    "Endmembers": "extract select absorptions sample identify resample convert plot-spectra",
}
# A judgement: up to so many options read better as one list than in sections.
_FEW_OPTIONS = 12


class Command(click.Command):
    """`examples` are command lines, without the leading "xglmm"."""

    def __init__(self, *arguments: Any, examples: Sequence[str], **settings: Any) -> None:
        super().__init__(*arguments, **settings)
        self.examples = [f"xglmm {example}" for example in examples]

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        options = (one for one in self.get_params(ctx) if isinstance(one, click.Option))
        records = ((str(one.name), one.get_help_record(ctx)) for one in options)
        rows = {name: record for name, record in records if record}
        sections = _take(_OPTION_SECTIONS, rows) if len(rows) > _FEW_OPTIONS else {}
        _write({"Options": list(rows.values()), **sections}, formatter)

    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        super().format_epilog(ctx, formatter)
        with formatter.section("Examples"):
            for example in self.examples:  # never wrapped, so that each can be pasted
                formatter.write(f"  {example}\n")

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        try:
            return super().parse_args(ctx, args)
        except click.UsageError as error:
            # The other kinds of error already say which option is wrong, and need no example.
            if type(error) not in (click.UsageError, click.MissingParameter):
                raise
            names = (piece for one in self.params for piece in one.get_usage_pieces(ctx))
            raise click.UsageError(
                f"{error.format_message().rstrip('.')}. Only {' '.join(names) or 'nothing'} can "
                f"be given without an option, as in: {self.examples[0]}"
            ) from None


class CommandGroup(click.Group, Command):
    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        rows = {name: (name, one.get_short_help_str(200)) for name, one in self.commands.items()}
        _write({**_take(_COMMAND_SECTIONS, rows), "Other commands": [*rows.values()]}, formatter)
        Command.format_options(self, ctx, formatter)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        try:
            return super().parse_args(ctx, args)
        except click.NoSuchOption as error:
            raise self._command_first(error) from None

    def resolve_command(self, ctx: click.Context, args: list[str]) -> Any:
        try:
            return super().resolve_command(ctx, args)
        except click.UsageError as error:
            raise self._command_first(error) from None

    def _command_first(self, error: click.UsageError) -> click.UsageError:
        return click.UsageError(
            f"{error.format_message()} The command comes first, as in: {self.examples[0]}"
        )


def command(*examples: str, **settings: Any) -> Any:
    return click.command(cls=Command, examples=examples, **settings)


Row = tuple[str, str]


def _take(sections: dict[str, str], rows: dict[str, Row]) -> dict[str, list[Row]]:
    """Each section's rows, which are taken out of `rows`."""
    return {
        title: [rows.pop(name) for name in list(rows) if name in names.split()]
        for title, names in sections.items()
    }


def _write(sections: dict[str, list[Row]], formatter: click.HelpFormatter) -> None:
    for title, rows in sections.items():
        if rows:
            with formatter.section(title):
                formatter.write_dl(rows)
