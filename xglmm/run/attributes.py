"""What a result records of how it was made."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

from xglmm._version import __version__
from xglmm.api.model import Model
from xglmm.storage.location import redact
from xglmm.storage.results import FORMAT_VERSION, VERSION_KEY


def of_run(
    model: Model, source: Any, of_slices: Sequence[Mapping[str, Any]] = (), **more: Any
) -> dict[str, Any]:
    """`source` is where the cube came from. `of_slices` are the settings, if each had its own."""
    attributes: dict[str, Any] = {"method": model.method}
    for name in model.settings:
        values = [settings[name] for settings in of_slices or [model.settings]]
        attributes[name] = values[0] if len(set(values)) == 1 else values
    attributes |= {**model.attrs, **more}
    if isinstance(source, str | os.PathLike):
        attributes["source"] = redact(source)
    return attributes | {"xglmm_version": __version__, VERSION_KEY: FORMAT_VERSION}
