"""The files that a folder, a pattern or a product's metadata file stands for."""

import glob

from xglmm.io.cubes import multispectral
from xglmm.io.cubes.request import Request, absolute
from xglmm.storage.location import PathLike, is_remote


def matching(pattern: PathLike) -> list[str]:
    """The local files that a name with * or ? stands for, unless a file has that very name."""
    if is_remote(pattern) or not {"*", "?"} & set(path := absolute(pattern)):
        return []
    return [] if glob.glob(glob.escape(path)) else sorted(glob.glob(path))


def files_of(request: Request) -> list[Request]:
    """The rasters of a folder or of a product; none if the request is for neither."""
    scene = next(
        (
            request.name[: -len(end)]
            for end in multispectral.MTL_ENDINGS
            if request.name.endswith(end)
        ),
        None,
    )
    if scene is not None:
        return [file for file in _rasters(request.beside("")) if file.name.startswith(scene)]
    if request.name in multispectral.MTD_NAMES:
        return _rasters(request.beside(""))
    return [] if request.signature else _rasters(request)


def _rasters(folder: Request) -> list[Request]:
    """Those in the folder, or else those in its folders, as with one for each date."""
    inside = folder.children()
    if granules := [child for child in inside if child.name == "GRANULE"]:
        images = [child.inside("IMG_DATA") for child in granules[0].children()]
        return [file for image in images for file in _rasters(image)]
    return _among(inside) or [
        file
        for child in inside
        for file in (_rasters(child) if child.name.endswith(".SAFE") else _among(child.children()))
    ]


def _among(files: list[Request]) -> list[Request]:
    return [file for file in files if file.name.lower().endswith(multispectral.RASTER_SUFFIXES)]
