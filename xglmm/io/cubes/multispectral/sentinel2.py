"""Sentinel-2's product metadata, which has the offset that its band files leave out."""

import re
from collections.abc import Sequence
from typing import Any

from xglmm._messages import Message, warn
from xglmm.cube import sensors
from xglmm.cube.attributes import as_numbers
from xglmm.cube.packing import SENTINEL_2_SCALE, baseline_offset
from xglmm.io import sidecars
from xglmm.io.cubes.multispectral import names
from xglmm.io.cubes.request import Request

METADATA_NAMES = ("MTD_MSIL2A.xml", "MTD_MSIL1C.xml")

_SENSOR = sensors.sensor_named("sentinel-2")
_BASELINE_IN_NAME = re.compile(r"S2[A-D]_MSIL(?:1C|2A)_\d{8}T\d{6}_N(\d{4})_")
_MAX_METADATA_BYTES = 16 * 2**20


def attrs(file: Request, labels: Sequence[str]) -> dict[str, Any]:
    """Nothing if the file is not Sentinel-2's."""
    if _SENSOR not in sensors.candidates(labels):
        return {}
    found: dict[str, Any] = {"sensor": _SENSOR.name}
    if metadata := _find_metadata(file):
        scale, offsets = _packing(metadata, labels)
    elif baselines := _BASELINE_IN_NAME.findall(file.url):
        scale, offsets = SENTINEL_2_SCALE, [baseline_offset({"processing_baseline": baselines[-1]})]
    else:
        return found if names.sensor_of(file.name) == _SENSOR.name else {}
    offsets = [offset * scale for offset in offsets]
    return found | {"scales": scale, "offsets": offsets, "missing_value": 0}


def _find_metadata(file: Request) -> Request | None:
    """Beside the file, or at the top of its SAFE folder."""
    path, rest = sidecars.split_url(file.url)
    top, granule, _ = path.replace("\\", "/").rpartition("/GRANULE/")
    for name in METADATA_NAMES:
        if (metadata := file.at(f"{top}/{name}{rest}") if granule else file.beside(name)).exists():
            return metadata
    return None


def _packing(metadata: Request, labels: Sequence[str]) -> tuple[float, list[float]]:
    """The scale, and each band's offset in counts."""
    root = metadata.xml(_MAX_METADATA_BYTES, "Sentinel-2's metadata")
    if "L1C" in metadata.name:
        warn(
            f"{metadata} is of Level 1C: reflectance at the top of the atmosphere. A library of "
            "surface reflectance needs the Level 2A product.",
            kind="units",
        )
    quantification = as_numbers(
        root.findtext(".//{*}BOA_QUANTIFICATION_VALUE")
        or root.findtext(".//{*}QUANTIFICATION_VALUE")
    )
    listed = root.findall(".//{*}BOA_ADD_OFFSET") or root.findall(".//{*}RADIO_ADD_OFFSET")
    by_position = {element.get("band_id"): element.text for element in listed}
    bands = [sensors.band_labelled(_SENSOR, label) for label in labels]
    positions = [str(_SENSOR.bands.index(band)) for band in bands if band]
    offsets = as_numbers([by_position.get(at, "") if listed else 0 for at in positions])
    if quantification.size != 1 or not quantification[0] > 0 or offsets.size != len(labels):
        said = f"{metadata} lacks the quantification value or a band's offset."
        fix = "Copy it again, or move it away and give $scale= and $offset=."
        raise ValueError(Message(said, fix, scale=..., offset=...))
    return 1 / quantification[0], offsets.tolist()
