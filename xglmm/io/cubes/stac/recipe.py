"""How one STAC item becomes reflectance: which assets are its bands, and how they are packed."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import rasterio

from xglmm._messages import listed, suggest
from xglmm.cube import sensors
from xglmm.cube.attributes import as_numbers
from xglmm.cube.clouds import is_cloud_layer
from xglmm.cube.datasets import is_spectral_name
from xglmm.cube.packing import SENTINEL_2_SCALE, baseline_offset, is_harmonised
from xglmm.cube.sensors.table import Sensor
from xglmm.io.cubes import multispectral

_NOT_DATA = {"thumbnail", "overview", "visual", "metadata", "temperature"}
# In µm: the end of reflected sunlight. Beyond it a sensor sees emitted heat.
_LONGEST_REFLECTED = 3


class AssetBand(NamedTuple):
    """One band of one asset. Wavelengths are in µm, as in STAC."""

    asset: str
    # From 1, in an asset of several bands; otherwise 0.
    number: int
    centre: float | None
    fwhm: float | None
    scale: float | None
    offset: float | None
    nodata: float | None

    @property
    def key(self) -> str:
        """odc-stac's name for it."""
        return f"{self.asset}.{self.number}" if self.number else self.asset


class ItemRecipe(NamedTuple):
    """Items with equal recipes can be loaded together."""

    sensor: str | None
    layers: tuple[AssetBand, ...]
    labels: tuple[str, ...]
    cloud_layer: str | None


def recipe_for(
    item: Any, sensor_name: str | None, wanted: Sequence[str] | None, sign: Callable[[str], str]
) -> ItemRecipe:
    """`wanted` names the bands, if not all are. `sign` makes an asset's address readable."""
    found = _layers(item)
    sensor = sensors.sensor_named(sensor_name) if sensor_name else _sensor(item)
    by_label = _of_sensor(sensor, found) if sensor else {}
    if not by_label:
        sensor, by_label = None, _spectral(found)
    if wanted:
        by_label = {label: _chosen(label, sensor, by_label, found) for label in wanted}
    if not by_label:
        raise ValueError(
            f"Found no spectral band among the assets of the item {item.id!r} "
            f"({listed(item.assets)}). Name them with bands=."
        )
    layers = _with_packing(item, sensor, list(by_label.values()), sign)
    if sensor:
        layers = tuple(_as_in_table(sensor, *pair) for pair in zip(by_label, layers, strict=True))
    clouds = sorted(filter(is_cloud_layer, item.assets))
    return ItemRecipe(
        sensor.name if sensor else None, layers, tuple(by_label), next(iter(clouds), None)
    )


def _as_in_table(sensor: Sensor, label: str, layer: AssetBand) -> AssetBand:
    """Catalogues misprint centres and widths."""
    band = sensors.band_labelled(sensor, label)
    return layer._replace(centre=band.centre / 1000, fwhm=band.fwhm / 1000) if band else layer


def _sensor(item: Any) -> Sensor | None:
    # HLS names the satellite as its platform, so its identifier comes first.
    said = [item.properties.get(key) for key in ("platform", "constellation")]
    instruments = item.properties.get("instruments", [])
    said = [f"{said[0]} mss" if "mss" in instruments else None, item.collection_id, *said]
    found = sensors.of_product(item.id), *map(sensors.find_sensor, said + instruments)
    return next(filter(None, found), None)


def _layers(item: Any) -> dict[AssetBand, list[str]]:
    """Every band of every raster, with the names that it goes by."""
    found = {}
    for key, asset in item.assets.items():
        kind = asset.media_type or "image/tiff"
        if _NOT_DATA & set(asset.roles or ()) or not ("tiff" in kind or "jp2" in kind):
            continue
        fields = asset.extra_fields
        lists = [fields.get(name) or [] for name in ("eo:bands", "raster:bands", "bands")]
        count = max(1, *map(len, lists))
        for index in range(count):
            # STAC 1.1 prefixes the fields, and moves those that all bands share to the asset.
            parts = [fields, *(bands[index] for bands in lists if index < len(bands))]
            band = {
                name.rpartition(":")[2]: value for part in parts for name, value in part.items()
            }
            numbers = ("center_wavelength", "full_width_half_max", "scale", "offset", "nodata")
            layer = AssetBand(key, (index + 1) * (count > 1), *(_number(band, n) for n in numbers))
            aliases = [band[name] for name in ("name", "common_name") if name in band]
            found[layer] = [layer.key, *aliases]
    return found


def _number(band: Mapping[str, Any], name: str) -> float | None:
    # NaN is unequal to itself, and would give every item a recipe of its own.
    return next((float(value) for value in as_numbers(band.get(name)) if value == value), None)


def _of_sensor(sensor: Sensor, found: Mapping[AssetBand, list[str]]) -> dict[str, AssetBand]:
    """A layer for each band of the surface: by preference an asset that is named for it."""
    offers: dict[Any, list[tuple[tuple, str, AssetBand]]] = {}
    for layer, aliases in found.items():
        for rank, alias in enumerate(aliases):
            if band := sensors.band_labelled(sensor, alias):
                # Of "B02_10m" and "B02_20m", the finer sorts first.
                offers.setdefault(band, []).append(
                    ((layer.number > 0, rank, layer.key), alias, layer)
                )
                break
    best = (
        min(offers[band], key=lambda offer: offer[0])
        for band in sensors.surface_bands(sensor)
        if band in offers
    )
    return {label: layer for _, label, layer in best}


def _spectral(found: Mapping[AssetBand, list[str]]) -> dict[str, AssetBand]:
    """Those with a wavelength, or if none has one, those whose names are not those of masks."""
    layers = [layer for layer in found if is_spectral_name(layer.asset)]
    if any(layer.centre for layer in layers):
        layers = [layer for layer in layers if layer.centre and not _is_thermal(layer.centre)]
    return {layer.key: layer for layer in layers}


def _is_thermal(centre: float) -> bool:
    # Some catalogues write nm.
    return (centre / 1000 if centre > 100 else centre) > _LONGEST_REFLECTED


def _chosen(
    label: str,
    sensor: Sensor | None,
    usual: Mapping[str, AssetBand],
    found: Mapping[AssetBand, list[str]],
) -> AssetBand:
    if sensor and (band := sensors.band_labelled(sensor, label)):
        for own, layer in usual.items():
            if sensors.band_labelled(sensor, own) == band:
                return layer
    for layer, aliases in found.items():
        if label in aliases:
            return layer
    raise ValueError(f"bands= names {label!r}, which an item lacks. {suggest(label, usual)}")


def _with_packing(
    item: Any, sensor: Sensor | None, layers: list[AssetBand], sign: Callable[[str], str]
) -> tuple[AssetBand, ...]:
    """What the assets leave unsaid comes from the product, or else from the files' own tags."""
    if layers[0].asset.startswith("nbart_"):  # Digital Earth Australia's, of any sensor
        return tuple(one._replace(scale=one.scale or 1e-4, nodata=-999.0) for one in layers)
    scale, offset, nodata = None, None, None
    is_sentinel_2 = sensor is not None and sensor.name == "sentinel-2"
    if layers[0].scale is None and layers[0].offset is None:
        scale, offset = _packing_of_product(item, sensor, layers[0], sign)
    if is_sentinel_2 or multispectral.is_landsat_level_2(item.id):
        nodata = 0.0
    if is_sentinel_2 and (scale or layers[0].scale):
        offset = offset or baseline_offset(item.properties) * (layers[0].scale or scale or 1)
    completed = [
        layer._replace(
            scale=scale if layer.scale is None else layer.scale,
            offset=offset if layer.offset is None else layer.offset,
            nodata=nodata if layer.nodata is None else layer.nodata,
        )
        for layer in layers
    ]
    # Earth Search goes on declaring the offset that it has taken out of the pixels.
    return tuple(
        layer._replace(offset=0.0) if is_harmonised(item.properties) else layer
        for layer in completed
    )


def _packing_of_product(
    item: Any, sensor: Sensor | None, layer: AssetBand, sign: Callable[[str], str]
) -> tuple[float | None, float | None]:
    asset = item.assets[layer.asset]
    has_baseline = any(key.endswith("processing_baseline") for key in item.properties)
    if sensor and sensor.name == "sentinel-2" and has_baseline:
        return SENTINEL_2_SCALE, None
    with rasterio.open(sign(asset.get_absolute_href() or asset.href)) as raster:
        index = max(layer.number, 1) - 1
        scale, offset, is_counts = (
            raster.scales[index],
            raster.offsets[index],
            "int" in raster.dtypes[0],
        )
        counts = as_numbers((raster.tags() | raster.tags(index + 1)).get("BOA_ADD_OFFSET"))
    if (scale, offset) != (1, 0) or not is_counts or sensor is None:
        return scale, offset
    if sensor.name == "sentinel-2":
        return SENTINEL_2_SCALE, counts.sum() * SENTINEL_2_SCALE
    if sensor.scale:
        return sensor.scale, None
    if multispectral.is_landsat_level_2(item.id):
        return multispectral.LANDSAT_SCALE, multispectral.LANDSAT_OFFSET
    return None, None
