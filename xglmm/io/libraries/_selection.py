"""The spectra or classes that `names` and `by` ask for."""

from collections.abc import Sequence
from fnmatch import fnmatchcase

import numpy as np
import pandas as pd
import xarray as xr

from xglmm._messages import Message, suggest
from xglmm.cube.attributes import plain_key


def classes_in(spectra: xr.DataArray, by: str) -> np.ndarray:
    """The class of each spectrum, as text; "" where the column is empty."""
    columns = [str(key) for key, coord in spectra.coords.items() if coord.dims == ("endmember",)]
    alike = [by] if by in columns else [key for key in columns if plain_key(key) == plain_key(by)]
    if len(alike) != 1:
        columns.remove("endmember")
        no_columns = Message("It has only names: leave out $by=.", by=...)
        hint = suggest(by, columns) if columns else no_columns
        raise ValueError(Message(f"The library has no column {by!r} to group by.", hint))
    return np.array([_label(value) for value in spectra[alike[0]].values], dtype=object)


def positions_of(names: Sequence[str], labels: np.ndarray, by: str | None) -> list[int]:
    """Where the labels are that each name equals or, failing that, matches as a pattern."""
    if not len(names):
        said = "$names= is empty. Name at least one endmember, or leave it out."
        raise ValueError(Message(said, names=...))
    found: list[int] = []
    for name in map(str, names):
        matches = np.flatnonzero(labels == name).tolist()
        if not matches and set(name) & set("*?["):
            pattern = name.casefold()
            matches = [
                n for n, label in enumerate(labels) if fnmatchcase(label.casefold(), pattern)
            ]
        if not matches:
            kind = f"class {name!r} in column {by!r}" if by else f"spectrum named {name!r}"
            is_start = any(label.casefold().startswith(name.casefold()) for label in labels)
            hint = f"For all that begin so, give {name + '*'!r}. " if is_start else ""
            choices = suggest(name, dict.fromkeys(labels))
            raise ValueError(f"The library has no {kind}. {hint}{choices}")
        found += matches
    return list(dict.fromkeys(found))


def _label(value: object) -> str:
    if isinstance(value, float):
        return "" if pd.isna(value) else f"{value:.15g}"
    return str(value)
