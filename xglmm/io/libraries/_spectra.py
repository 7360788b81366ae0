"""The array that every reader returns, and the clues to what a file's numbers are."""

import re
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from xglmm.cube.wavelengths import to_nanometres
from xglmm.io.libraries._cells import is_missing, is_number
from xglmm.io.libraries._files import File
from xglmm.library.canonical import with_band_coordinates, without_fill
from xglmm.library.classes import MEMBER_BAND, text_coordinate
from xglmm.library.titles import are_band_numbers

SHORTEST_WAVELENGTH = 190
# A coordinate that only the readers see: the name that the file gives, or "" if it gives none.
FULL_NAME = "name_in_file"
# The metadata in which a file declares its classes, so that they are grouped without being asked.
CLASS_COLUMN = "endmember_class"
_RESERVED = ("band", "endmember", "wavelength", "fwhm", "good_band", MEMBER_BAND)


def make_spectra(
    file: File,
    format_name: str,
    values: ArrayLike,
    names: Sequence[str] | None = None,
    *,
    wavelengths: ArrayLike | None = None,
    fwhm: ArrayLike | None = None,
    labels: Sequence[str] | None = None,
    metadata: Mapping[str, ArrayLike] | None = None,
    full_names: Sequence[str] | None = None,
) -> xr.DataArray:
    """Label (band, endmember) values. Names may repeat; spectra without one take the file's.

    `full_names` are the names as the file has them, where `names` are shortened.
    """
    values = without_fill(values)
    if not values.size:
        raise ValueError(f"{file} holds no spectra. Check that it is the right file, and whole.")
    count = values.shape[1]
    stand_ins = [file.stem] if count == 1 else [f"{file.stem}_{n + 1}" for n in range(count)]
    given = names or [""] * count
    coords = {
        "endmember": text_coordinate(a or b for a, b in zip(given, stand_ins, strict=True)),
        FULL_NAME: text_coordinate(full_names or given),
    }
    for key, column in (metadata or {}).items():
        # netCDF and Zarr take a slash for a group.
        key = f"{key}_" if key in _RESERVED else key.replace("/", "_")
        coords[key] = xr.Variable("endmember", column)
    if labels is not None:
        coords["band"] = text_coordinate(labels, "band")
    if wavelengths is not None and not _only_count(np.ravel(wavelengths)):
        coords["wavelength"] = xr.Variable("band", np.ravel(wavelengths))
        if fwhm is not None:
            coords["fwhm"] = xr.Variable("band", np.ravel(without_fill(fwhm)))
    spectra = xr.DataArray(values, coords, ("band", "endmember"), attrs={"format": format_name})
    return with_band_coordinates(spectra)


def ratio(target: NDArray[np.float64], reference: NDArray[np.float64]) -> NDArray[np.float64]:
    """The reflectance of a target, missing where the white reference gave no signal."""
    with np.errstate(all="ignore"):
        return np.where(reference != 0, target / reference, np.nan)


def require_count(file: File, found: int, promised: int) -> None:
    if found != promised:
        raise ValueError(
            f"{file} is truncated or damaged: it has {found} lines of values and its header "
            f"promises {promised}. Copy it again, or correct that count."
        )


def metadata_column(cells: Sequence[str], numbers: Iterable[float]) -> np.ndarray:
    """The cells' numbers if that is all they hold, and else the text. A code like 007 is text."""
    filled = [cell for cell in cells if not is_missing(cell)]
    if not filled or not all(is_number(c) and not re.match(r"0\d|\d{16}", c) for c in filled):
        return np.array(cells, dtype=object)
    values = np.array(list(numbers))
    return (
        values.astype(int) if all(cell.removeprefix("-").isdecimal() for cell in cells) else values
    )


def look_like_wavelengths(values: NDArray[np.float64]) -> bool:
    """Whether unnamed numbers run in one direction over the range of an optical sensor."""
    if len(values) < 2 or not np.isfinite(values).all() or are_band_numbers(values):
        return False
    nanometres = to_nanometres(values)
    steps = np.sign(np.diff(nanometres))
    # Overlapping detectors step back now and then.
    is_ordered = abs(steps.sum()) >= 0.85 * len(steps)
    # No sensor has a band at 30 times the wavelength of the next.
    ratios = nanometres[1:] / np.maximum(nanometres[:-1], 1)
    is_ordered = is_ordered and ratios.min() > 1 / 30 and ratios.max() < 30
    is_optical = SHORTEST_WAVELENGTH <= nanometres.min() <= 8000 and nanometres.max() >= 600
    return bool(is_ordered and (is_optical or (values.min() >= 300 and values.max() <= 600)))


def are_evenly_spaced(values: NDArray[np.float64]) -> bool:
    """Whether there are many, with steps that change slowly, as a measured spectrum's do not."""
    steps = np.diff(values)
    return len(steps) >= 20 and bool(np.median(abs(np.diff(steps))) <= np.median(abs(steps)) / 7)


def _only_count(wavelengths: NDArray[np.float64]) -> bool:
    return bool(np.isfinite(wavelengths).all()) and are_band_numbers(wavelengths)
