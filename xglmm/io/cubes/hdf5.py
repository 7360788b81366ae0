"""HDF5 files, which netCDF-4, MATLAB v7.3 and most satellite products are."""

from collections.abc import Hashable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

import h5py
import numpy as np
import xarray as xr

from xglmm.cube.blocks import Window
from xglmm.io.cubes.request import Request
from xglmm.storage.location import is_remote

SIGNATURE = b"\x89HDF\r\n\x1a\n"


@contextmanager
def opened(request: Request) -> Iterator[h5py.File]:
    with ExitStack() as stack:
        source = stack.enter_context(request.open()) if is_remote(request.url) else request.url
        try:
            root = stack.enter_context(h5py.File(source, "r"))
        except (PermissionError, FileNotFoundError, BlockingIOError):
            raise
        except OSError as error:
            raise request.damaged() from error
        yield root


def holds(request: Request, *names: str) -> bool:
    """Whether the file is HDF5 and has all of these groups or datasets."""
    if request.signature != SIGNATURE:
        return False
    with opened(request) as root:
        return all(name in root for name in names)


def lazy(request: Request, dataset: h5py.Dataset, dims: Sequence[Hashable]) -> xr.Variable:
    read = partial(read_window, request, dataset.name)
    return request.lazy(read, dims, dataset.shape, dataset.dtype, dataset.chunks)


def read_window(request: Request, name: str, window: Window) -> np.ndarray:
    with opened(request) as root:
        return root[name][window]


def text(value: Any) -> str:
    """The string in an attribute or a dataset, however it is wrapped."""
    item = np.ravel(value[()] if isinstance(value, h5py.Dataset) else value)[0]
    return item.decode(errors="replace") if isinstance(item, bytes) else str(item)
