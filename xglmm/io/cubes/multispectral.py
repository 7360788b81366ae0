"""Products with a file for each band: Landsat, Sentinel-2, HLS and MODIS.

Their files say little about themselves. The sensor and the band are in a file's name, and the
packing is in a metadata file of the product.
"""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xglmm._messages import Message, warn
from xglmm.cube import sensors
from xglmm.cube.attributes import as_numbers
from xglmm.cube.clouds import is_cloud_layer
from xglmm.cube.packing import SENTINEL_2_SCALE, baseline_offset, declared_packing
from xglmm.io import sidecars
from xglmm.io.cubes import mtl
from xglmm.io.cubes.request import Request

RASTER_SUFFIXES = (".tif", ".tiff", ".jp2")
LANDSAT_ID = re.compile(r"L[COTEM]0(\d)_L([12])[A-Z]{2}_\d{6}_\d{8}_\d{8}_0(\d)_(?:T1|T2|RT)")

_LAYER = re.compile(
    r"(?P<scene>.*?)(?:^|[_.-])(?P<label>(?:s[rt]_|sur_refl_|nadir_reflectance_)?b(?:and)?\d\d?a?"
    r"|qa_pixel|sur_refl_state_500m|state_1km|[a-z]+\d{0,2})(?:_(?P<metres>\d+)m)?",
    re.IGNORECASE,
)
# What AppEEARS writes after the layer: the date, the area's number and perhaps a UTM zone.
_APPEEARS = re.compile(r"(?:_1)?_(?:doy\d+|\d{8}T\d{6})_aid\d+(?:_\d+[NS])?$")

MTL_ENDINGS = ("_MTL.txt", "_MTL.json", "_MTL.xml", "_MTL.TXT")
# The same in every scene of Collection 2, Level 2.
LANDSAT_SCALE, LANDSAT_OFFSET = 2.75e-5, -0.2

# A judgement: ample for a scene's metadata, and a bound on the memory that a wrong file takes.
_MAX_METADATA_BYTES = 16 * 2**20

MTD_NAMES = ("MTD_MSIL2A.xml", "MTD_MSIL1C.xml")

_SENTINEL_2 = sensors.sensor_named("sentinel-2")
_BASELINE_IN_NAME = re.compile(r"S2[A-D]_MSIL(?:1C|2A)_\d{8}T\d{6}_N(\d{4})_")


class BandFile(NamedTuple):
    # What the names of one scene's files share.
    scene: str
    label: str
    # The size of a pixel, where a product has a band in several; otherwise 0.
    metres: int
    # What follows the label, and tells one scene from the next.
    ending: str


def band_file(name: str) -> BandFile | None:
    """The band or cloud layer that a name such as "LC08_…_SR_B2.TIF" or "red.tif" ends in."""
    stem, dot, suffix = name.rpartition(".")
    ending = found[0] if (found := _APPEEARS.search(stem)) else ""
    stem = stem.removesuffix(ending)
    if "quality_band" in stem.lower():  # MODIS has such a layer for each band
        return None
    match = _LAYER.fullmatch(stem) if (dot + suffix).lower() in RASTER_SUFFIXES else None
    if match is None or not (is_band(match["label"]) or is_cloud_layer(match["label"])):
        return None
    return BandFile(match["scene"], match["label"], int(match["metres"] or 0), ending)


def label_within(name: str) -> str | None:
    """The one word of a name such as "B04_20240601.tif" that labels a band."""
    labels = list(filter(is_band, re.findall(r"(?:SR_)?[A-Za-z][A-Za-z0-9]*", name)))
    return labels[0] if len(labels) == 1 else None


def is_band(label: str) -> bool:
    return sensors.is_numbered(label) or bool(sensors.candidates([label]))


def described(raster: xr.DataArray, files: Sequence[Request], stored: np.dtype) -> xr.DataArray:
    """A raster as `stored`, with what its product says of it.

    `files` is the one that holds all its bands, or else one for each.
    """
    named = [band_file(file.name) for file in files]
    if len(files) == raster.sizes["band"] and all(named):
        labels = [file.label for file in named if file]
        products = [_product(file, [label]) for file, label in zip(files, labels, strict=True)]
        if len(files) > 1 or products[0]:
            raster = raster.assign_coords(band=labels)
    else:
        labels = [str(name) for name in raster.attrs.get("long_name", ())]
        products = [_product(files[0], labels)]
    if not all(products):
        return raster
    attrs = {"sensor": products[0]["sensor"]} if "sensor" in products[0] else {}
    packing = {
        key: np.hstack([product.get(key, np.nan) for product in products])
        for key in ("scales", "offsets", "missing_value")
    }
    own = declared_packing(raster.transpose(..., "band"))
    # Floats have been unpacked by whoever wrote them, and a file's own packing stands.
    has_same_scale = (own.scale == 1).all() or np.allclose(own.scale, packing["scales"], atol=0)
    if stored.kind in "iu" and has_same_scale and not own.offset.any():
        attrs |= packing
    return raster.assign_attrs(attrs)


def _product(file: Request, labels: Sequence[str]) -> dict[str, Any]:
    """The sensor and the packing of these bands of a file; nothing if it is of no product."""
    if not all(map(is_band, labels)):
        return {}
    if (sensor := sensors.of_product(file.name)) and sensor.scale:
        return {"sensor": sensor.name, "scales": sensor.scale} if labels else {}
    return _landsat_attrs(file, labels) or _sentinel_2_attrs(file, labels)


def _landsat_attrs(file: Request, labels: Sequence[str]) -> dict[str, Any]:
    """Nothing if the file is not Landsat's. Without `labels`, what holds for all its bands."""
    product = LANDSAT_ID.match(file.name)
    metadata = _find_mtl(file, labels) if product or labels else None
    text = metadata.text(_MAX_METADATA_BYTES, "an MTL file") if metadata else ""
    said = (mtl.field(text, "SPACECRAFT_ID") or "") + "MSS" * (
        mtl.field(text, "SENSOR_ID") == "MSS"
    )
    sensor = sensors.of_product(file.name) or sensors.find_sensor(said)
    if not (product or metadata):
        return {}
    # A file that only bears a scene's name may be derived from it, and packed otherwise.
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
        return found | mtl.packing(metadata, text, numbers or ["3"]) | {"missing_value": 0}
    if is_landsat_level_2(file.name):
        return found | {"scales": LANDSAT_SCALE, "offsets": LANDSAT_OFFSET, "missing_value": 0}
    return found


def is_landsat_level_2(name: str) -> bool:
    """Whether a file or an item is named as Collection 2's surface reflectance is."""
    return bool(re.match(r"L[COTE]0\d_L2S[PR]_\d{6}_\d{8}_(\d{8}_)?02_", name))


def _find_mtl(file: Request, labels: Sequence[str]) -> Request | None:
    product, band = LANDSAT_ID.match(file.name), band_file(file.name)
    stem = band.scene if band else product[0] if product else file.name.rpartition(".")[0]
    candidates = (file.beside(stem + ending) for ending in MTL_ENDINGS)
    if found := next((candidate for candidate in candidates if candidate.exists()), None):
        return found
    # A file that was renamed goes with its folder's metadata, if that is of one scene.
    if product or not all(label.upper().startswith("SR_B") for label in labels):
        return None
    others = [one for one in file.beside("").children() if one.name.endswith(MTL_ENDINGS)]
    return others[0] if len({one.name.rpartition("_")[0] for one in others}) == 1 else None


def _sentinel_2_attrs(file: Request, labels: Sequence[str]) -> dict[str, Any]:
    """Nothing if the file is not Sentinel-2's."""
    if _SENTINEL_2 not in sensors.candidates(labels):
        return {}
    found: dict[str, Any] = {"sensor": _SENTINEL_2.name}
    if metadata := _find_mtd(file):
        scale, offsets = _sentinel_2_packing(metadata, labels)
    elif baselines := _BASELINE_IN_NAME.findall(file.url):
        scale, offsets = SENTINEL_2_SCALE, [baseline_offset({"processing_baseline": baselines[-1]})]
    else:
        return found if sensors.of_product(file.name) == _SENTINEL_2 else {}
    offsets = [offset * scale for offset in offsets]
    return found | {"scales": scale, "offsets": offsets, "missing_value": 0}


def _find_mtd(file: Request) -> Request | None:
    """Beside the file, or at the top of its SAFE folder."""
    path, rest = sidecars.split_url(file.url)
    top, granule, _ = path.replace("\\", "/").rpartition("/GRANULE/")
    for name in MTD_NAMES:
        if (metadata := file.at(f"{top}/{name}{rest}") if granule else file.beside(name)).exists():
            return metadata
    return None


def _sentinel_2_packing(metadata: Request, labels: Sequence[str]) -> tuple[float, list[float]]:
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
    bands = [sensors.band_labelled(_SENTINEL_2, label) for label in labels]
    positions = [str(_SENTINEL_2.bands.index(band)) for band in bands if band]
    offsets = as_numbers([by_position.get(at, "") if listed else 0 for at in positions])
    if quantification.size != 1 or not quantification[0] > 0 or offsets.size != len(labels):
        said = f"{metadata} lacks the quantification value or a band's offset."
        fix = "Copy it again, or move it away and give $scale= and $offset=."
        raise ValueError(Message(said, fix, scale=..., offset=...))
    return 1 / quantification[0], offsets.tolist()
