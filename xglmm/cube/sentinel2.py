"""Sentinel-2's bands, which STAC readers name without giving their wavelengths."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np


class Band(NamedTuple):
    label: str
    common_name: str
    # Sentinel-2A's, in nm.
    centre: float
    fwhm: float


BANDS = (
    Band("b1", "coastal", 442.7, 21),
    Band("b2", "blue", 492.4, 66),
    Band("b3", "green", 559.8, 36),
    Band("b4", "red", 664.6, 31),
    Band("b5", "rededge1", 704.1, 15),
    Band("b6", "rededge2", 740.5, 15),
    Band("b7", "rededge3", 782.8, 20),
    Band("b8", "nir", 832.8, 106),
    Band("b8a", "nir08", 864.7, 21),
    Band("b9", "nir09", 945.1, 20),
    Band("b10", "cirrus", 1373.5, 31),
    Band("b11", "swir16", 1613.7, 91),
    Band("b12", "swir22", 2202.4, 175),
)
_BY_NAME = {name: band for band in BANDS for name in (band.label, band.common_name)}
# Between the satellites, and between designed and measured, a centre moves by up to this many nm.
_LARGEST_SHIFT = 17


def recognise(labels: Sequence[str]) -> list[Band]:
    """The bands of these lower-case labels; none if they could as well be another sensor's."""
    given = set(labels)
    # Landsat has no band 12, and a sensor that just counts to 12 has a band 10.
    telling = given & {"b8a", "rededge1"} or ("b12" in given and "b10" not in given)
    return [_BY_NAME[label] for label in labels] if telling and given <= _BY_NAME.keys() else []


def responses(bands: Sequence[Band], others: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Centres and widths. Where the wavelengths `others` are of these very bands, those stand."""
    centres, widths = np.array([(band.centre, band.fwhm) for band in bands]).T
    if len(others) > len(BANDS):
        return centres, widths
    nearest = others[np.nanargmin(abs(centres[:, None] - others), axis=1)]
    same = abs(nearest - centres) <= _LARGEST_SHIFT
    return np.where(same, nearest, centres), np.where(same, 0, widths)
