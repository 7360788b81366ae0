"""The array that every reader returns, clues to what its numbers are, and joining several."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import takewhile

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from xglmm._messages import listed, warn
from xglmm.cube.wavelengths import to_nanometres
from xglmm.io.libraries._cells import is_missing, is_number
from xglmm.io.libraries._files import MAX_BYTES, File
from xglmm.io.sidecars import split_url
from xglmm.library.canonical import with_band_coordinates, without_fill
from xglmm.library.classes import MEMBER_BAND, text_coordinate
from xglmm.library.resampling import resample
from xglmm.library.titles import are_band_numbers

# In nm: air absorbs shorter light, so a spectrometer's range begins about here.
SHORTEST_WAVELENGTH = 190
# A coordinate that only the readers see: the name that the file gives, or "" if it gives none.
FULL_NAME = "name_in_file"
# The metadata in which a file declares its classes, so that they are grouped without being asked.
CLASS_COLUMN = "endmember_class"
_RESERVED = ("band", "endmember", "wavelength", "fwhm", "good_band", MEMBER_BAND)
# What the USGS library puts before a title, as in "kaolini1.spc Kaolinite CM9", and after it: the
# spectrometer and the kind of measurement, as in "Kaolinite CM9   BECKb AREF".
USGS_PREFIX = re.compile(r"^(\S+\.spc\s+|(splib|s)0\d[a-z]?_((ASD|AV\d\d)_)?)", re.IGNORECASE)
USGS_CODES = re.compile(r"(\s+\S+\s+|_[^\s_]+_)(AREF|RREF|RTGC|TRAN)$")

# A judgement: reflectance peaks below the first as a fraction, and above the second if scaled up.
_HIGHEST_FRACTION = 2
_LOWEST_SCALED_PEAK = 5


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
    metadata = dict(metadata or {})
    is_usgs = 2 * sum(bool(USGS_PREFIX.match(n) or USGS_CODES.search(n)) for n in given) > count
    if is_usgs and "mineral" not in map(str.lower, metadata):
        metadata |= minerals(given)
    for key, column in metadata.items():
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


def minerals(names: Iterable[str]) -> dict[str, np.ndarray]:
    """The column `mineral`: a USGS title opens with the material, and goes on to the sample."""
    titles = (USGS_PREFIX.sub("", name) for name in names)
    words = [title.partition(" " if " " in title else "_")[0] for title in titles]
    return {"mineral": np.array(words, dtype=object)}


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
    """The cells' numbers if that is all they hold, and else the text.

    Codes are text: 007, and 1.10 beside 1.1.
    """
    filled = [cell for cell in cells if not is_missing(cell)]
    if not filled or not all(is_number(c) and not re.match(r"0\d|\d{16}", c) for c in filled):
        return np.array(cells, dtype=object)
    values = np.array(list(numbers))
    if not set(filled).isdisjoint(c + "0" for c in filled if re.fullmatch(r"\d+[.,][1-9]", c)):
        return np.array(cells, dtype=object)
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


def combine(parts: Sequence[tuple[File, xr.DataArray]]) -> xr.DataArray:
    """The spectra of all the files, each under a name that only its own class has."""
    return side_by_side(list(zip((file for file, _ in parts), _kept_apart(parts), strict=True)))


def side_by_side(parts: Sequence[tuple[File, xr.DataArray]]) -> xr.DataArray:
    """Put the spectra on every wavelength that any of them has."""
    arrays = [spectra for _, spectra in parts]
    if len(arrays) == 1:
        return arrays[0]
    _warn_of_mixed_scales(parts)
    if all(_same(arrays[0], other, "wavelength") for other in arrays):
        columns, coords = _on_one_grid(parts)
    else:
        columns, coords = _on_all_wavelengths(parts)
    metadata = pd.concat(map(_metadata, arrays))
    for key, column in metadata.items():
        if pd.api.types.is_numeric_dtype(column):
            coords[str(key)] = xr.Variable("endmember", column.to_numpy())
        else:
            texts = ["" if pd.isna(value) else str(value) for value in column]
            coords[str(key)] = xr.Variable("endmember", np.array(texts, dtype=object))
    formats = ", ".join(dict.fromkeys(spectra.attrs["format"] for spectra in arrays))
    return xr.DataArray(
        np.hstack(columns), coords, ("band", "endmember"), attrs={"format": formats}
    )


def _kept_apart(parts: Sequence[tuple[File, xr.DataArray]]) -> list[xr.DataArray]:
    """Lengthen the names that are equal only because we shortened them, or made them up."""
    addresses = [split_url(str(file))[0].split("/") for file, _ in parts]
    shared = sum(
        1 for _ in takewhile(lambda each: len(set(each)) == 1, zip(*addresses, strict=False))
    )
    pairs = []
    for (file, spectra), address in zip(parts, addresses, strict=True):
        names, path = spectra["endmember"].values, "/".join(address[shared:]) or str(file)
        in_file = spectra[FULL_NAME].values if FULL_NAME in spectra.coords else names
        pairs.append(
            [
                (name, full or path + name.removeprefix(file.name).removeprefix(file.stem))
                for name, full in zip(names, in_file, strict=True)
            ]
        )
    meanings = Counter(name for name, _ in {pair for each in pairs for pair in each})
    return [
        spectra.drop_vars(FULL_NAME, errors="ignore").assign_coords(
            endmember=text_coordinate(name if meanings[name] == 1 else full for name, full in each)
        )
        for (_, spectra), each in zip(parts, pairs, strict=True)
    ]


_Bands = tuple[list[np.ndarray], dict[str, xr.Variable]]


def _same(first: xr.DataArray, second: xr.DataArray, key: str) -> bool:
    if key in first.coords and key in second.coords:
        return np.array_equal(first[key].values, second[key].values)
    return key not in first.coords and key not in second.coords


def _on_one_grid(parts: Sequence[tuple[File, xr.DataArray]]) -> _Bands:
    first_file, first = parts[0]
    columns = []
    for file, spectra in parts:
        if "wavelength" not in first.coords and not _same(first, spectra, "band"):
            if not _labels(first) or sorted(_labels(first)) != sorted(_labels(spectra)):
                raise _unmatched(file, first_file)
            spectra = spectra.sel(band=_labels(first))
        if len(spectra) != len(first):
            raise _unmatched(file, first_file)
        columns.append(spectra.values)
    coords = {key: first[key].variable for key in ("band", "wavelength") if key in first.coords}
    if "fwhm" in first.coords and all(_same(first, other, "fwhm") for _, other in parts):
        coords["fwhm"] = first["fwhm"].variable
    return columns, coords


def _on_all_wavelengths(parts: Sequence[tuple[File, xr.DataArray]]) -> _Bands:
    """Each spectrum keeps its own samples, and follows the line between them at the others'."""
    for file, spectra in parts:
        if "wavelength" not in spectra.coords:
            raise _unmatched(file, "the other files")
    grid = np.unique(np.concatenate([spectra["wavelength"].values for _, spectra in parts]))
    count = sum(spectra.sizes["endmember"] for _, spectra in parts)
    if 8 * len(grid) * count > MAX_BYTES:
        raise ValueError(
            f"{count} spectra on {len(grid)} wavelengths are over the limit of 1 GiB for a "
            "library. Select fewer files."
        )
    columns = []
    for _, spectra in parts:
        wavelengths = spectra["wavelength"].values
        values = resample(spectra.values, wavelengths, grid)
        values[(grid < wavelengths.min()) | (grid > wavelengths.max())] = np.nan
        columns.append(values)
    return columns, {"wavelength": xr.Variable("band", grid, {"units": "nm"})}


def _labels(spectra: xr.DataArray) -> list[str]:
    return spectra["band"].values.tolist() if "band" in spectra.coords else []


def _unmatched(file: File, other: object) -> ValueError:
    return ValueError(
        f"The bands of {file} cannot be matched to those of {other}. Give all the files "
        "wavelengths, or the same bands."
    )


def _metadata(spectra: xr.DataArray) -> pd.DataFrame:
    coords = spectra.coords.items()
    return pd.DataFrame(
        {key: coord.values for key, coord in coords if coord.dims == ("endmember",)}
    )


def _warn_of_mixed_scales(parts: Sequence[tuple[File, xr.DataArray]]) -> None:
    peaks = {
        f"{listed(spectra['endmember'].values, 1)} in {file}": float(
            np.quantile(np.nan_to_num(spectra.values, posinf=0, neginf=0), 0.95)
        )
        for file, spectra in parts
    }
    ranked = sorted((peak, name) for name, peak in peaks.items() if peak > 0)
    if ranked and ranked[0][0] <= _HIGHEST_FRACTION and ranked[-1][0] >= _LOWEST_SCALED_PEAK:
        (low, dim), (high, bright) = ranked[0], ranked[-1]
        warn(
            f"The spectra seem to be on different scales: {dim} reaches {low:.3g} and {bright} "
            f"reaches {high:.3g}. Put them on one scale before unmixing.",
            kind="units",
        )
