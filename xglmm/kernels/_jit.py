"""How every kernel is compiled: on first use, serial, and without the GIL, so Dask owns the cores.

Numba's cache notices edits to a kernel's own file only, so kernels call none from other files,
but for the operations of `lanes`.
"""

import gc
import logging
import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "no_cfunc_wrapper": True,
    "error_model": "numpy",
    # Enough to vectorise sums, while NaN still marks missing data.
    "fastmath": {"reassoc", "contract", "nsz"},
}


def compiled(function: Function) -> Function:
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # no writable folder for the cache
        return cast(Function, numba.njit(**_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """A part of a kernel. Python cannot call it, which halves the time that it takes to compile."""
    options: dict[str, Any] = _OPTIONS | {"forceinline": True, "no_cpython_wrapper": True}
    return cast(Function, numba.njit(**options)(function))


def as_rows(array: np.ndarray, dtype: Any = None) -> np.ndarray:
    """(K, ...) as (K, N), contiguous and writable, since each kind of array is compiled apart."""
    return np.require(array, dtype, ["C", "W"]).reshape(len(array), math.prod(array.shape[1:]))


class _WhileCompiling(event.Listener):
    """Says once why the first call is slow. A kernel that comes from the cache makes no event.

    It also pauses the search for garbage, which would take a tenth of the time.
    """

    has_spoken = False
    # The compilation that paused it. Numba's lock lets only one thread compile.
    paused_by: Any = None

    def on_start(self, started: event.Event) -> None:
        if not (started.data["dispatcher"].py_func.__module__ or "").startswith("xglmm."):
            return
        if gc.isenabled():
            gc.disable()
            self.paused_by = started.data["dispatcher"]
        if not self.has_spoken:
            self.has_spoken = True
            logging.getLogger("xglmm").warning(
                "xglmm is compiling its kernels for this processor. That takes some seconds, once."
            )

    def on_end(self, ended: event.Event) -> None:
        if ended.data["dispatcher"] is self.paused_by:
            self.paused_by = None
            gc.enable()


event.register("numba:compile", _WhileCompiling())
