"""The bands of multispectral sensors, whose products name them without giving wavelengths."""

import re
from collections.abc import Iterable, Sequence
from functools import cache

import numpy as np
import xarray as xr

from xglmm._messages import suggest
from xglmm.cube.sensors.table import SENSORS, Band, Sensor

_NUMBERED = re.compile(
    r"(?P<prefix>(?:[a-z]{2}_|sur_refl_|nadir_reflectance_)?(?:band|b)[ _]?0?)"
    r"0*(?P<number>\d+a?)(?:_\d+m)?"
)
_SYNONYMS = {"swir1": "swir16", "swir2": "swir22", "coastalaerosol": "coastal"} | {
    "nirnarrow": "nir08",
    "nirbroad": "nir",
    "watervapor": "nir09",
    "panchromatic": "pan",
}
_WORDS = sorted({b.common_name for s in SENSORS for b in s.bands} | {*_SYNONYMS}, key=len)[::-1]
# A band's name among other words. Its letters may be parted as in "swir_1".
_WITHIN = re.compile(
    r"(?<![a-z\d])((?:s[rt]_|sur_refl_|nadir_reflectance_)?b(?:and)?\d\d?a?|"
    + "|".join("[ _-]?".join(word) for word in _WORDS)
    + r")(?![a-z\d])",
    re.IGNORECASE,
)
_PLAIN_PREFIXES = ("b", "band", "band_", "band ")
# In nm, how far a band's centre may be from the table's: Sentinel-2B's and 2C's lie within this.
LARGEST_SHIFT = 17


def bands_of(name: str) -> xr.Dataset:
    """The coordinates `band`, `wavelength` and `fwhm` of a sensor's surface reflectance."""
    bands = surface_bands(sensor_named(name))
    labels = np.array([band.label for band in bands], dtype=object)
    return xr.Dataset(coords={"band": labels, **spectral_coords(bands)})


def spectral_coords(bands: Sequence[Band]) -> dict[str, tuple]:
    centres, widths = np.array([(band.centre, band.fwhm) for band in bands], float).T
    return {
        "wavelength": ("band", centres, {"units": "nm"}),
        "fwhm": ("band", widths, {"units": "nm"}),
    }


def surface_bands(sensor: Sensor) -> list[Band]:
    return [band for band in sensor.bands if band.surface]


def find_sensor(name: object) -> Sensor | None:
    """By any usual spelling, such as "Sentinel-2B" or "LANDSAT_9"."""
    plain = re.sub(r"[\W_]", "", str(name)).lower()
    return next((sensor for sensor in SENSORS if re.fullmatch(sensor.known_as, plain)), None)


def of_product(name: str) -> Sensor | None:
    """The sensor of a file or a STAC item, by its provider's way of naming it."""
    return next((sensor for sensor in SENSORS if re.match(sensor.products, name)), None)


def sensor_named(name: object) -> Sensor:
    if (sensor := find_sensor(name)) is None:
        names = [sensor.name for sensor in SENSORS]
        raise ValueError(f"The sensor {name!r} is not known. {suggest(name, names)}")
    return sensor


def plain_label(label: object) -> str:
    """One spelling for "B02", "SR_B2" and "band 2", and one for "SWIR_1" and "swir16"."""
    text = str(label).strip().casefold().removeprefix("nbart_")
    if match := _NUMBERED.fullmatch(text):
        return f"b{match['number']}"
    joined = re.sub(r"[ _-]", "", text)
    is_common = any(joined == band.common_name for sensor in SENSORS for band in sensor.bands)
    return joined if is_common else _SYNONYMS.get(joined, text)


def band_within(name: str) -> str | None:
    """The part of a layer's name that labels a band, as "B2" does in "20240601_B2_median"."""
    if is_numbered(name) or candidates([name]):
        return name
    words = _WITHIN.findall(name)
    # "Blue (B2)" says the same twice.
    words = list(filter(is_numbered, words)) or words
    return words[0] if len(words) == 1 else None


def is_numbered(label: object) -> bool:
    return bool(_NUMBERED.fullmatch(str(label).strip().casefold()))


def band_labelled(sensor: Sensor, label: object) -> Band | None:
    """The sensor's band of this product label or common name."""
    plain, by_name = plain_label(dict(sensor.aliases).get(str(label), label)), _by_name(sensor)
    # A sensor with one band in the near infrared calls it by either name.
    return by_name.get(plain) or (by_name.get("nir08") if plain == "nir" else None)


@cache
def _by_name(sensor: Sensor) -> dict[str, Band]:
    return {key: b for b in sensor.bands for key in (plain_label(b.label), b.common_name)}


def candidates(labels: Iterable[object]) -> list[Sensor]:
    """The sensors that have all these bands, and spell them so."""
    labels = list(labels)
    return [s for s in SENSORS if labels and all(_could_label(s, label) for label in labels)]


def with_centres(wavelengths: np.ndarray) -> list[Sensor]:
    """The sensors that have a band of their own at each of these wavelengths."""

    def has_all(sensor: Sensor) -> bool:
        distance = np.abs(wavelengths[:, None] - [band.centre for band in sensor.bands])
        is_one_each = len(set(distance.argmin(axis=1))) == len(wavelengths)
        return is_one_each and bool((distance.min(axis=1) <= LARGEST_SHIFT).all())

    return list(filter(has_all, SENSORS))


def _could_label(sensor: Sensor, label: object) -> bool:
    band, match = band_labelled(sensor, label), _NUMBERED.fullmatch(str(label).strip().casefold())
    if band is None or match is None:
        return band is not None
    if match["prefix"].startswith("sr_") and not band.surface:
        return False
    return match["prefix"] in (*_PLAIN_PREFIXES, *sensor.prefixes)


def likeliest(labels: Sequence[object]) -> Sensor | None:
    """The sensor that labels suggest by themselves; none if they could as well be another's."""
    given = {plain_label(label) for label in labels}
    possible = {sensor.name: sensor for sensor in candidates(labels)}
    is_plain = all(
        match["prefix"] in _PLAIN_PREFIXES
        for label in labels
        if (match := _NUMBERED.fullmatch(str(label).strip().casefold()))
    )
    numbers = sorted(int(label[1:]) for label in given if re.fullmatch(r"b\d+", label))
    counts_up = bool(numbers) and numbers[-1] - numbers[0] == len(numbers) - 1
    signs = {
        "planetscope": given & {"green05", "green_i"},
        # Landsat has no band 12, and a sensor that just counts to 12 has a band 10.
        "sentinel-2": given & {"b8a", "rededge1", "rededge2", "rededge3", "nir09"}
        or ("b12" in given and "b10" not in given)
        or ("b8" in given and not is_plain and not counts_up)
        or ("nir" in given and not numbers),
        "modis": len(possible) == 1,
        "landsat-8": ("b6" in given and not is_plain) or (not numbers and len(given) > 3),
        # Its band 6 is thermal, and so is left out of a stack.
        "landsat-7": given == {"b1", "b2", "b3", "b4", "b5", "b7"},
        # On Sentinel-2, B5 to B7 are the red edge, which is seldom stacked without B8.
        "hls-l30": given >= {"b4", "b5", "b6", "b7"} and not is_plain,
    }
    return next((possible[name] for name, sign in signs.items() if sign and name in possible), None)
