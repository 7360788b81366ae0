"""Spectra from several files become one array."""

from collections import Counter
from collections.abc import Sequence
from itertools import takewhile

import numpy as np
import pandas as pd
import xarray as xr

from xglmm._messages import listed, warn
from xglmm.io.libraries._files import MAX_BYTES, File
from xglmm.io.libraries._spectra import FULL_NAME
from xglmm.io.sidecars import split_url
from xglmm.library.classes import text_coordinate
from xglmm.library.resampling import resample

# Reflectance as a fraction peaks below the first; in percent or × 10000, above the second.
_HIGHEST_FRACTION = 2
_LOWEST_SCALED_PEAK = 5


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
