"""One cube from several files: a file for each band, tiles, dates, or all of these at once."""

import posixpath
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import xarray as xr

from xglmm._messages import Message, listed, warn
from xglmm.cube import sensors
from xglmm.cube.attributes import as_numbers, date_in
from xglmm.cube.canonical import as_cube
from xglmm.cube.clouds import is_cloud_layer, without_clouds
from xglmm.cube.combining import as_bands, combined
from xglmm.cube.mosaic import Mosaic
from xglmm.cube.sensors.table import Sensor
from xglmm.cube.stated import Stated
from xglmm.io import sidecars
from xglmm.io.cubes import multispectral
from xglmm.io.cubes.request import Request

Opener = Callable[[Request, Stated], xr.DataArray]
# A scene's files by label.
Layers = dict[str, Request]

_AS_STORED = Stated(scale=1, offset=0)


def read(
    files: Sequence[Request], stated: Stated, open_one: Opener, from_folder: bool
) -> xr.DataArray:
    """Files that the user listed keep their order. Those `from_folder` are chosen and sorted."""
    each, whole = split(stated)
    scenes, others = _sorted_out(files, open_one, from_folder)
    cubes = [_scene(layers, each, open_one, from_folder) for layers in scenes]
    singles: dict[object, list[xr.DataArray]] = {}
    for file in others:
        for cube in _dated(open_one(file, each), file):
            if "lookup_table" in cube.attrs:
                raise ValueError(f"{file} is a swath, which no other lines up with. Open it alone.")
            if cube.sizes["band"] > 1:
                cubes.append(cube)
            else:
                singles.setdefault(str(cube.coords.get("time")), []).append(_named(cube, file))
    cube = combined(cubes + [as_bands(bands) for bands in singles.values()])
    cube = finished(cube, whole)
    cube.attrs["format"] = f"{len(files)} files"
    return cube


def split(stated: Stated) -> tuple[Stated, Stated]:
    """What is said of each part, and what only of the whole: lists run along its bands or dates."""
    each, whole = (
        Stated(nodata=stated.nodata, masks_clouds=stated.masks_clouds),
        replace(stated, nodata=None),
    )
    if as_numbers(stated.scale).size > 1:
        return replace(each, scale=1, offset=None if stated.offset is None else 0), whole
    each, whole = replace(each, scale=stated.scale), replace(whole, scale=None)
    if as_numbers(stated.offset).size > 1:
        return replace(each, offset=0), whole
    return replace(each, offset=stated.offset), replace(whole, offset=None)


def finished(cube: xr.DataArray, whole: Stated) -> xr.DataArray:
    if whole.scale is not None and whole.offset is None and "applied_offset" in cube.attrs:
        said = "An offset is declared too. With a list for $scale=, give $offset= as well."
        raise ValueError(Message(said, scale=..., offset=...))
    return as_cube(cube, stated=whole)


def _sorted_out(
    files: Sequence[Request], open_one: Opener, from_folder: bool
) -> tuple[list[Layers], list[Request]]:
    """The scenes that have a file for each band, and the files that stand by themselves."""
    scenes: dict[tuple[str, str, str], Layers] = {}
    alone = set()
    for file in files:
        if (band := multispectral.band_file(file.name)) is None:
            alone.add(file.url)
            continue
        layers = scenes.setdefault((_folder(file), band.scene, band.ending), {})
        rival = multispectral.band_file(layers[band.label].name) if band.label in layers else None
        if rival is None or band.metres < rival.metres:
            layers[band.label] = file
    for key, layers in list(scenes.items()):
        # "B1" may also name a plot or a flight. A scene has several files, each of one band.
        if len(layers) < 2 or open_one(next(iter(layers.values())), _AS_STORED).sizes["band"] > 1:
            alone |= {file.url for file in layers.values()}
            del scenes[key]
    # Beside a scene's bands lie its angles, temperatures and previews.
    stems = {scene for _, scene, _ in scenes if scene}
    lengths = set(map(len, stems))
    others: list[Request] = []
    extras: list[Request] = []
    # PlanetScope's masks are read with their scenes.
    for file in (file for file in files if file.url in alone and "_udm" not in file.name):
        is_extra = (from_folder and scenes) or any(file.name[:n] in stems for n in lengths)
        (extras if is_extra else others).append(file)
    if extras and not from_folder:
        said = f"Left out {listed(file.name for file in extras)}, which are not spectral bands."
        warn(said, kind="bands")
    return list(scenes.values()), others


def _folder(file: Request) -> str:
    """Sentinel-2 spreads a scene over folders, one for each size of pixel."""
    return re.sub(r"/R\d+m$", "", posixpath.dirname(sidecars.split_url(file.url)[0]))


def _scene(layers: Layers, each: Stated, open_one: Opener, from_folder: bool) -> xr.DataArray:
    labels = [label for label in layers if not is_cloud_layer(label)]
    first = layers[labels[0]]
    if from_folder:
        labels = _surface_bands(labels, sensors.of_product(first.name))

    def opened(label: str, stated: Stated) -> xr.DataArray:
        cube = open_one(replace(layers[label], files=len(labels), mask_file=None), stated)
        if cube.sizes["band"] > 1:
            raise ValueError(
                f"{layers[label]} is named as one band, and holds {cube.sizes['band']}. Rename it."
            )
        return cube.assign_coords(band=[label])

    bands = [opened(label, each) for label in labels]
    cube = as_bands(bands)
    cloud_layer = next(filter(is_cloud_layer, layers), None)
    if cloud_layer and first.mask_file is not False:
        flags = opened(cloud_layer, _AS_STORED)
        grid = Mosaic.around([cube, flags])
        if grid.shape != cube.shape[:2]:
            cube = as_bands([*bands, flags]).isel(band=slice(-1)).assign_attrs(cube.attrs)
        cube = without_clouds(cube, grid.mosaic([flags])[..., 0], cloud_layer)
    elif from_folder and "sensor" in cube.attrs and first.mask_file is None:
        warn(
            f"No cloud layer (QA_PIXEL, SCL or Fmask) lies beside {first}, so clouds are not "
            "masked. Put it there, or pass $mask_file to go without.",
            mask_file=False,
        )
    return next(_dated(cube, first))


def _surface_bands(labels: list[str], sensor: Sensor | None) -> list[str]:
    """In the sensor's order, and without its thermal, cirrus and panchromatic bands."""
    sensor = sensor or sensors.likeliest(labels)
    if sensor is None:
        return sorted(labels, key=lambda label: (len(label), label))
    bands = {sensors.band_labelled(sensor, label): label for label in labels}
    return [bands[band] for band in sensors.surface_bands(sensor) if band in bands] or labels


def _dated(cube: xr.DataArray, file: Request) -> Iterator[xr.DataArray]:
    """Each (y, x, band) slice, with its own time or else the date in its name or its folder's."""
    if cube.dims[:-3] == ("time",):
        yield from (cube.isel(time=index) for index in range(cube.sizes["time"]))
    elif cube.ndim > 3:
        raise ValueError(f"{file} is a stack along {listed(cube.dims[:-3])}. Open it by itself.")
    else:
        date = date_in(file.name) or date_in(posixpath.basename(_folder(file)))
        yield cube if date is None or "time" in cube.coords else cube.assign_coords(time=date)


def _named(band: xr.DataArray, file: Request) -> xr.DataArray:
    """Labelled by its name. From one such as "leaf_550nm.tif", the wavelength is read later."""
    label = (
        file.name if re.search(r"\d[ _]?nm", file.name) else multispectral.label_within(file.name)
    )
    return band if "band" in band.coords or label is None else band.assign_coords(band=[label])
