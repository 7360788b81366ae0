"""EnMAP L2A: a spectral image, and an XML file that describes its bands."""

import re
from xml.etree.ElementTree import ParseError

import numpy as np
import xarray as xr
from defusedxml import DefusedXmlException, ElementTree

from xglmm.cube.attributes import as_numbers
from xglmm.io.cubes import envi, geotiff
from xglmm.io.cubes.request import Request
from xglmm.io.text import decode_loosely

_PART = re.compile(r"(.+)-(?:SPECTRAL_IMAGE(?:_COG)?\.\w+|METADATA\.XML)", re.IGNORECASE)
_IMAGES = [
    f"SPECTRAL_IMAGE{cog}.{suffix}"
    for cog in ("", "_COG")
    for suffix in ("TIF", "TIFF", "tif", "tiff", "BSQ", "BIL", "BIP")
]
_METADATA = ["METADATA.XML", "METADATA.xml"]
_BAND_FIELDS = {
    "wavelength": "wavelengthCenterOfBand",
    "fwhm": "FWHMOfBand",
    "scales": "GainOfBand",
    "offsets": "OffsetOfBand",
}
_FILL = -32768
_MAX_METADATA_BYTES = 256 * 2**20


def recognises(request: Request) -> bool:
    return _find(request, _METADATA) is not None


def read(request: Request) -> xr.DataArray:
    image, metadata = _find(request, _IMAGES), _find(request, _METADATA)
    if image is None or metadata is None:
        raise FileNotFoundError(f"{request} has no *-SPECTRAL_IMAGE.TIF beside it. Put it there.")
    cube = (geotiff if geotiff.recognises(image) else envi).read(image)
    bands = _band_lists(metadata, cube.sizes["band"])
    # These replace what the image declares, which is the same again or nothing.
    return cube.assign_attrs(bands, missing_value=_FILL, format="EnMAP L2A")


def _find(request: Request, endings: list[str]) -> Request | None:
    """A part of the product, given any other part or the product's folder."""
    if match := _PART.fullmatch(request.name):
        parts = (request.beside(f"{match[1]}-{ending}") for ending in endings)
    elif request.name.upper().startswith("ENMAP") and not request.signature:
        parts = (request.at(f"{request.url}/{request.name}-{ending}") for ending in endings)
    else:
        return None
    return next((part for part in parts if part.exists()), None)


def _band_lists(metadata: Request, count: int) -> dict[str, np.ndarray]:
    if metadata.size() > _MAX_METADATA_BYTES:
        raise ValueError(f"{metadata} is over 256 MiB, which is too large for EnMAP metadata.")
    try:
        with metadata.open() as file:
            root = ElementTree.fromstring(decode_loosely(file.read()).lstrip())
    except (ParseError, DefusedXmlException) as error:
        raise ValueError(
            f"{metadata} is damaged, or declares XML entities, which are never expanded. "
            "Copy it again."
        ) from error
    bands = root.findall("{*}specific/{*}bandCharacterisation/{*}bandID")
    lists = {}
    for name, field in _BAND_FIELDS.items():
        lists[name] = as_numbers([band.findtext(f"{{*}}{field}", "") for band in bands])
        if lists[name].size != count:
            raise ValueError(
                f"{metadata} gives {field} for {lists[name].size} bands, and the image has "
                f"{count}. Use the metadata that came with the image, or move it away."
            )
    return lists
