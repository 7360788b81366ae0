"""Spectra in a MATLAB file: a matrix, perhaps with names and wavelengths beside it."""

import io
import re
import zlib

import numpy as np
import scipy.io
import xarray as xr

from xglmm._messages import Message, listed, suggest, where_it_goes
from xglmm.io import matlab
from xglmm.io.libraries._files import CHOOSE_VARIABLE, File, NotALibrary
from xglmm.io.libraries._spectra import (
    CLASS_COLUMN,
    are_evenly_spaced,
    look_like_wavelengths,
    make_spectra,
    minerals,
)
from xglmm.library.titles import WAVELENGTH_NAME, WIDTH_NAME
from xglmm.storage.location import locate

_USUAL_NAME = re.compile(r"[MES]_?(0|true|gt|ref)?|(?i:.*(endmember|spectra|signature|lib).*)")
_NAMES = re.compile(r".*name.*|cood|labels?|materials?", re.IGNORECASE)
# A judgement: a matrix with a longer side holds pixels or their abundances, and no library.
_MOST_SPECTRA = 5000
_IMAGE_SIZE_KEYS = {"nRow", "nCol"}

_Variables = dict[str, np.ndarray]


def recognises(file: File) -> bool:
    return file.suffix == ".mat"


def read(file: File) -> xr.DataArray:
    shapes = matlab.numeric_shapes(file.url, file.storage_options)
    cells = _cell_arrays(file)
    key = file.reading.variable or _choose_matrix(file, shapes, cells)
    if key in cells:
        return _read_classes(file, key)
    if len(shapes.get(key, ())) != 2:
        choices = [*(name for name, shape in shapes.items() if len(shape) == 2), *cells]
        hint = suggest(key, choices) if choices else "Save the spectra in it as a matrix."
        raise ValueError(f"{file} has no matrix {key!r}, nor such a cell array. {hint}")
    variables = matlab.read_variables(file.url, file.storage_options)
    if key not in variables:
        raise ValueError(f"{key!r} in {file} is not a matrix of real numbers. Save it as one.")
    values = variables.pop(key).astype(float)
    names = _names(variables, values.shape)
    wavelengths = _vector(variables, WAVELENGTH_NAME, values.shape)
    if _is_by_rows(values.shape, names, wavelengths):
        values = values.T
    fwhm = _vector(variables, WIDTH_NAME, values.shape[:1])
    if names and len(names) != values.shape[1]:
        names = None
    if names and names[0].startswith("Wavelengths") and names[1:2] and "Resolution" in names[1]:
        # The USGS library of 1995 opens with wavelengths, widths and channel numbers.
        return make_spectra(
            file,
            "USGS 1995",
            values[:, 3:],
            names[3:],
            wavelengths=values[:, 0],
            fwhm=values[:, 1],
            metadata=minerals(names[3:]),
        )
    if wavelengths is None and _opens_with_wavelengths(values):
        wavelengths, values, names = values[:, 0], values[:, 1:], names and names[1:]
    return make_spectra(file, "MATLAB", values, names, wavelengths=wavelengths, fwhm=fwhm)


def _cell_arrays(file: File) -> list[str]:
    """The cell arrays that are not of names. Those of v7.3 files are not read."""
    if matlab.is_hdf5(file.url, file.storage_options):
        return []
    filesystem, path = locate(file.url, file.storage_options)
    with filesystem.open(path, "rb") as stream:
        listing = scipy.io.whosmat(stream)
    return [name for name, _, kind in listing if kind == "cell" and not _NAMES.fullmatch(name)]


def _read_classes(file: File, key: str) -> xr.DataArray:
    """A cell array with a matrix of spectra for each class."""
    try:
        cells = scipy.io.loadmat(io.BytesIO(file.content()), variable_names=[key])[key].ravel("F")
    except (OSError, TypeError, zlib.error, scipy.io.matlab.MatReadError) as error:
        raise ValueError(f"{file} is damaged ({error}). Copy it again.") from error
    are_matrices = all(
        isinstance(cell, np.ndarray) and cell.dtype.kind in "iuf" and cell.ndim == 2 and cell.size
        for cell in cells
    )
    shapes = [cell.shape for cell in cells] if are_matrices else []
    # The bands lie along the side that all the matrices share, or the longer if they share both.
    shared = [(shapes[0][n], -n) for n in (0, 1) if len({shape[n] for shape in shapes}) == 1]
    if not shared:
        said = f"The cell array {key!r} in {file} must hold a matrix of spectra for each class,"
        fix = "all on the same bands. Save it so, or choose another with $variable=."
        raise ValueError(Message(said, fix, variable=...))
    bands, side = max(shared)
    matrices = [cell.T if side else cell for cell in cells]
    variables = matlab.read_variables(file.url, file.storage_options)
    names = _names(variables, (len(cells),)) or [f"{key}_{n + 1}" for n in range(len(cells))]
    classes = np.repeat(np.array(names, dtype=object), [each.shape[1] for each in matrices])
    return make_spectra(
        file,
        "MATLAB",
        np.hstack(matrices),
        classes.tolist(),
        wavelengths=_vector(variables, WAVELENGTH_NAME, (bands,)),
        metadata={CLASS_COLUMN: classes},
    )


def _choose_matrix(file: File, shapes: dict[str, tuple[int, ...]], cells: list[str]) -> str:
    candidates = {
        name: shape
        for name, shape in shapes.items()
        if len(shape) == 2
        and 1 < max(shape) <= _MOST_SPECTRA
        and not any(pattern.fullmatch(name) for pattern in (_NAMES, WAVELENGTH_NAME, WIDTH_NAME))
    }
    usual = [name for name in candidates if _USUAL_NAME.fullmatch(name)]
    usual = usual or list(filter(_USUAL_NAME.fullmatch, cells))
    has_cube = shapes.keys() >= _IMAGE_SIZE_KEYS or any(
        len(shape) > 2 or (min(shape) > 1 and max(shape) > _MOST_SPECTRA)
        for shape in shapes.values()
    )
    matrices = [name for name, shape in candidates.items() if min(shape) > 1]
    chosen = usual or ([] if has_cube else matrices or list(candidates))
    if len(chosen) == 1:
        return chosen[0]
    if chosen:
        said = f"Any of {listed(chosen)} in {file} could be the spectra."
        raise ValueError(Message(said, CHOOSE_VARIABLE))
    held = listed([*shapes, *cells]) or "no numbers"
    said = f"{file} holds no matrix that looks like spectra; it has {held}."
    fix = f"If it is an image cube, {where_it_goes('cube')}; else name the matrix with $variable=."
    raise (NotALibrary if has_cube else ValueError)(Message(said, fix, variable=...))


def _names(variables: _Variables, shape: tuple[int, ...]) -> list[str] | None:
    # Variables that say they are names come first.
    for key in sorted(variables, key=lambda key: not _NAMES.fullmatch(key)):
        value = variables[key]
        if value.dtype == object and len(value) in shape:
            return [name.strip() for name in value]
        is_codes = value.dtype in (np.uint8, np.uint16) and value.ndim == 2 and value.shape[1] > 1
        if is_codes and _NAMES.fullmatch(key) and len(value) in shape:
            return ["".join(map(chr, row)).strip(" \n\0") for row in value]
    return None


def _vector(
    variables: _Variables, name: re.Pattern[str], sizes: tuple[int, ...]
) -> np.ndarray | None:
    for key, value in variables.items():
        is_vector = value.dtype != object and value.size == max(value.shape) > 1
        if is_vector and name.fullmatch(key) and value.size in sizes:
            return value.ravel().astype(float)
    return None


def _is_by_rows(
    shape: tuple[int, ...], names: list[str] | None, wavelengths: np.ndarray | None
) -> bool:
    if wavelengths is not None:
        return len(wavelengths) != shape[0]
    return len(names) != shape[1] if names else shape[0] < shape[1]


def _opens_with_wavelengths(values: np.ndarray) -> bool:
    first = values[:, 0]
    return values.shape[1] > 1 and look_like_wavelengths(first) and are_evenly_spaced(first)
