"""The progress bar."""

import sys
import warnings
from functools import cache
from typing import Any


def progress_bar(shown: bool | None, label: str, total: int, done: int, unit: str = "it") -> Any:
    """If `shown` is None, there is a bar only where someone is watching."""
    if shown is None:
        shown = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return _tqdm()(desc=label, total=total, initial=done, unit=unit, disable=not shown)


@cache
def _tqdm() -> Any:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "IProgress not found")  # ipywidgets are optional
        from tqdm.auto import tqdm
    return tqdm
