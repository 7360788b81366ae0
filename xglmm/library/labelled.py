"""Bands with labels in place of wavelengths. One label means another band on each sensor."""

import re

import numpy as np
import xarray as xr

from xglmm._messages import Message, listed, warn
from xglmm.cube import sensors
from xglmm.cube.sensors.labelling import band_labels, declared_sensor
from xglmm.cube.sensors.table import Band, Sensor
from xglmm.library.resampling import Floats

HOW_TO_GIVE = Message(
    "A cube gets one when it is opened with $sensor= or $wavelengths= (in Python, by "
    "xglmm.open_cube), and a library from a column of wavelengths.",
    sensor=...,
    wavelengths=...,
)
# Sentinel-2's, the most of any known sensor. A library with no more may be in a sensor's own bands.
_MOST_BANDS = 13


def labels_of(array: xr.DataArray) -> list[str]:
    """The band labels; none if they only count the bands."""
    labels = band_labels(array)
    counted = (
        re.fullmatch(rf"(band[ _]?)?0*{number}", label.strip(), re.IGNORECASE)
        for number, label in enumerate(labels, 1)
    )
    return [] if all(counted) else labels


def on_own_samples(bands: xr.DataArray, other: xr.DataArray) -> xr.DataArray:
    """A sensor's `bands`. Where `other` was measured in these very bands, its wavelengths stand."""
    if (
        "sensor" not in bands.attrs
        or "fwhm" not in bands.coords
        or other.sizes["band"] > _MOST_BANDS
    ):
        return bands
    centres, widths, samples = (
        bands["wavelength"].values,
        bands["fwhm"].values,
        other["wavelength"].values,
    )
    nearest = samples[np.abs(centres[:, None] - np.nan_to_num(samples)).argmin(axis=1)]
    same = np.abs(nearest - centres) <= np.maximum(sensors.LARGEST_SHIFT, widths / 2)
    return bands.assign_coords(
        wavelength=("band", np.where(same, nearest, centres)),
        fwhm=("band", np.where(same, 0, widths)),
    )


def with_likely_widths(cube: xr.DataArray) -> xr.DataArray:
    """A cube whose bands have no widths, with those of the sensor whose centres are nearest."""
    if "fwhm" in cube.coords or "wavelength" not in cube.coords:
        return cube
    centres = cube["wavelength"].values
    options = [
        [min(sensor.bands, key=lambda band: abs(band.centre - at)) for at in centres]
        for sensor in sensors.with_centres(centres)
    ]
    if not options:
        return cube
    bands = min(options, key=lambda bands: abs(centres - [band.centre for band in bands]).sum())
    return cube.assign_coords(fwhm=sensors.spectral_coords(bands)["fwhm"])


def as_likeliest_sensor(
    labelled: xr.DataArray, name: str, other: xr.DataArray
) -> xr.DataArray | None:
    """With the wavelengths that its labels suggest, and `surface`; None if they suggest none."""
    labels = labels_of(labelled)
    if (sensor := sensors.likeliest(labels)) is None:
        return None
    bands = _bands(sensor, labels)
    placed = labelled.assign_coords(sensors.spectral_coords(bands)).assign_attrs(sensor=sensor.name)
    placed = on_own_samples(placed, other)
    # If `other` has as many bands but at other wavelengths, the labels are likely of its sensor.
    is_certain = len(sensors.candidates(labels)) == 1 or not {"b8a", "b12", "rededge1"}.isdisjoint(
        map(sensors.plain_label, labels)
    )
    if not is_certain and len(labels) == other.sizes["band"] and placed["fwhm"].any():
        return None
    warn(
        f"The {name} has no wavelengths. By their labels, its bands are taken to be "
        f"{sensor.title}'s. If they are not, give it a wavelength coordinate.",
        HOW_TO_GIVE,
        kind="bands",
    )
    return placed.assign_coords(surface=("band", [band.surface for band in bands]))


def by_label(library: xr.DataArray, cube: xr.DataArray) -> Floats:
    """The library's values on the cube's bands, with NaN for those that it lacks."""
    own, wanted = labels_of(library), labels_of(cube)
    # Equal labels are of one sensor, unless the library says otherwise.
    if own == wanted and not (declared_sensor(library) and declared_sensor(cube)):
        return library.values
    of_library, of_cube = _sensor_of(library), _sensor_of(cube)
    rows: list[int | None]
    if of_library and of_cube:
        rows = _by_place(_bands(of_library, own), _bands(of_cube, wanted))
        if rows != _by_name(own, wanted, None) and _are_numbered(own) and _are_numbered(wanted):
            pairs = (
                f"{label} from {own[row]}"
                for label, row in zip(wanted, rows, strict=True)
                if row is not None
            )
            warn(
                f"By their labels, the library's bands are {of_library.title}'s and the cube's are "
                f"{of_cube.title}'s, so they are paired by wavelength: {listed(pairs)}. If the "
                "cube is of another sensor, open it with $sensor=.",
                kind="bands",
                sensor=...,
            )
    else:
        sensor = of_library or of_cube
        rows = _by_name(own, wanted, sensor)
        if sensor and any(row is not None for row in rows):
            _warn_if_in_doubt(sensor, *(("cube", wanted) if of_library else ("library", own)))
    if len(set(map(sensors.plain_label, own))) < len(own) or all(row is None for row in rows):
        said = (
            f"The library's band labels ({listed(own)}) cannot be matched to the cube's "
            f"({listed(wanted)}). Label each band once, as the cube does, or give both a "
            "wavelength coordinate."
        )
        raise ValueError(Message(said, HOW_TO_GIVE))
    absent = np.full(library.sizes["endmember"], np.nan)
    return np.array([absent if row is None else library.values[row] for row in rows])


def _are_numbered(labels: list[str]) -> bool:
    return any(map(sensors.is_numbered, labels))


def _sensor_of(array: xr.DataArray) -> Sensor | None:
    """Common names say little of the sensor, and mean nearly the same on each."""
    labels = labels_of(array)
    if declared := declared_sensor(array):
        return declared
    if "wavelength" in array.coords:
        centres = array["wavelength"].values
        for sensor in sensors.candidates(labels):
            shifts = centres - [band.centre for band in _bands(sensor, labels)]
            if np.abs(shifts).max() <= sensors.LARGEST_SHIFT:
                return sensor
        return None
    return sensors.likeliest(labels) if _are_numbered(labels) or "rededge1" in labels else None


def _bands(sensor: Sensor, labels: list[str]) -> list[Band]:
    return [band for label in labels if (band := sensors.band_labelled(sensor, label))]


def _by_place(own: list[Band], wanted: list[Band]) -> list[int | None]:
    """For each wanted band, the position of the one that sees the same light."""
    rows = {band.common_name: row for row, band in enumerate(own)}
    names = {band.common_name for band in wanted}
    # The broad and the narrow near infrared stand in for each other, unless both are wanted.
    for one, other in (("nir", "nir08"), ("nir08", "nir")):
        if other in rows and other not in names:
            rows.setdefault(one, rows[other])
    return [rows.get(band.common_name) for band in wanted]


def _by_name(own: list[str], wanted: list[str], sensor: Sensor | None) -> list[int | None]:
    def key(label: str) -> object:
        return (sensor and sensors.band_labelled(sensor, label)) or sensors.plain_label(label)

    rows = {key(label): row for row, label in enumerate(own)}
    return [rows.get(key(label)) for label in wanted]


def _warn_if_in_doubt(sensor: Sensor, name: str, labels: list[str]) -> None:
    """`labels` are read as the `sensor`'s, though they do not say that they are."""
    for rival in sensors.candidates(labels):
        for label in filter(sensors.is_numbered, labels):
            ours, theirs = (sensors.band_labelled(one, label) for one in (sensor, rival))
            if ours and theirs and ours.common_name != theirs.common_name:
                warn(
                    f"The {name}'s band labels are taken to be {sensor.title}'s, where {label} is "
                    f"{ours.common_name}; in {rival.title} it is {theirs.common_name}. If the "
                    "sensors differ, give both a wavelength coordinate.",
                    HOW_TO_GIVE,
                    kind="bands",
                )
                return
