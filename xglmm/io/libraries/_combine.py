"""Spectra from several files become one array."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from xglmm._messages import warn
from xglmm.io.libraries._files import MAX_BYTES, File
from xglmm.library.resampling import resample

# Reflectance as a fraction peaks below the first; in percent or × 10000, above the second.
_HIGHEST_FRACTION = 2
_LOWEST_SCALED_PEAK = 5


def combine(parts: Sequence[tuple[File, xr.DataArray]]) -> xr.DataArray:
    """Put the spectra side by side, on every wavelength that any of the files has."""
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
    peaks = {str(file): float(spectra.fillna(0).quantile(0.95)) for file, spectra in parts}
    ranked = sorted((peak, name) for name, peak in peaks.items() if peak > 0)
    if ranked and ranked[0][0] <= _HIGHEST_FRACTION and ranked[-1][0] >= _LOWEST_SCALED_PEAK:
        (low, dim), (high, bright) = ranked[0], ranked[-1]
        warn(
            f"The files seem to be on different scales: {dim} reaches {low:.3g} and {bright} "
            f"reaches {high:.3g}. Put them on one scale before unmixing."
        )
