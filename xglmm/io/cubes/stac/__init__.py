"""STAC items, loaded by odc-stac and then unpacked and masked, which it leaves undone."""

import inspect
import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xglmm._messages import listed, require, suggest, warn
from xglmm.cube.blocks import rechunked
from xglmm.cube.canonical import as_cube
from xglmm.cube.clouds import without_clouds
from xglmm.cube.combining import combined
from xglmm.cube.stated import Stated
from xglmm.io.cubes import several
from xglmm.io.cubes.stac.items import is_stac, is_stac_file, items_of
from xglmm.io.cubes.stac.recipe import ItemRecipe, recipe_for
from xglmm.storage.identity import Origin, marked, name_of
from xglmm.storage.location import Location, is_remote, redact

__all__ = ["is_stac", "is_stac_file", "read"]

# A judgement: a multiple of the usual block of a COG, and with a dozen bands about 50 MB.
_CHUNK = 1024
_RASTER_EXTENSION = "https://stac-extensions.github.io/raster/v1.1.0/schema.json"


def read(
    sources: Sequence[Any],
    stated: Stated,
    chunks: Mapping[str, Any],
    masks_clouds: bool,
    options: Mapping[str, Any],
) -> xr.DataArray:
    """The (time, y, x, band) cube. `options` are those of `odc.stac.load`."""
    odc = require("odc.stac", "stac")
    from xglmm.io.cubes.stac.driver import Driver

    options = {"groupby": "solar_day", **_checked(options, odc.load)}
    sign = options.get("patch_url") or str
    if options.get("driver") is None:
        options |= {"driver": Driver(sign), "patch_url": None}
    wanted = options.pop("bands", None)
    wanted = [wanted] if isinstance(wanted, str) else wanted
    items = [item for source in sources for item in items_of(source)]
    if not items:
        raise ValueError("There are no STAC items. Widen the search.")

    by_recipe: dict[ItemRecipe, list[Any]] = {}
    for item in items:
        recipe = recipe_for(item, stated.sensor, wanted, sign)
        by_recipe.setdefault(recipe, []).append(_as_odc_needs(item, recipe))
    if masks_clouds:
        _warn_of_missing_clouds(by_recipe)
    options["chunks"] = {"time": 1} | {axis: chunks.get(axis, _CHUNK) for axis in "yx"}
    if len(by_recipe) > 1:
        options = _on_one_grid(odc, by_recipe, options)

    each, whole = several.split(stated)
    stacks = [_load(odc, *pair, each, masks_clouds, options) for pair in by_recipe.items()]
    cube = stacks[0]
    if len(stacks) > 1:
        dates = [stack.isel(time=index) for stack in stacks for index in range(len(stack))]
        cube = combined(dates, all_on_one_grid=True)
        cube = cube if "time" in cube.dims else cube.expand_dims("time")
    cube = rechunked(several.finished(cube, whole), chunks).assign_attrs(format="STAC")
    return cube.copy(deep=False, data=marked(cube.data, _origin(by_recipe)))


def _origin(by_recipe: Mapping[ItemRecipe, list[Any]]) -> Origin:
    """The assets that are read. Those in a bucket are known only by what the catalogue says."""
    files, said = [], []
    for recipe, items in by_recipe.items():
        keys = filter(None, [*(layer.asset for layer in recipe.layers), recipe.cloud_layer])
        for key, item in itertools.product(keys, items):
            asset = item.assets[key]
            href = asset.get_absolute_href() or asset.href
            said += [
                redact(href),
                asset.extra_fields.get("file:checksum"),
                item.properties.get("updated"),
            ]
            # GDAL has credentials of its own, which fsspec would not know.
            if not is_remote(href) or href.startswith("http"):
                files.append(Location(href))
    name = name_of(item.id for items in by_recipe.values() for item in items)
    return Origin(tuple(files), name, repr(said))


def _checked(options: Mapping[str, Any], load: Any) -> dict[str, Any]:
    """odc-stac passes over an argument that it does not know."""
    useless = ("items", "kw", "with_properties")  # a cube has no room for further variables
    known = [name for name in inspect.signature(load).parameters if name not in useless]
    for name in options:
        if name not in known:
            raise TypeError(f"open_cube has no argument {name!r}. {suggest(name, known)}")
    return dict(options)


def _as_odc_needs(item: Any, recipe: ItemRecipe) -> Any:
    """The item, or a copy that says the same in the fields that odc-stac looks at."""
    if (code := item.properties.get("proj:epsg")) and "proj:code" not in item.properties:
        item = item.clone()
        item.properties["proj:code"] = f"EPSG:{code}"
    # It takes an asset for one band, unless the raster extension lists them all.
    for layer in recipe.layers:
        fields = item.assets[layer.asset].extra_fields
        if layer.number > max(1, len(fields.get("raster:bands", ()))):
            count = max(len(fields.get(name, ())) for name in ("eo:bands", "bands"))
            item = item.clone()
            item.assets[layer.asset].extra_fields["raster:bands"] = [{} for _ in range(count)]
            item.stac_extensions.append(_RASTER_EXTENSION)
    return item


def _warn_of_missing_clouds(by_recipe: Mapping[ItemRecipe, list[Any]]) -> None:
    bare = [
        item.id for recipe, items in by_recipe.items() for item in items if not recipe.cloud_layer
    ]
    if bare:
        warn(
            f"The items {listed(bare, 3)} have no cloud layer (SCL, QA_PIXEL or Fmask), so clouds "
            "are not masked. Pass $mask_file to go without.",
            mask_file=False,
        )


def _on_one_grid(
    odc: Any, by_recipe: Mapping[ItemRecipe, list[Any]], options: dict[str, Any]
) -> dict[str, Any]:
    """The options with the grid around all the items in place of whatever chooses a grid."""
    choosing = inspect.signature(odc.output_geobox).parameters
    choice = {name: value for name, value in options.items() if name in choosing}
    if "intersects" in options:
        choice["geopolygon"] = options["intersects"]
    rest = {name: value for name, value in options.items() if name not in (*choosing, "intersects")}
    parsed = [
        item
        for items in by_recipe.values()
        for item in odc.parse_items(items, rest.get("stac_cfg"))
    ]
    shared = set.intersection(*({layer.key for layer in recipe.layers} for recipe in by_recipe))
    return rest | {"geobox": odc.output_geobox(parsed, sorted(shared) or None, **choice)}


def _load(
    odc: Any,
    recipe: ItemRecipe,
    items: list[Any],
    stated: Stated,
    masks_clouds: bool,
    options: Mapping[str, Any],
) -> xr.DataArray:
    cloud_layer = recipe.cloud_layer if masks_clouds else None
    options = dict(options)
    if cloud_layer and isinstance(resampling := options.get("resampling"), str):
        options["resampling"] = {"*": resampling, cloud_layer: "nearest"}
    keys = [layer.key for layer in recipe.layers]
    # Only in floats does odc-stac give NaN for a file's own nodata, and for ground outside it.
    if any(layer.nodata is None for layer in recipe.layers):
        options.setdefault("dtype", "float32")
    loaded = odc.load(items, keys + [cloud_layer] * bool(cloud_layer), **options)

    bands = xr.concat(
        [loaded[key] for key in keys], "band", coords="minimal", compat="override", join="override"
    )
    fills = [loaded[key].attrs.get("nodata") for key in keys] + [
        layer.nodata for layer in recipe.layers
    ]
    bands.attrs = {
        "scales": [layer.scale or 1 for layer in recipe.layers],
        "offsets": [layer.offset or 0 for layer in recipe.layers],
        "nodata": [fill for fill in fills if fill is not None],
    } | ({"sensor": recipe.sensor} if recipe.sensor else {})
    coords: dict[str, Any] = {"band": np.array(recipe.labels, dtype=object)}
    for name, field in (("wavelength", "centre"), ("fwhm", "fwhm")):
        if all(values := [getattr(layer, field) for layer in recipe.layers]):
            coords[name] = ("band", values)
    cube = as_cube(bands.assign_coords(coords).rename(None), stated=stated)
    return without_clouds(cube, loaded[cloud_layer].data, cloud_layer) if cloud_layer else cube
