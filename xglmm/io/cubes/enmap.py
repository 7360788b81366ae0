"""EnMAP and DESIS: a spectral image, and an XML file that describes its bands.

DLR names the files of both alike, so the XML itself tells which it is.
"""

import re

import xarray as xr

from xglmm._messages import warn
from xglmm.cube.attributes import as_numbers
from xglmm.io.cubes import envi, geotiff
from xglmm.io.cubes.request import Request

_PART = re.compile(r"(.+)-(?:(SPECTRAL_IMAGE(?:_COG)?\.\w+)|METADATA\.XML)", re.IGNORECASE)
_IMAGES = [
    f"SPECTRAL_IMAGE{cog}.{spelt(suffix)}"
    for cog in ("", "_COG")
    for suffix in ("tif", "tiff", "geotiff", "bsq", "bil", "bip", "jp2")
    for spelt in (str.upper, str.lower)
]
_METADATA = ["METADATA.XML", "METADATA.xml"]
_LISTS = ("wavelength", "fwhm", "scales", "offsets")
# The element of each band, and its fields for those lists.
_MISSIONS = {
    "EnMAP": ("bandID", ("wavelengthCenterOfBand", "FWHMOfBand", "GainOfBand", "OffsetOfBand")),
    "DESIS": (
        "band",
        ("wavelengthCenterOfBand", "wavelengthWidthOfBand", "gainOfBand", "offsetOfBand"),
    ),
}
# What these products store where they have no data.
_FILL = -32768
# A judgement: ample for a product's XML, and a bound on the memory that a wrong file takes.
_MAX_METADATA_BYTES = 256 * 2**20


def recognises(request: Request) -> bool:
    return _find(request, _METADATA) is not None


def read(request: Request) -> xr.DataArray:
    part = _PART.fullmatch(request.name)
    image = request if part and part[2] else _find(request, _IMAGES)
    metadata = _find(request, _METADATA)
    if image is None or metadata is None:
        raise FileNotFoundError(f"{request} has no *-SPECTRAL_IMAGE.TIF beside it. Put it there.")
    cube = (geotiff if geotiff.recognises(image) else envi).read(image)
    root = metadata.xml(_MAX_METADATA_BYTES, "a product's metadata")
    for mission, (element, fields) in _MISSIONS.items():
        if not (bands := root.findall(f"{{*}}specific/{{*}}bandCharacterisation/{{*}}{element}")):
            continue
        # These replace what the image declares, which is the same again or nothing.
        for name, field in zip(_LISTS, fields, strict=True):
            cube.attrs[name] = as_numbers([band.findtext(f"{{*}}{field}", "") for band in bands])
            if cube.attrs[name].size != cube.sizes["band"]:
                raise ValueError(
                    f"{metadata} gives {field} for {cube.attrs[name].size} bands, and the image "
                    f"has {cube.sizes['band']}. Use the metadata that came with the image, or "
                    "move it away."
                )
        if level := re.search(r"L1[BC]", metadata.name):
            cube = cube.rename("radiance")
        return cube.assign_attrs(
            missing_value=_FILL, format=f"{mission} {level[0] if level else 'L2A'}"
        )
    said = f"Ignored {metadata}, which describes no bands as EnMAP's and DESIS's metadata do."
    warn(said, kind="bands")
    return cube


def _find(request: Request, endings: list[str]) -> Request | None:
    """A part of the product, given any other part or the product's folder."""
    if match := _PART.fullmatch(request.name):
        parts = (request.beside(f"{match[1]}-{ending}") for ending in endings)
    elif request.name.upper().startswith(("ENMAP", "DESIS")) and not request.signature:
        parts = (request.inside(f"{request.name}-{ending}") for ending in endings)
    else:
        return None
    return next((part for part in parts if part.exists()), None)
