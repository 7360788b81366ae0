"""One scene of three materials, saved as Sentinel-2, Landsat and HLS deliver it."""

import datetime

import numpy as np
import pystac
import xarray as xr
from affine import Affine
from rasterio.warp import transform_bounds

from tests.cube_files import EPSG, new_tiff

NAMES = ["veg", "soil", "water"]
TRUE = np.random.default_rng(0).dirichlet([1, 1, 1], (6, 6)).repeat(2, 0).repeat(2, 1)
GRID = Affine(30, 0, 399_990, 0, -30, 5_800_020)
SENTINEL_2 = {"B02": 492, "B03": 560, "B04": 665, "B05": 704, "B08": 833, "B8A": 865} | {
    "B11": 1614,
    "B12": 2202,
}
LANDSAT = {f"SR_B{n}": at for n, at in enumerate([482, 561, 655, 865, 1609, 2201], 2)}
L30 = {label.replace("SR_B", "B0"): at for label, at in LANDSAT.items()}
S30 = {"B02": 482, "B03": 561, "B04": 655, "B05": 704, "B8A": 865, "B11": 1609, "B12": 2201}
COMMON = ["blue", "green", "red", "nir08", "swir16", "swir22"]
LANDSAT_ID = "LC08_L2SP_193023_20240601_20240610_02_T1"
# For each cloud layer: clear land, then a cloud, its shadow, and water or snow.
FLAGS = {"SCL": (4, 9, 3, 11), "QA_PIXEL": (21824, 22280, 23888, 21952), "Fmask": (64, 66, 72, 96)}


def spectra(wavelengths):
    at = np.array(list(wavelengths), float)
    veg = 0.03 + 0.45 / (1 + np.exp((715 - at) / 14)) * (1 - 0.7 / (1 + np.exp((1400 - at) / 120)))
    soil = 0.4 - 0.32 * np.exp((350 - at) / 800)
    water = 0.008 + 0.05 * np.exp(-(((at - 480) / 150) ** 2))
    return np.stack([veg, soil, water], 1)


def library():
    fine = np.arange(350.0, 2600)
    coords = {"wavelength": ("band", fine), "endmember": NAMES}
    return xr.DataArray(spectra(fine), coords, ("band", "endmember"))


def reflectance(bands):
    return TRUE @ spectra(bands.values()).T


def clouded(values):
    """With NaN at the cloud and the shadow that `write_bands` flags."""
    values = values.copy()
    values[..., :2, :4, :] = np.nan
    return values


def counts(bands, scale=1e-4, offset=0.0, dtype="u2"):
    return ((reflectance(bands) - offset) / scale).round().astype(dtype)


def write_bands(folder, pattern, bands, values, cloud_layer=None, **options):
    """A file for each band, whose label goes into `pattern`. Returns the paths by label."""
    folder.mkdir(parents=True, exist_ok=True)
    layers = {label: values[..., [index]] for index, label in enumerate(bands)}
    if cloud_layer:
        clear, *others = FLAGS[cloud_layer]
        layers[cloud_layer] = np.full((*values.shape[:2], 1), clear, "u2")
        layers[cloud_layer][:2, :6, 0] = np.repeat(others, 2)
    for label, layer in layers.items():
        with new_tiff(folder / pattern.format(label), layer, **{"transform": GRID} | options):
            pass
    return {label: folder / pattern.format(label) for label in layers}


def write_landsat(folder, name=LANDSAT_ID, scale=2.75e-5, offset=-0.2, cloud_layer="QA_PIXEL"):
    values = counts(LANDSAT, scale, offset)
    paths = write_bands(folder, f"{name}_{{}}.TIF", LANDSAT, values, cloud_layer)
    lines = ['SPACECRAFT_ID = "LANDSAT_8"']
    for group, terms in [
        ("LEVEL2_SURFACE_REFLECTANCE_PARAMETERS", {"MULT": scale, "ADD": offset}),
        ("LEVEL1_RADIOMETRIC_RESCALING", {"MULT": 2e-5, "ADD": -0.1}),
    ]:
        fields = [f"REFLECTANCE_{k}_BAND_{n} = {v}" for k, v in terms.items() for n in range(1, 8)]
        lines += [f"GROUP = {group}", *fields, f"END_GROUP = {group}"]
    (folder / f"{name}_MTL.txt").write_text("\n".join(lines))
    return paths


def stac_item(name, day, paths, properties, raster=None, grid=GRID, size=12):
    bounds = (grid.c, grid.f + size * grid.e, grid.c + size * grid.a, grid.f)
    west, south, east, north = bbox = transform_bounds(EPSG, 4326, *bounds)
    ring = [(west, south), (east, south), (east, north), (west, north), (west, south)]
    item = pystac.Item(
        name,
        {"type": "Polygon", "coordinates": [ring]},
        list(bbox),
        datetime.datetime(2024, 6, day, 10, tzinfo=datetime.UTC),
        {"proj:epsg": EPSG, **properties},
        stac_extensions=[
            f"https://stac-extensions.github.io/{extension}/v1.1.0/schema.json"
            for extension in ("projection", "raster", "eo")
        ],
    )
    for label, path in paths.items():
        fields = {"proj:shape": [size, size], "proj:transform": list(grid[:6])}
        if raster and label not in FLAGS:
            fields["raster:bands"] = [{"data_type": "uint16", "nodata": 0, **raster}]
        asset = pystac.Asset(str(path), None, None, pystac.MediaType.COG, ["data"], fields)
        item.add_asset(label, asset)
    return item


def sentinel_2_items(folder, declares_packing=False):
    """One date of each baseline. The later date was processed first."""
    items = []
    for day, baseline, offset in [(1, "05.10", -0.1), (11, "03.01", 0.0)]:
        values = counts(SENTINEL_2, offset=offset)
        paths = write_bands(folder / baseline, "{}.tif", SENTINEL_2, values, "SCL", driver="COG")
        properties = {"platform": "Sentinel-2A", "s2:processing_baseline": baseline}
        raster = {"scale": 1e-4, "offset": offset} if declares_packing else None
        items.append(stac_item(f"scene-{day}", day, paths, properties, raster))
    return items


def landsat_items(folder):
    paths = write_landsat(folder)
    paths = dict(zip([*COMMON, "QA_PIXEL"], paths.values(), strict=True))
    raster = {"scale": 2.75e-5, "offset": -0.2}
    return [stac_item(LANDSAT_ID, 1, paths, {"platform": "landsat-8"}, raster)]


def hls_items(folder, product="L30", day=1):
    name = f"HLS.{product}.T33UUU.2024{152 + day}T100000.v2.0"
    bands, platform = (L30, "landsat-8") if product == "L30" else (S30, "sentinel-2a")
    paths = write_bands(folder, f"{name}.{{}}.tif", bands, counts(bands, dtype="i2"), "Fmask")
    return [stac_item(name, day, paths, {"platform": platform})]
