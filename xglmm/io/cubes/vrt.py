"""The files behind a GDAL virtual raster, which keeps none of what their products declare."""

from xglmm.io.cubes.request import Request
from xglmm.storage.location import is_remote

SIGNATURE = b"<VRTData"

_MAX_BYTES = 64 * 2**20
# A source with one of these holds other values than its file does.
_RESCALING = ("ScaleRatio", "ScaleOffset", "LUT", "Exponent")


def sources(request: Request) -> list[list[Request]]:
    """The files of each band; none if the raster changes their values. All must exist."""
    root = request.xml(_MAX_BYTES, "a VRT")
    bands = []
    for band in root.findall("VRTRasterBand"):
        files = [
            request.beside(name.text) if name.get("relativeToVRT") == "1" else request.at(name.text)
            for name in band.findall("*/SourceFilename")
            if name.text and _is_path(name.text)
        ]
        bands.append(files)
    for file in {file.url: file for files in bands for file in files}.values():
        if not is_remote(file.url) and not file.exists():
            raise FileNotFoundError(f"{request} refers to {file}, which does not exist.")
    is_computed = any(band.get("subClass") for band in root.findall("VRTRasterBand"))
    is_rescaled = any(root.find(f".//{tag}") is not None for tag in _RESCALING)
    return [] if is_computed or is_rescaled or not all(bands) else bands


def _is_path(name: str) -> bool:
    """GDAL has names of its own, such as /vsis3/… and NETCDF:file:variable."""
    return not name.startswith("/vsi") and ":" not in name[2:]
