"""What each band of an array is, and which band of one array each of another's is.

A library, a model and a store are all matched to a cube by `match`: by wavelength, else by label,
else by position. One label means another band on each sensor.
"""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from scipy.optimize import linear_sum_assignment

from xglmm._messages import Message, listed, warn
from xglmm.cube import sensors
from xglmm.cube.sensors.labelling import declared_sensor, names_of
from xglmm.cube.sensors.table import Band, Sensor
from xglmm.library.resampling import ROUNDING, Floats, spacing

HOW_TO_GIVE = Message(
    "A cube gets one when it is opened with $sensor= or $wavelengths= (in Python, by "
    "xglmm.open_cube), and a library from a column of wavelengths.",
    sensor=...,
    wavelengths=...,
)
# Sentinel-2's, the most of any known sensor. An array with no more may be in a sensor's own bands.
_MOST_BANDS = 13
# A band's centre may be off by this share of the step to the next band, or else of its width, up to
# so many nm: as between two calibrations of a spectrometer, or between Sentinel-2A and 2B.
_OF_STEP, _OF_WIDTH, _MOST_NM = 0.25, 0.15, 20
# A judgement: the share of steps that rise in a spectrometer's order, whose detectors overlap.
_RISING = 0.9


@dataclass(frozen=True, eq=False)
class Bands:
    # What messages call the array, such as "library".
    owner: str
    count: int
    # Empty if there are none, or they only count the layers.
    labels: list[str]
    # In nm; None where the array does not say. An unknown width is 0.
    centres: Floats | None
    widths: Floats | None
    # The one that its metadata names.
    declared: Sensor | None
    # Its numbers for the bands, where it has no labels.
    numbers: np.ndarray | None

    @classmethod
    def of(cls, array: xr.DataArray, owner: str) -> "Bands":
        centres, widths, numbers = (
            array[name].values if name in array.coords else None
            for name in ("wavelength", "fwhm", "band")
        )
        return cls(
            owner,
            array.sizes["band"],
            names_of(array),
            None if centres is None else centres.astype(float),
            None if widths is None else np.nan_to_num(widths.astype(float)).clip(min=0),
            declared_sensor(array),
            numbers if numbers is not None and numbers.dtype.kind in "iu" else None,
        )

    @property
    def sensor(self) -> Sensor | None:
        """As far as the labels tell. Common names hardly do, and mean nearly the same on each."""
        if self.declared:
            return self.declared
        if self.centres is not None:
            for sensor in sensors.candidates(self.labels):
                shifts = self.centres - [band.centre for band in self.on(sensor)]
                if np.abs(shifts).max() <= sensors.LARGEST_SHIFT:
                    return sensor
            return None
        is_telling = self.are_numbered or "rededge1" in self.labels
        return sensors.likeliest(self.labels) if is_telling else None

    @property
    def are_numbered(self) -> bool:
        return any(map(sensors.is_numbered, self.labels))

    def on(self, sensor: Sensor) -> list[Band]:
        return [band for label in self.labels if (band := sensors.band_labelled(sensor, label))]

    def named(self, positions: np.ndarray) -> str:
        if self.centres is not None:
            return listed((f"{nm:g} nm" for nm in self.centres[positions]), 6)
        return listed(np.array(self.labels)[positions] if self.labels else positions + 1, 6)

    def as_measured_by(self, other: "Bands") -> "Bands":
        """A sensor's bands. Where `other` was measured in these very bands, its centres stand."""
        if self.centres is None or self.widths is None or other.centres is None:
            return self
        if self.declared is None or other.count > _MOST_BANDS:
            return self
        distances = np.abs(self.centres[:, None] - np.nan_to_num(other.centres))
        nearest = other.centres[distances.argmin(axis=1)]
        same = distances.min(axis=1) <= np.maximum(sensors.LARGEST_SHIFT, self.widths / 2)
        return replace(
            self,
            centres=np.where(same, nearest, self.centres),
            widths=np.where(same, 0, self.widths),
        )

    def placed(self, other: "Bands") -> "Bands":
        """With the centres that its labels suggest, if it needs any to be compared with `other`.

        They are NaN for the bands that do not see the surface.
        """
        if self.centres is not None or other.centres is None or other.labels:
            return self
        if (sensor := sensors.likeliest(self.labels)) is None:
            return self
        bands = self.on(sensor)
        centres, widths = np.transpose([(band.centre, band.fwhm) for band in bands])
        placed = replace(self, centres=centres, widths=widths, declared=sensor).as_measured_by(
            other
        )
        # If `other` has as many bands at other wavelengths, the labels are likely of its sensor.
        telling = {"b8a", "b12", "rededge1"} & set(map(sensors.plain_label, self.labels))
        is_certain = telling or len(sensors.candidates(self.labels)) == 1
        if not is_certain and self.count == other.count and np.any(placed.widths):
            return self
        warn(
            f"The {self.owner} has no wavelengths. By their labels, its bands are taken to be "
            f"{sensor.title}'s. If they are not, give it a wavelength coordinate.",
            HOW_TO_GIVE,
            kind="bands",
        )
        hidden = np.where([band.surface for band in bands], 0, np.nan)
        return replace(placed, centres=placed.centres + hidden, declared=None)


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


def match(own: Bands, wanted: Bands, trusts_order: bool = True) -> np.ndarray:
    """For each `wanted` band, the position of that band among `own`; −1 if it has none.

    If it `trusts_order`, bands of which nothing is known are taken to rise in wavelength.
    """
    own, wanted = own.placed(wanted), wanted.placed(own)
    if own.centres is not None and wanted.centres is not None:
        return _by_centre(own.centres, wanted.centres, wanted.widths)
    if own.labels and wanted.labels:
        return _by_label(own, wanted)
    return _by_position(own, wanted, trusts_order)


def _by_centre(present: Floats, wanted: Floats, widths: Floats | None) -> np.ndarray:
    room = np.fmax(_OF_STEP * spacing(wanted), 0 if widths is None else _OF_WIDTH * widths)
    distance = abs(wanted[:, None] - present)
    close = distance <= room.clip(ROUNDING, _MOST_NM)[:, None]
    # Where detectors overlap and repeat a wavelength, the order of the bands breaks the tie.
    disorder = 1e-9 * np.subtract.outer(np.arange(len(wanted)), np.arange(len(present))) ** 2
    rows, columns = linear_sum_assignment(np.where(close, distance**2 + disorder, 1e9))
    found = np.full(len(wanted), -1)
    found[rows] = np.where(close[rows, columns], columns, -1)
    return found


def _by_label(own: Bands, wanted: Bands) -> np.ndarray:
    # Equal labels are of one sensor, unless both sides say otherwise.
    if own.labels == wanted.labels and not (own.declared and wanted.declared):
        return np.arange(own.count)
    if own.sensor and wanted.sensor:
        rows = _by_common_name(own.on(own.sensor), wanted.on(wanted.sensor))
        if own.are_numbered and wanted.are_numbered and rows != _by_name(own, wanted, None):
            found = zip(wanted.labels, rows, strict=True)
            pairs = (f"{label} from {own.labels[row]}" for label, row in found if row >= 0)
            warn(
                f"By their labels, the {own.owner}'s bands are {own.sensor.title}'s and the "
                f"{wanted.owner}'s are {wanted.sensor.title}'s, so they are paired by wavelength: "
                f"{listed(pairs)}. If the cube is of another sensor, open it with $sensor=.",
                kind="bands",
                sensor=...,
            )
    else:
        sensor = own.sensor or wanted.sensor
        rows = _by_name(own, wanted, sensor)
        if sensor and max(rows) >= 0:
            _warn_if_in_doubt(sensor, wanted if own.sensor else own)
    if len(set(map(sensors.plain_label, own.labels))) < own.count or max(rows) < 0:
        said = (
            f"The {own.owner}'s band labels ({listed(own.labels)}) cannot be matched to the "
            f"{wanted.owner}'s ({listed(wanted.labels)}). Label each band once and alike, or give "
            "both a wavelength coordinate."
        )
        raise ValueError(Message(said, HOW_TO_GIVE))
    return np.array(rows)


def _by_common_name(own: list[Band], wanted: list[Band]) -> list[int]:
    """The bands that see the same light."""
    rows = {band.common_name: row for row, band in enumerate(own)}
    names = {band.common_name for band in wanted}
    # The broad and the narrow near infrared stand in for each other, unless both are wanted.
    for one, other in (("nir", "nir08"), ("nir08", "nir")):
        if other in rows and other not in names:
            rows.setdefault(one, rows[other])
    return [rows.get(band.common_name, -1) for band in wanted]


def _by_name(own: Bands, wanted: Bands, sensor: Sensor | None) -> list[int]:
    def key(label: str) -> object:
        return (sensor and sensors.band_labelled(sensor, label)) or sensors.plain_label(label)

    rows = {key(label): row for row, label in enumerate(own.labels)}
    return [rows.get(key(label), -1) for label in wanted.labels]


def _warn_if_in_doubt(sensor: Sensor, bands: Bands) -> None:
    """The `bands` are read as the `sensor`'s, though their labels do not say that they are."""
    for rival in sensors.candidates(bands.labels):
        for label in filter(sensors.is_numbered, bands.labels):
            ours, theirs = (sensors.band_labelled(one, label) for one in (sensor, rival))
            if ours and theirs and ours.common_name != theirs.common_name:
                warn(
                    f"The {bands.owner}'s band labels are taken to be {sensor.title}'s, where "
                    f"{label} is {ours.common_name}; in {rival.title} it is {theirs.common_name}. "
                    "If the sensors differ, give both a wavelength coordinate.",
                    HOW_TO_GIVE,
                    kind="bands",
                )
                return


def _by_position(own: Bands, wanted: Bands, trusts_order: bool) -> np.ndarray:
    if own.count != wanted.count:
        lacking = " and ".join(f"the {b.owner}" for b in (own, wanted) if b.centres is None)
        said = (
            f"The {own.owner} has {own.count} bands and the {wanted.owner} has {wanted.count}, and "
            f"there are no wavelengths to match them by. Give {lacking} a wavelength coordinate, "
            "or select the same bands in both."
        )
        raise ValueError(Message(said, HOW_TO_GIVE))
    same_numbers = own.numbers is not None and np.array_equal(own.numbers, wanted.numbers)  # type: ignore[arg-type]
    is_measured = own.centres is not None or wanted.centres is not None
    if (is_measured and not trusts_order) or any(
        _could_disagree(bands, same_numbers) for bands in (own, wanted)
    ):
        pairs = zip(_each(own), _each(wanted), strict=True)
        warn(
            f"The bands of the {own.owner} and of the {wanted.owner} are matched by position: "
            f"{listed(f'{one} with {other}' for one, other in pairs)}. If that is wrong, give "
            "both a wavelength coordinate.",
            HOW_TO_GIVE,
            kind="bands",
        )
    return np.arange(own.count)


def _could_disagree(bands: Bands, same_numbers: bool) -> bool:
    """With bands of which nothing is known. Those of a spectrometer go by rising wavelength."""
    if bands.labels:
        return True
    if bands.centres is not None and bands.count > 1:
        is_stacked_by_hand = bands.count > 3 and bool(sensors.with_centres(bands.centres))
        return is_stacked_by_hand or bool(np.mean(np.diff(bands.centres) > 0) < _RISING)
    return (
        bands.numbers is not None and not same_numbers and bool((np.diff(bands.numbers) < 0).any())
    )


def _each(bands: Bands) -> list[str]:
    if bands.labels:
        return bands.labels
    if bands.centres is not None:
        return [f"{nm:.0f} nm" for nm in bands.centres]
    return [
        f"band {n}" for n in (range(1, bands.count + 1) if bands.numbers is None else bands.numbers)
    ]
