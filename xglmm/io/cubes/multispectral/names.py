"""What the name of a product's file tells: its scene, sensor, band and date."""

import re
from contextlib import suppress
from datetime import datetime
from typing import NamedTuple

import numpy as np

from xglmm.cube import sensors
from xglmm.cube.clouds import is_cloud_layer

RASTER_SUFFIXES = (".tif", ".tiff", ".jp2")
LANDSAT_ID = re.compile(r"L[COTE]0(\d)_L([12])[A-Z]{2}_\d{6}_\d{8}_\d{8}_0(\d)_(?:T1|T2|RT)")

_LAYER = re.compile(
    r"(?P<scene>.*?)(?:^|[_.-])(?P<label>(?:s[rt]_|sur_refl_|nadir_reflectance_)?b(?:and)?\d\d?a?"
    r"|qa_pixel|sur_refl_state_500m|state_1km|[a-z]+\d{0,2})(?:_(?P<metres>\d+)m)?",
    re.IGNORECASE,
)
_SENSOR_IN_NAME = re.compile(
    r"(L[COTE]0\d|HLS\.[LS]30|S2[A-D]|M[OYC]D(?:09|43))[_.A-Z]|T\d\d[A-Z]{3}_\d{8}T\d{6}_"
)
_YEAR = r"(?:19[7-9]|20\d)\d"
_DATES = {
    rf"({_YEAR})-?(\d\d)-?(\d\d)[T_]?(\d\d)[:-]?(\d\d)[:-]?(\d\d)": "%Y %m %d %H %M %S",
    rf"({_YEAR})[-_.]?(\d\d)[-_.]?(\d\d)": "%Y %m %d",
    rf"({_YEAR})(\d\d\d)T(\d\d)(\d\d)(\d\d)": "%Y %j %H %M %S",
    rf"(?:(?<=\.A)|(?<=doy))({_YEAR})(\d\d\d)": "%Y %j",
}


class BandFile(NamedTuple):
    # What the names of one scene's files share.
    scene: str
    label: str
    # The size of a pixel, where a product has a band in several; otherwise 0.
    metres: int


def band_file(name: str) -> BandFile | None:
    """The band or cloud layer that a name such as "LC08_…_SR_B2.TIF" or "red.tif" ends in."""
    stem, dot, suffix = name.rpartition(".")
    match = _LAYER.fullmatch(stem) if (dot + suffix).lower() in RASTER_SUFFIXES else None
    if match is None or not (is_band(match["label"]) or is_cloud_layer(match["label"])):
        return None
    return BandFile(match["scene"], match["label"], int(match["metres"] or 0))


def label_within(name: str) -> str | None:
    """The one word of a name such as "B04_20240601.tif" that labels a band."""
    labels = list(filter(is_band, re.findall(r"(?:SR_)?[A-Za-z][A-Za-z0-9]*", name)))
    return labels[0] if len(labels) == 1 else None


def is_band(label: str) -> bool:
    return sensors.is_numbered(label) or bool(sensors.candidates([label]))


def sensor_of(name: str) -> str | None:
    """The sensor of a product's file or STAC item, by its provider's way of naming it."""
    if not (match := _SENSOR_IN_NAME.match(name)):
        return None
    sensor = sensors.find_sensor(match[1] or "sentinel-2")
    return sensor.name if sensor else None


def date_in(name: str) -> np.datetime64 | None:
    """The first date in a name, which by every provider's custom is that of the acquisition."""
    found = []
    for pattern, form in _DATES.items():
        for match in re.finditer(rf"(?<!\d){pattern}(?!\d)", name):
            with suppress(ValueError):
                found.append((match.start(), datetime.strptime(" ".join(match.groups()), form)))
    return np.datetime64(min(found, key=lambda pair: pair[0])[1], "ns") if found else None
