"""Landsat's MTL file, as text, JSON or XML."""

import math
import re
from collections.abc import Sequence
from typing import Any

from xglmm._messages import Message, warn
from xglmm.cube import sensors
from xglmm.io.cubes.multispectral import names
from xglmm.io.cubes.request import Request

METADATA_ENDINGS = ("_MTL.txt", "_MTL.json", "_MTL.xml", "_MTL.TXT")
# The same in every scene of Collection 2, Level 2.
LEVEL_2_SCALE, LEVEL_2_OFFSET = 2.75e-5, -0.2

_LEVEL_2_GROUP = "LEVEL2_SURFACE_REFLECTANCE_PARAMETERS"
_MAX_METADATA_BYTES = 16 * 2**20


def attrs(file: Request, labels: Sequence[str]) -> dict[str, Any]:
    """Nothing if the file is not Landsat's. Without `labels`, what holds for all its bands."""
    product = names.LANDSAT_ID.match(file.name)
    metadata = _find_metadata(file, labels) if product or labels else None
    text = metadata.text(_MAX_METADATA_BYTES, "an MTL file") if metadata else ""
    sensor = sensors.find_sensor(_field(text, "SPACECRAFT_ID") or names.sensor_of(file.name))
    if not (product or metadata):
        return {}
    # A file named after a scene may be anything that was made from it.
    if not labels and not re.search(r"_SR|stack", file.name, re.IGNORECASE):
        return {}
    found = {"sensor": sensor.name} if sensor else {}
    bands = [sensors.band_labelled(sensor, label) if sensor else None for label in labels]
    if any(band and band.common_name.startswith("lwir") for band in bands):
        return found
    numbers = [
        sensors.plain_label(band.label if band else label)[1:]
        for band, label in zip(bands, labels, strict=True)
    ]
    if metadata and "sr_band" not in file.name:
        return found | _packing(metadata, text, numbers or ["3"]) | {"missing_value": 0}
    if is_level_2(file.name):
        return found | {"scales": LEVEL_2_SCALE, "offsets": LEVEL_2_OFFSET, "missing_value": 0}
    return found


def is_level_2(name: str) -> bool:
    """Whether a file or an item is named as Collection 2's surface reflectance is."""
    return bool(re.match(r"L[COTE]0\d_L2S[PR]_\d{6}_\d{8}_(\d{8}_)?02_", name))


def _find_metadata(file: Request, labels: Sequence[str]) -> Request | None:
    product, band = names.LANDSAT_ID.match(file.name), names.band_file(file.name)
    stem = band.scene if band else product[0] if product else file.name.rpartition(".")[0]
    candidates = (file.beside(stem + ending) for ending in METADATA_ENDINGS)
    if found := next((candidate for candidate in candidates if candidate.exists()), None):
        return found
    # A file that was renamed goes with its folder's metadata, if that is of one scene.
    if product or not all(label.upper().startswith("SR_B") for label in labels):
        return None
    others = [one for one in file.beside("").children() if one.name.endswith(METADATA_ENDINGS)]
    return others[0] if len({one.name.rpartition("_")[0] for one in others}) == 1 else None


def _packing(metadata: Request, text: str, numbers: Sequence[str]) -> dict[str, list[float]]:
    # A Level 2 file goes on to give the factors of the Level 1 product, under the same names.
    group = text.partition(_LEVEL_2_GROUP)[2]
    factor = 1.0
    if not group and re.search(r"_L1[A-Z]{2}_", metadata.name):
        warn(
            f"{metadata} is of Level 1: reflectance at the top of the atmosphere. A library of "
            "surface reflectance needs the Level 2 product.",
            kind="units",
        )
        factor = 1 / math.sin(math.radians(_number(metadata, text, "SUN_ELEVATION")))
    return {
        key: [
            factor * _number(metadata, group or text, f"REFLECTANCE_{term}_BAND_{number}")
            for number in numbers
        ]
        for key, term in (("scales", "MULT"), ("offsets", "ADD"))
    }


def _field(text: str, key: str) -> str | None:
    """The first value of this name, in any of the three notations. It must be closed."""
    match = re.search(rf"\b{key}[\"\s]*[=:>][\"\s]*([\w.+-]+)[\"\s<,}}]", text)
    return match[1] if match else None


def _number(metadata: Request, text: str, key: str) -> float:
    try:
        number = float(_field(text, key) or "")
    except ValueError:
        number = math.nan
    if not math.isfinite(number) or (key == "SUN_ELEVATION" and number <= 0):
        fix = "Copy it again, or move it away and give $scale= and $offset=."
        raise ValueError(Message(f"{metadata} has no usable {key}.", fix, scale=..., offset=...))
    return number
