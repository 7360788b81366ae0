"""Reading with rasterio on several threads, and leaving Python's warning filters as they were."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from rasterio.errors import NotGeoreferencedWarning

_lock = threading.Lock()
_changed = ExitStack()
_readers = 0


@contextmanager
def without_grid_warning() -> Iterator[None]:
    """The filters belong to the process: the first thread in saves them, the last restores them.

    rasterio's warping ignores all warnings for a moment. When two threads overlap there, that
    filter stays, and without this it would silence every later warning.
    """
    global _readers
    with _lock:
        if not _readers:
            _changed.enter_context(
                warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning)
            )
        _readers += 1
    try:
        yield
    finally:
        with _lock:
            _readers -= 1
            if not _readers:
                _changed.close()
