"""Cloud and its shadow, told by a pixel's colour. A library's fit cannot tell them.

Clear land lies near a line in blue against red, and cloud and haze lie above it on the blue side:
the haze-optimised transform of Zhang, Guindon and Cihlar (2002). Shadow is lit by the sky alone,
which has little infrared. It differs from water in having more near infrared than green.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

# The line's slope, as in Fmask. And, chosen on earthlib's soils: cloud is white or blue, while a
# bright soil above the line has less than this much blue for its red.
SLOPE, _WHITE = 0.5, 0.78


class Colours(NamedTuple):
    blue: np.ndarray
    green: np.ndarray
    red: np.ndarray
    near_infrared: np.ndarray
    # The near and, where there is one, the first short-wave band.
    infrared: np.ndarray


@dataclass(frozen=True)
class Sky:
    # (5, L): the weights of the bands in each of the `Colours`.
    filters: np.ndarray
    # (R,): how far above the line each class can lie under a clear sky.
    clearest: np.ndarray
    # (R,): the infrared below which each class is in shadow.
    shadow: np.ndarray

    def colours(self, pixels: np.ndarray) -> Colours:
        """Of (L, N) pixels with no gap."""
        return Colours(*(self.filters @ pixels))

    def is_cloud(self, colours: Colours, amounts: np.ndarray) -> np.ndarray:
        """`amounts` are the (R, N) of a rigid fit, so a library with snow accounts for snow."""
        limit = _of_mixture(self.clearest, amounts)
        return colours.blue > np.maximum(limit + SLOPE * colours.red, _WHITE * colours.red)

    def is_shadow(self, colours: Colours, amounts: np.ndarray) -> np.ndarray:
        is_dark = colours.infrared < _of_mixture(self.shadow, amounts)
        return is_dark & (colours.near_infrared > colours.green)


def _of_mixture(limits: np.ndarray, amounts: np.ndarray) -> np.ndarray:
    """A pixel that holds no class gets the lowest."""
    return limits.min() + (limits - limits.min()) @ amounts / amounts.sum(axis=0).clip(1e-9)
