"""Several canonical cubes become one: as its bands, its tiles or its dates."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from xglmm._messages import listed, warn
from xglmm.cube import sensors
from xglmm.cube.band_metadata import check_same_wavelengths
from xglmm.cube.dimensions import ROLES
from xglmm.cube.grid import Grid
from xglmm.cube.mosaic import Mosaic
from xglmm.cube.packing import compact
from xglmm.cube.sensors.labelling import band_labels

# From orbits: a satellite takes the tiles of one pass within minutes, and needs 100 to come back.
_ONE_PASS = np.timedelta64(15, "m")
# A judgement, in nm: two sensors' bands that lie closer differ too little to warn of.
_SAME_BAND = 5
_BAND_COORDS = ("band", "wavelength", "fwhm", "good_band")


def as_bands(cubes: Sequence[xr.DataArray]) -> xr.DataArray:
    """(y, x, band) cubes of one place and time, one after the other along `band`."""
    if len(cubes) == 1:
        return cubes[0]
    grid = Mosaic.around(cubes)
    coords: dict[Any, Any] = {
        name: ("band", np.concatenate([cube[name].values for cube in cubes]), cubes[0][name].attrs)
        for name in _BAND_COORDS
        if all(name in cube.coords for cube in cubes)
    }
    if any("good_band" in cube.coords for cube in cubes):
        coords["good_band"] = ("band", np.concatenate([_good(cube) for cube in cubes]))
    if not all(map(band_labels, cubes)):
        coords.pop("band", None)
    if "time" in cubes[0].coords:
        coords["time"] = cubes[0]["time"].variable
    values = da.concatenate([grid.mosaic([cube]) for cube in cubes], axis=2)
    joined = xr.DataArray(values, grid.coords | coords, ROLES, attrs=_shared_attrs(cubes))
    joined.encoding = dict(cubes[0].encoding)
    return joined.rename(None)


def combined(cubes: Sequence[xr.DataArray], all_on_one_grid: bool = False) -> xr.DataArray:
    """One cube from (y, x, band) cubes, each with a scalar `time` if it is known.

    Cubes of one time are bands of each other or tiles. Those that cover the very same ground are
    dates all the same, unless tiles have been put `all_on_one_grid` beforehand.
    """
    cubes = _on_shared_bands([as_bands(parts) for parts in _parts_of_one_spectrum(cubes)])
    if len(cubes) == 1:
        return cubes[0]
    grid, passes = Mosaic.around(cubes), _passes(cubes, all_on_one_grid)
    coords = {name: cubes[0][name].variable for name in _BAND_COORDS if name in cubes[0].coords}
    if any("good_band" in cube.coords for cube in cubes):
        coords["good_band"] = xr.Variable("band", np.all([_good(cube) for cube in cubes], axis=0))
    values = da.stack([grid.mosaic(tiles) for tiles in passes])
    stack = xr.DataArray(values, grid.coords | coords, ("time", *ROLES), attrs=_shared_attrs(cubes))
    if all("time" in cube.coords for cube in cubes):
        stack = stack.assign_coords(time=[tiles[0]["time"].values for tiles in passes])
    return (stack if len(passes) > 1 else stack.isel(time=0)).rename(None)


def _good(cube: xr.DataArray) -> np.ndarray:
    return np.asarray(cube.coords.get("good_band", np.ones(cube.sizes["band"], bool)))


def _shared_attrs(cubes: Sequence[xr.DataArray]) -> dict[Any, Any]:
    attrs = {
        key: value
        for key, value in cubes[0].attrs.items()
        if all(key in cube.attrs and np.array_equal(cube.attrs[key], value) for cube in cubes)
    }
    for key, neutral in (("applied_scale", 1.0), ("applied_offset", 0.0), ("applied_fill", [])):
        if any(key in cube.attrs for cube in cubes):
            applied = np.hstack([cube.attrs.get(key, neutral) for cube in cubes])
            attrs[key] = compact(np.unique(applied))
    return attrs


def _time(cube: xr.DataArray) -> Any:
    return cube["time"].values[()] if "time" in cube.coords else None


def _parts_of_one_spectrum(cubes: Sequence[xr.DataArray]) -> list[list[xr.DataArray]]:
    """Such as a VNIR and a SWIR file, or Sentinel-2's bands of 10 m and those of 20 m."""
    groups: list[list[xr.DataArray]] = []
    by_time: dict[Any, list[list[xr.DataArray]]] = defaultdict(list)
    # A group that has refused some bands always will, so each search goes on where the last ended.
    tried: dict[tuple, int] = defaultdict(int)
    for cube in cubes:
        time, centres = _time(cube), np.asarray(cube.coords.get("wavelength", ())).tobytes()
        own, kind = by_time[time], (time, cube.attrs.get("sensor"), centres, *band_labels(cube))
        at = tried[kind]
        while at < len(own) and not all(_complement(cube, other) for other in own[at]):
            at += 1
        if at == len(own):
            own.append([])
            groups.append(own[at])
        own[at].append(cube)
        tried[kind] = at + 1
    return groups


def _complement(one: xr.DataArray, other: xr.DataArray) -> bool:
    if one.attrs.get("sensor") != other.attrs.get("sensor"):
        return False
    if band_labels(one) and band_labels(other):
        return set(band_labels(one)).isdisjoint(band_labels(other))
    if "wavelength" not in one.coords or "wavelength" not in other.coords:
        return False
    lower, upper = sorted((one["wavelength"].values, other["wavelength"].values), key=np.median)
    return bool(np.median(lower) < upper.min() and lower.max() < np.median(upper))


def _on_shared_bands(cubes: Sequence[xr.DataArray]) -> list[xr.DataArray]:
    found = [sensors.find_sensor(cube.attrs.get("sensor")) for cube in cubes]
    if all(found) and all(map(band_labels, cubes)) and len(set(found)) > 1:
        return _on_common_names(cubes)
    if all(map(band_labels, cubes)):
        cubes = _on_shared_labels(cubes)
    for cube in cubes:
        if cube.sizes["band"] != cubes[0].sizes["band"]:
            raise ValueError(
                f"{cube.encoding.get('source')} has {cube.sizes['band']} bands, and "
                f"{cubes[0].encoding.get('source')} has {cubes[0].sizes['band']}. Tiles and dates "
                "need the same bands. Open each by itself."
            )
    if lists := [cube["wavelength"].values for cube in cubes if "wavelength" in cube.coords]:
        check_same_wavelengths(np.array(lists))
    return list(cubes)


def _on_shared_labels(cubes: Sequence[xr.DataArray]) -> list[xr.DataArray]:
    labels = [band_labels(cube) for cube in cubes]
    if all(own == labels[0] for own in labels):
        return list(cubes)
    shared = [label for label in labels[0] if all(label in own for own in labels)]
    if not shared:
        raise ValueError(
            f"The files share no band: the first has {listed(labels[0])}. Open each by itself."
        )
    if partial := sorted({label for own in labels for label in own} - set(shared)):
        warn(f"Left out the bands {listed(partial)}, which some of the scenes lack.", kind="bands")
    return [cube.sel(band=shared) for cube in cubes]


def _on_common_names(cubes: Sequence[xr.DataArray]) -> list[xr.DataArray]:
    """One label names different bands on different sensors, and a common name does not."""
    renamed = []
    for cube in cubes:
        sensor = sensors.sensor_named(cube.attrs["sensor"])
        bands = [sensors.band_labelled(sensor, label) for label in band_labels(cube)]
        renamed.append(cube.assign_coords(band=[band.common_name for band in bands if band]))
    renamed = _on_shared_labels(renamed)
    shift = np.ptp([cube["wavelength"].values for cube in renamed], axis=0).max()
    if shift > _SAME_BAND:
        names = list(dict.fromkeys(cube.attrs["sensor"] for cube in cubes))
        warn(
            f"The scenes are from {listed(names)}, whose bands lie up to {shift:.0f} nm apart. "
            f"All are given the wavelengths of {names[0]!r}. To avoid that, open each sensor's "
            "scenes by themselves.",
            kind="bands",
        )
    return renamed


def _passes(cubes: Sequence[xr.DataArray], all_on_one_grid: bool) -> list[list[xr.DataArray]]:
    """The tiles of each date, by rising date if all are dated, and otherwise as they come."""
    is_dated = all("time" in cube.coords and cube["time"].dtype.kind == "M" for cube in cubes)
    passes: list[list[xr.DataArray]] = []
    # The first pass that is recent enough, and the first that lacks each piece of ground.
    recent, lacking = 0, dict[tuple, int]()
    for cube in sorted(cubes, key=_time) if is_dated else cubes:
        while is_dated and recent < len(passes):
            if _time(cube) - _time(passes[recent][0]) <= _ONE_PASS:
                break
            recent += 1
        ground = cube.shape[:2], Grid.declared_by(cube).transform
        at = recent if all_on_one_grid else max(recent, lacking.get(ground, 0))
        if at == len(passes):
            passes.append([])
        passes[at].append(cube)
        lacking[ground] = at + 1
    return passes
