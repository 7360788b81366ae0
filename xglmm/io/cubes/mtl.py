"""Landsat's metadata file, as text, JSON or XML."""

import math
import re
from collections.abc import Sequence

from xglmm._messages import misuse, warn
from xglmm.io.cubes.request import Request

# It ends where any group is named, be that its own end, or at JSON's brace.
_LEVEL_2_GROUP = re.compile(r"LEVEL2_SURFACE_REFLECTANCE_PARAMETERS(.*?)(?:LEVEL\d_|}|\Z)", re.S)
# Wide of any product's values. One beyond them has lost a digit or a sign.
_RANGES = {"MULT": (1e-6, 1e-2), "ADD": (-1, 1), "ELEVATION": (0, 90.001)}


def packing(metadata: Request, text: str, numbers: Sequence[str]) -> dict[str, list[float]]:
    """The scales and offsets of these bands."""
    factor = 1.0
    if re.search(r"LEVEL2_|_L2S[PR]_", metadata.name + text):
        # The file goes on to give the factors of the Level 1 product, under the same names.
        group = _LEVEL_2_GROUP.search(text)
        text = group[0] if group else ""
    elif re.search(r"_L1[A-Z]{2}_", metadata.name):
        warn(
            f"{metadata} is of Level 1: reflectance at the top of the atmosphere. A library of "
            "surface reflectance needs the Level 2 product.",
            kind="units",
        )
        factor = 1 / math.sin(math.radians(_number(metadata, text, "SUN_ELEVATION")))
    return {
        key: [factor * _number(metadata, text, f"REFLECTANCE_{term}_BAND_{n}") for n in numbers]
        for key, term in (("scales", "MULT"), ("offsets", "ADD"))
    }


def field(text: str, key: str) -> str | None:
    """The first value of this name, in any of the three notations. It must be closed."""
    match = re.search(rf"\b{key}[\"\s]*[=:>][\"\s]*([\w.+-]+)[\"\s<,}}]", text)
    return match[1] if match else None


def _number(metadata: Request, text: str, key: str) -> float:
    try:
        number = float(field(text, key) or "")
    except ValueError:
        number = math.nan
    lowest, highest = _RANGES[key.split("_")[1]]
    if not lowest < number < highest:
        fix = "Copy it again, or move it away and give $scale= and $offset=."
        raise misuse(f"{metadata} has no usable {key}.", fix, scale=..., offset=...)
    return number
