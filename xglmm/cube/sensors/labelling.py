"""A cube's bands as a sensor's, where the user or the cube's metadata names that sensor."""

import numpy as np
import xarray as xr

from xglmm._messages import Message, listed, warn
from xglmm.cube import sensors
from xglmm.cube.attributes import named
from xglmm.cube.datasets import is_spectral_name
from xglmm.cube.sensors.table import Band, Sensor

_NAMED_BY = ("sensor", "platform", "spacecraft_name", "spacecraft_id", "constellation")


def band_labels(array: xr.DataArray) -> list[str]:
    """None if the bands are only numbered."""
    if "band" not in array.coords or array["band"].dtype.kind in "iuf":
        return []
    return [str(label) for label in array["band"].values]


def without_other_layers(cube: xr.DataArray) -> xr.DataArray:
    """The cube without layers such as SCL that were stacked among a sensor's bands."""
    labels = band_labels(cube)
    bands = [label for label in labels if is_spectral_name(label)]
    if len(bands) in (0, 1, len(labels)) or not sensors.candidates(bands):
        return cube
    others = [label for label in labels if label not in bands]
    warn(f"Left out the layers {listed(others)}, which are not spectral bands.", kind="bands")
    return cube.isel(band=[label in bands for label in labels])


def declared_sensor(array: xr.DataArray) -> Sensor | None:
    """The one sensor that the metadata names, if it has the bands that are labelled."""
    coords = {name: coord.values for name, coord in array.coords.items() if name in _NAMED_BY}
    # HLS names the satellite as its platform, and only its identifiers tell that it is HLS.
    ids = np.ravel(array.coords.get("id", ""))
    products = [str(one)[:7] for one in ids if str(one).startswith("HLS.")]
    for names in (products, *named(array.attrs, _NAMED_BY), *named(coords, _NAMED_BY)):
        found = {sensors.find_sensor(name) for name in np.ravel(names)}
        sensor = found.pop() if len(found) == 1 else None
        if sensor and all(sensors.band_labelled(sensor, label) for label in band_labels(array)):
            return sensor
    return None


def with_sensor(cube: xr.DataArray, stated: str | None) -> xr.DataArray:
    """Fill in what the sensor's table knows. A `stated` sensor overrules the cube's wavelengths."""
    sensor = declared_sensor(cube) if stated is None else sensors.sensor_named(stated)
    if sensor is None or (stated is None and not band_labels(cube)):
        return cube
    bands = _by_label(cube, sensor)
    coords: dict = {}
    if bands is None:
        bands = _by_count(cube.sizes["band"], sensor)
        coords["band"] = np.array([band.label for band in bands], dtype=object)
    if stated or "wavelength" not in cube.coords or cube["wavelength"].isnull().any():
        coords |= sensors.spectral_coords(bands)
    if "good_band" not in cube.coords and not all(band.surface for band in bands):
        coords["good_band"] = ("band", [band.surface for band in bands])
    return cube.assign_coords(coords).assign_attrs(sensor=sensor.name)


def _by_label(cube: xr.DataArray, sensor: Sensor) -> list[Band] | None:
    found = {label: sensors.band_labelled(sensor, label) for label in band_labels(cube)}
    if not any(found.values()):
        return None
    if unknown := [label for label, band in found.items() if band is None]:
        said = f"{sensor.title} has no band {listed(unknown)}."
        fix = "Correct $sensor=, or leave it out and give each band's centre with $wavelengths=."
        raise ValueError(Message(said, fix, sensor=..., wavelengths=...))
    return [band for label in band_labels(cube) if (band := found[label])]


def _by_count(count: int, sensor: Sensor) -> list[Band]:
    for whole in (sensors.surface_bands(sensor), list(sensor.bands)):
        if len(whole) == count:
            return whole
    for stack in map(str.split, sensor.usual_stacks):
        if len(stack) == count:
            bands = [band for label in stack if (band := sensors.band_labelled(sensor, label))]
            warn(
                f"The cube's {count} bands have no labels, and are taken to be {sensor.title}'s "
                f"{listed(band.label for band in bands)}. If they are not, give $wavelengths=.",
                kind="bands",
                wavelengths=...,
            )
            return bands
    said = (
        f"The cube's {count} bands have no labels, so $sensor= cannot tell which of "
        f"{sensor.title}'s they are. Give each band's centre with $wavelengths= instead."
    )
    raise ValueError(Message(said, sensor=..., wavelengths=...))
