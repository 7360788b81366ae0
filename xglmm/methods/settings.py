"""How a method declares a setting, and the settings that several methods share."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

from xglmm._arguments import choice, number, whole_number

Settings = dict[str, Any]

positive = partial(number, positive=True)


def unchecked(_: str, value: Any) -> Any:
    """For a value that can be checked only against the cube."""
    return value


@dataclass(frozen=True)
class Setting:
    """An argument of `unmix` and `fit`, and a flag of their commands."""

    name: str
    help: str
    # None stands for a default that depends on the scene or the library.
    default: Any = None
    # Takes the name and the value. Returns the value, or raises an error that says what would do.
    check: Callable[[str, Any], Any] = number
    # Makes a value of the flag's text. None if there is no flag.
    parse: Callable[[str], Any] | None = float
    metavar: str | None = None
    # For one that takes a value for each band or endmember. `check` then gets them as an array.
    along: Literal["band", "endmember"] | None = None
    # Whether it is in the cube's units, squared.
    has_units: bool = False
    # Whether it weighs a term between neighbours, which separate samples do not have.
    spatial: bool = False

    @property
    def is_plain(self) -> bool:
        """Whether it is one number or word, which a result records as it is."""
        return self.along is None and self.check is not unchecked


def is_intimate(settings: Settings) -> bool:
    return settings.get("mixing") == "intimate"


def word(name: str, text: str, *choices: str) -> Setting:
    """A choice, of which the first is the default."""
    check = partial(choice, choices=choices)
    return Setting(name, text, choices[0], check, str, "|".join(choices))


NORM = word(
    "norm",
    "on the differences of the abundances: l21 (the default) across endmembers, or l1.",
    *("l21", "l1"),
)
INITIAL_ABUNDANCES = Setting(
    "initial_abundances",
    "where the iteration starts; by default, at the method's own start. NaN takes that default.",
    check=unchecked,
    parse=None,
)
# Those of every method that iterates. The others ignore them, so one call can try every method.
# The default `tol` was chosen on the four simulated scenes and HySU.
LOOP = (
    word(
        "boundary",
        "reflect (the default), or periodic, which ties opposite edges together as the paper does.",
        *("reflect", "periodic"),
    ),
    Setting("max_iter", "the most iterations; by default 50.", 50, whole_number, int),
    Setting(
        "tol",
        "stop at this relative change; by default 0.002, or 0.005 from an informed start. 0 runs "
        "to max_iter.",
        2e-3,
    ),
    Setting(
        "admm_tol",
        "the residual that ends ADMM; by default 1e-4, or 0.001 for bayes.",
        1e-4,
        positive,
    ),
)
# A laboratory's usual angles, in degrees.
_angle = partial(number, most=89)
MIXING = (
    word(
        "mixing",
        "linear (the default), or intimate, for powders and grains that touch. That unmixes "
        "Hapke's albedo, and takes reflectance from 0 to 1.",
        *("linear", "intimate"),
    ),
    Setting(
        "incidence", "the light's angle from the normal, if intimate; by default 30°.", 30.0, _angle
    ),
    Setting(
        "emission", "the sensor's angle from the normal, if intimate; by default 0°.", 0.0, _angle
    ),
)
# Those of every method.
COMMON = (
    *MIXING,
    Setting(
        "reference",
        "known fractions at some pixels: a raster like the abundances, a table, points or "
        "polygons, or a finer map of classes. From them, cover learns a correction and its "
        "intervals, and any other method a factor for each material.",
        check=unchecked,
        parse=str,
        metavar="FILE",
    ),
    Setting(
        "reference_layer",
        "the layer or sheet of the reference, in a file that has several.",
        check=unchecked,
        parse=str,
    ),
)
