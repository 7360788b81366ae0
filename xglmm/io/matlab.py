"""Variables of MATLAB files: v4 to v7 through SciPy, and v7.3, which is HDF5."""

import math
import os
import zlib
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import IO, Any, Literal

import h5py
import numpy as np
import scipy.io

from xglmm.storage.location import PathLike, StorageOptions, locate, redact

# MATLAB itself cannot put a larger variable in a file before v7.3.
MAX_VARIABLE_BYTES = 2 * 2**30

_HEADER_BYTES = 128
_ITEM_BYTES = {"double": 8, "single": 4} | {
    f"{sign}int{bits}": bits // 8 for sign in ("", "u") for bits in (8, 16, 32, 64)
}
_DAMAGE = (OSError, ValueError, TypeError, IndexError, zlib.error, scipy.io.matlab.MatReadError)


def read_variables(
    url: PathLike, storage_options: StorageOptions = None, names: Collection[str] | None = None
) -> dict[str, np.ndarray]:
    """Read all variables, or only `names`.

    Numbers keep MATLAB's shape, so a scalar is 1 × 1. A char matrix or a cell array of text becomes
    a 1-D object array of `str`. Structs, objects and other cells are left out.
    """
    listing = _list_variables(url, storage_options)
    wanted = [name for name in listing if names is None or name in names]
    for name in wanted:
        shape, kind = listing[name]
        check_size(url, name, shape, _ITEM_BYTES.get(kind, 8))
    with _opened(url, storage_options) as file:
        if _is_hdf5(file):
            with h5py.File(file) as root:
                values = {name: _from_hdf5(root[name]) for name in wanted}
        else:
            loaded = scipy.io.loadmat(file, variable_names=wanted)
            values = {name: _from_scipy(loaded[name]) for name in wanted}
    return {name: value for name, value in values.items() if value is not None}


def check_size(url: PathLike, name: str, shape: tuple[int, ...], item_bytes: int) -> None:
    if math.prod(shape) * item_bytes > MAX_VARIABLE_BYTES:
        raise ValueError(
            f"{name!r} in {redact(url)} has shape {shape}, over the limit of 2 GiB for a "
            "variable that is read whole. Save the part you need in a file of its own."
        )


def numeric_shapes(
    url: PathLike, storage_options: StorageOptions = None
) -> dict[str, tuple[int, ...]]:
    """MATLAB's shape of each numeric variable, without reading its values."""
    listing = _list_variables(url, storage_options)
    return {name: shape for name, (shape, kind) in listing.items() if kind in _ITEM_BYTES}


def is_hdf5(url: PathLike, storage_options: StorageOptions = None) -> bool:
    """Whether the file is v7.3, whose arrays are HDF5 datasets with their axes reversed."""
    with _opened(url, storage_options) as file:
        return _is_hdf5(file)


def _is_hdf5(file: IO[bytes]) -> bool:
    return scipy.io.matlab.matfile_version(file)[0] == 2


@contextmanager
def _opened(url: PathLike, storage_options: StorageOptions) -> Iterator[IO[bytes]]:
    filesystem, path = locate(url, storage_options)
    with filesystem.open(path, "rb") as file:
        try:
            yield file
        except _DAMAGE as error:
            raise ValueError(
                f"{redact(url)} is damaged or is not a MATLAB file ({error}). Copy it again."
            ) from error


def _list_variables(
    url: PathLike, storage_options: StorageOptions
) -> dict[str, tuple[tuple[int, ...], str]]:
    with _opened(url, storage_options) as file:
        if not _is_hdf5(file):
            _check_complete(file)
            return {name: (shape, kind) for name, shape, kind in scipy.io.whosmat(file)}
        with h5py.File(file) as root:
            return {
                name: (node.shape[::-1], _matlab_class(node))
                for name, node in root.items()
                if isinstance(node, h5py.Dataset) and "MATLAB_empty" not in node.attrs
            }


def _check_complete(file: IO[bytes]) -> None:
    """From v5 on, each variable starts with its length, and SciPy would find out too late."""
    if scipy.io.matlab.matfile_version(file)[0] == 0:
        return
    size = file.seek(0, os.SEEK_END)
    file.seek(_HEADER_BYTES - 2)
    order: Literal["little", "big"] = "little" if file.read(2) == b"IM" else "big"
    end = _HEADER_BYTES
    while end + 8 <= size:
        file.seek(end + 4)
        end += 8 + int.from_bytes(file.read(4), order)
    if end > size:
        raise ValueError(f"it holds {size:,} of {end:,} bytes")


def _matlab_class(node: h5py.Dataset) -> str:
    kind = node.attrs.get("MATLAB_class", "double")
    return kind.decode() if isinstance(kind, bytes) else str(kind)


def _from_hdf5(node: h5py.Dataset) -> np.ndarray | None:
    kind = _matlab_class(node)
    if kind == "cell":
        cells = [node.file[reference] for reference in node[()].ravel()]
        if any(_matlab_class(cell) != "char" for cell in cells):
            return None
        return _text("".join(_char_rows(cell)) for cell in cells)
    if kind == "char":
        return _text(_char_rows(node))
    is_number = kind in (*_ITEM_BYTES, "logical") and node.dtype.kind in "iuf"
    return node[()].T if is_number else None


def _char_rows(node: h5py.Dataset) -> list[str]:
    if "MATLAB_empty" in node.attrs:
        return []
    return [row.astype("<u2").tobytes().decode("utf-16-le") for row in np.atleast_2d(node[()].T)]


def _from_scipy(value: Any) -> np.ndarray | None:
    if not isinstance(value, np.ndarray):
        return None
    if value.dtype.kind == "U":
        return _text(value.ravel())
    if value.dtype.kind == "O":
        cells = value.ravel(order="F")
        if not all(isinstance(cell, np.ndarray) and cell.dtype.kind == "U" for cell in cells):
            return None
        return _text("".join(cell.ravel()) for cell in cells)
    return value if value.dtype.kind in "biuf" else None


def _text(rows: Any) -> np.ndarray:
    # A char matrix pads its rows to one length.
    return np.array([str(row).rstrip(" \0") for row in rows], dtype=object)
