"""From a cube's layers to a sensor's bands. Readers only report the names that a file gives."""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import xarray as xr

from xglmm._messages import Message, listed, warn
from xglmm.cube import sensors
from xglmm.cube.attributes import date_in, named
from xglmm.cube.datasets import is_spectral_name
from xglmm.cube.sensors.table import Band, Sensor

_NAMED_BY = ("sensor", "platform", "spacecraft_name", "spacecraft_id", "constellation")
_COUNTED = re.compile(r"(.*?)0*(\d+)")


def band_labels(array: xr.DataArray) -> list[str]:
    """The texts along `band`, as they stand; none if it has numbers."""
    if "band" not in array.coords or array["band"].dtype.kind in "iuf":
        return []
    return [str(label) for label in array["band"].values]


def names_of(array: xr.DataArray) -> list[str]:
    """Its labels, less what they have around a band's name, as in "B2_median".

    There are none if they only count the layers, as "band_1" and "scene.1" do.
    """
    labels = band_labels(array)
    if _only_count(labels):
        return []
    names = [sensors.band_within(label) or label for label in labels]
    return names if len(set(names)) == len(names) else labels


def _only_count(labels: list[str]) -> bool:
    """Products write B1, B01 or SR_B1. Earth Engine counts with b1."""
    parts = [match.groups() for label in labels if (match := _COUNTED.fullmatch(label.strip()))]
    counts = [int(number) for _, number in parts] == list(range(1, len(labels) + 1))
    stems = {stem for stem, _ in parts}
    if not counts or len(stems) != 1:
        return False
    stem = stems.pop()
    return stem == "b" or not re.search(r"(?<![a-z])b$|reflectance_band$", stem, re.IGNORECASE)


def declared_sensor(array: xr.DataArray) -> Sensor | None:
    """The one sensor that the metadata names, if it has the bands that are labelled."""
    sensor = _named_sensor(array)
    is_its = sensor and all(sensors.band_labelled(sensor, name) for name in names_of(array))
    return sensor if is_its else None


def _named_sensor(array: xr.DataArray) -> Sensor | None:
    coords = {name: coord.values for name, coord in array.coords.items() if name in _NAMED_BY}
    # HLS and MSS name the satellite as their platform, so identifiers come first.
    products = [sensors.of_product(str(one)) for one in np.ravel(array.coords.get("id", []))]
    said = *named(array.attrs, _NAMED_BY), *named(coords, _NAMED_BY)
    for found in (set(products), *(set(map(sensors.find_sensor, np.ravel(n))) for n in said)):
        if len(found) == 1 and (sensor := found.pop()):
            return sensor
    return None


def with_bands_alone(cube: xr.DataArray, stated: str | None) -> xr.DataArray:
    """The cube without the layers that were stacked among a sensor's bands, and by date."""
    labels = band_labels(cube)
    if not names_of(cube):
        return cube
    names = [sensors.band_within(label) if is_spectral_name(label) else None for label in labels]
    known = [name for name in names if name]
    if len(known) < 2 or not (stated or sensors.candidates(known)):
        return cube
    # An unknown name may be a band of a sensor that the table lacks, unless the product is known.
    is_whole = all(map(sensors.is_numbered, known)) or "swir16" in map(sensors.plain_label, known)
    is_product = stated or _named_sensor(cube) or (is_whole and "wavelength" not in cube.coords)
    is_band = [
        bool(name) or (not is_product and is_spectral_name(label))
        for name, label in zip(names, labels, strict=True)
    ]
    if others := [label for label, kept in zip(labels, is_band, strict=True) if not kept]:
        said = f"Left out the layers {listed(others, 30)}, which are not spectral bands."
        warn(said, kind="bands")
        cube = cube.isel(band=is_band)
    return _by_date(cube, stated) if len(set(known)) < len(known) else cube


def _by_date(cube: xr.DataArray, stated: str | None) -> xr.DataArray:
    """Layers that repeat the bands, as Earth Engine's toBands() gives them."""
    images: dict[str, dict[str, int]] = defaultdict(dict)
    for position, label in enumerate(band_labels(cube)):
        name = sensors.band_within(label) or label
        images["".join(label.rsplit(name, 1)).strip("_.- ")][name] = position
    dates = [date_in(image) for image in images]
    first, *rest = images.values()
    is_stack = None not in dates and len(set(dates)) == len(dates) and "time" not in cube.coords
    if is_stack and rest and all(set(image) == set(first) for image in rest):
        slices = [
            cube.isel(band=[image[name] for name in first]).assign_coords(band=list(first))
            for image in images.values()
        ]
        return xr.concat(slices, xr.Variable("time", np.array(dates))).sortby("time")
    said = f"The cube's layers hold the same bands more than once: {listed(band_labels(cube))}."
    if stated:
        fix = "Open it without $sensor=, select one of each band, and pass that to open_cube."
        raise ValueError(Message(said, fix, sensor=...))
    warn(said, "Select one of each band.", kind="bands")
    return cube


def with_sensor(cube: xr.DataArray, stated: str | None) -> xr.DataArray:
    """With what the table knows of the sensor that is `stated`, or that the metadata names."""
    sensor = declared_sensor(cube) if stated is None else sensors.sensor_named(stated)
    if sensor is None or (stated is None and not names_of(cube)):
        return cube
    coords: dict = {}
    if (bands := _by_label(cube, sensor)) is None:
        bands = _by_count(cube, sensor)
        coords["band"] = np.array([band.label for band in bands], dtype=object)
    # Catalogues misprint the figures. Those of a cube that has been through here are the user's.
    is_settled = cube.attrs.get("sensor") == sensor.name and "wavelength" in cube.coords
    if stated or not is_settled or cube["wavelength"].isnull().any():
        coords |= sensors.spectral_coords(bands)
    if "good_band" not in cube.coords and not all(band.surface for band in bands):
        coords["good_band"] = ("band", [band.surface for band in bands])
    return cube.assign_coords(coords).assign_attrs(sensor=sensor.name)


def _by_label(cube: xr.DataArray, sensor: Sensor) -> list[Band] | None:
    """None if the names say nothing of what the layers are."""
    names = names_of(cube)
    found = [sensors.band_labelled(sensor, name) for name in names]
    telling = (sensors.band_within(n) or date_in(n) or not is_spectral_name(n) for n in names)
    if not any(found) and not any(telling):
        return None
    if unknown := [name for name, band in zip(names, found, strict=True) if band is None]:
        said = f"{sensor.title} has no band {listed(unknown)}."
        fix = "Correct $sensor=, or leave it out and give each band's centre with $wavelengths=."
        raise ValueError(Message(said, fix, sensor=..., wavelengths=...))
    return [band for band in found if band]


def _by_count(cube: xr.DataArray, sensor: Sensor) -> list[Band]:
    count, labels = cube.sizes["band"], band_labels(cube)
    wholes = sensors.surface_bands(sensor), list(sensor.bands)
    stacks = [[sensors.band_labelled(sensor, n) for n in s.split()] for s in sensor.usual_stacks]
    numbered = [sensors.band_labelled(sensor, label) for label in labels]
    choices: list[Sequence[Band | None]] = [*wholes, *stacks, numbered]
    for bands in choices:
        if len(known := [band for band in bands if band]) != count:
            continue
        if bands not in wholes or names_of(cube):
            warn(
                f"The cube's {count} bands have no labels of {sensor.title}'s, and are taken to be "
                f"its {listed(band.label for band in known)}. If they are not, give $wavelengths=.",
                kind="bands",
                wavelengths=...,
            )
        return known
    said = (
        f"The cube's {count} bands have no labels, so $sensor= cannot tell which of "
        f"{sensor.title}'s they are. Give each band's centre with $wavelengths= instead."
    )
    raise ValueError(Message(said, sensor=..., wavelengths=...))
