"""The file that a command draws in."""

import io
from collections.abc import Callable
from typing import Any

import click

from xglmm._messages import require

_KINDS = ("png", "svg", "pdf")


def picture_writer(out: str, overwrite: bool, storage_options: Any) -> Callable[[Any], None]:
    """Check `out` before any work is done. Returns what saves a figure there."""
    from xglmm.io.sidecars import split_name
    from xglmm.storage.location import Location, explaining_refusal

    place, kind = Location.of(out, storage_options), split_name(out)[1].lower()[1:]
    if kind not in _KINDS:
        raise ValueError(f"{place} must end in .png, .svg or .pdf.")
    if place.exists() and not overwrite:
        raise FileExistsError(f"{place} exists. Choose another name, or give --overwrite.")
    use_no_screen()

    def write(figure: Any) -> None:
        picture = io.BytesIO()
        figure.savefig(picture, format=kind, dpi=150)
        require("matplotlib.pyplot", "plot").close(figure)
        with explaining_refusal(place, "the picture"):
            place.write(picture.getvalue())
        click.echo(f"Wrote {place}")

    return write


def use_no_screen() -> None:
    """No window is wanted, and there may be no screen."""
    require("matplotlib", "plot").use("agg")
