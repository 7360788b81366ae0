"""Options that several commands have."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import click


def together(*options: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """One decorator that adds these options to a command, in this order."""

    def add(command: Any) -> Any:
        for option in reversed(options):
            command = option(command)
        return command

    return add


def _storage_options(_: click.Context, __: click.Parameter, pairs: tuple[str, ...]) -> Any:
    options = {}
    for pair in pairs:
        key, equals, text = pair.partition("=")
        if not equals:
            raise click.BadParameter("it takes KEY=VALUE, such as anon=true.")
        # A secret made of digits must stay text.
        is_json = text in ("true", "false") or text.startswith("{")
        options[key] = json.loads(text) if is_json else text
    return options or None


storage_option = click.option(
    "--storage-option",
    "storage_options",
    multiple=True,
    metavar="KEY=VALUE",
    callback=_storage_options,
    help="An option for the file system of URLs, such as anon=true. Repeatable.",
)
scheduler_option = click.option(
    "--scheduler", metavar="ADDRESS", help="Run on this Dask cluster, such as tcp://host:8786."
)
overwrite_option = click.option(
    "--overwrite", is_flag=True, help="Replace an earlier result of xglmm's."
)


@contextmanager
def connected(address: str | None, workers: int | None = None) -> Iterator[None]:
    """Use the cluster at `address` once it has `workers`, or with none this machine's threads."""
    if address is None:
        if workers:
            raise click.UsageError("--wait-for-workers needs a cluster. Give one with --scheduler.")
        yield
        return
    from distributed import Client

    try:
        # A default client that fails to connect leaves Dask's settings pointing at it.
        client = Client(address, set_as_default=False)
    except ValueError as error:
        hint = f"{address!r} is no address such as tcp://host:8786."
        raise click.BadParameter(hint, param_hint="--scheduler") from error
    except OSError as error:
        raise OSError(
            f"No Dask scheduler answers at {address}. Start one with 'dask scheduler', or leave "
            "out --scheduler to run on this machine."
        ) from error
    with client, client.as_current():
        if workers and (joined := len(client.nthreads())) < workers:
            click.echo(f"Waiting for workers: {joined} of {workers} have joined.", err=True)
            client.wait_for_workers(workers)
        yield
