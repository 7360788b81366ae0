"""Which bands take part, and which of them share a scaling factor."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr

from xglmm._arguments import whole_number
from xglmm._messages import Message, misuse_of, warn

# A judgement: so many ranges of bands keep a warning readable.
_LISTED_RUNS = 8


def excluded(cube: xr.DataArray, ranges: Any) -> np.ndarray:
    """The bands within any of the (lowest, highest) `ranges`, in nm."""
    limits = np.atleast_2d(_numbers(ranges))
    if not np.size(ranges):
        return np.zeros(cube.sizes["band"], bool)
    if limits.ndim != 2 or limits.shape[1] != 2 or not (limits[:, 0] <= limits[:, 1]).all():
        said = "$exclude_wavelengths must be (lowest, highest) pairs in nm, such as"
        example = f"[(1340, 1460), (1790, 1960)], not {ranges!r}."
        raise ValueError(Message(said, example, exclude_wavelengths=...))
    wavelengths = _wavelengths(cube, "exclude_wavelengths", limits)[:, None]
    return np.logical_or.reduce((wavelengths >= limits[:, 0]) & (wavelengths <= limits[:, 1]), 1)


def report_left_out(cube: xr.DataArray, reasons: Mapping[str, np.ndarray]) -> None:
    """One warning for all the bands that the user did not ask to leave out."""
    parts = [
        f"{bands.sum()} {reason} ({_runs(cube, bands)})"
        for reason, bands in reasons.items()
        if bands.any()
    ]
    if parts:
        count = sum(bands.sum() for bands in reasons.values())
        said = f"{count} of the {cube.sizes['band']} bands are left out: {'; '.join(parts)}."
        warn(said, kind="bands")


def group_labels(cube: xr.DataArray, usable: np.ndarray, band_groups: Any) -> np.ndarray:
    """The group of each `usable` band, counted from 0 along wavelength; -1 for the others."""
    labels, count = np.full(len(usable), -1), int(usable.sum())
    if band_groups is None:
        labels[usable] = np.arange(count)
    elif isinstance(band_groups, Integral):
        if (groups := whole_number("band_groups", band_groups)) > count:
            said = f"$band_groups exceeds the {count} usable bands. Lower it."
            raise ValueError(Message(said, band_groups=groups))
        position = cube.coords.get("wavelength", np.arange(len(usable)))
        rank = np.argsort(np.argsort(np.asarray(position)[usable], kind="stable"))
        labels[usable] = rank * groups // count
    else:
        labels[usable] = _between_edges(cube, usable, band_groups)
    return labels


def _between_edges(cube: xr.DataArray, usable: np.ndarray, band_groups: Any) -> np.ndarray:
    edges = _numbers(band_groups)
    if edges.ndim != 1 or not edges.size or not (np.diff(edges, prepend=-1) > 0).all():
        said = "$band_groups must be a count, or rising edges in nm such as [400, 1000, 2500],"
        why = f"so that no two groups overlap. It is {band_groups!r}."
        raise ValueError(Message(said, why, band_groups=...))
    wavelengths = _wavelengths(cube, "band_groups", edges)[usable]
    interval = np.searchsorted(edges, wavelengths, side="right")
    if len(edges) > 1 and wavelengths.max() == edges[-1]:
        interval = interval.clip(max=len(edges) - 1)
    for empty in np.setdiff1d(np.arange(1, len(edges)), interval):
        low, high = edges[empty - 1 : empty + 1]
        said = f"No usable band lies between the $band_groups edges {low:g} and {high:g} nm."
        raise ValueError(Message(said, "Remove one of them.", band_groups=...))
    return np.unique(interval, return_inverse=True)[1]


def _numbers(values: Any) -> np.ndarray:
    try:
        return np.asarray(values, float)
    except (TypeError, ValueError):
        return np.array(np.nan)


def _wavelengths(cube: xr.DataArray, argument: str, limits: np.ndarray) -> np.ndarray:
    if "wavelength" not in cube.coords:
        said = f"${argument} is in nm, and the cube has no wavelengths."
        raise misuse_of(argument, f"{said} Give it a wavelength coordinate along band.")
    wavelengths = cube["wavelength"].values
    if 0 < limits[np.isfinite(limits)].max(initial=0) < np.nanmin(wavelengths) / 20:
        raise misuse_of(argument, f"${argument} looks like micrometres. Give it in nm.")
    return wavelengths


def _runs(cube: xr.DataArray, bands: np.ndarray) -> str:
    """Such as "1350–1450, 1800 nm", "B05", or "band 3–5" counting from 1."""
    if "wavelength" in cube.coords:
        labels, form = [f"{value:.0f}" for value in cube["wavelength"].values], "{} nm"
    elif cube["band"].dtype.kind in "OUT":
        labels, form = list(map(str, cube["band"].values)), "{}"
    else:
        labels, form = [str(number + 1) for number in range(len(bands))], "band {}"
    bounds = np.flatnonzero(np.diff(bands, prepend=False, append=False)).reshape(-1, 2)
    runs = ["–".join(dict.fromkeys((labels[first], labels[stop - 1]))) for first, stop in bounds]
    return form.format(", ".join(runs[:_LISTED_RUNS]) + ", …" * (len(runs) > _LISTED_RUNS))
