"""A small made-up site with known fractions, saved as the files that the guides open."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pystac
import xarray as xr
from shapely import box

from tests import multispectral_files as multispectral
from tests.cube_files import EPSG, TRANSFORM, new_tiff
from tests.minerals import with_narrow_bands

NM = np.arange(400.0, 2500, 50)
CLASSES = ["vegetation", "soil", "water"]
SPECTRA = pd.DataFrame(multispectral.spectra(NM).T, CLASSES, NM)
MINERALS = ["Kaolinite", "Illite", "Calcite", *(f"Mineral{number}" for number in range(57))]
# Blocks of 3 × 3 pixels. The first three are pure.
BLOCKS = np.vstack([np.eye(3), np.random.default_rng(0).dirichlet([0.5] * 3, 61)])
TRUE = xr.DataArray(
    BLOCKS.reshape(8, 8, 3).repeat(3, 0).repeat(3, 1),
    {"endmember": CLASSES},
    ("y", "x", "endmember"),
)


def varied(count, seed=0):
    """So many spectra of each class, each with a brightness and a slope of its own."""
    spectra = SPECTRA.loc[SPECTRA.index.repeat(count)]
    level, slope = np.random.default_rng(seed).normal(0, 0.03, (2, len(spectra), 1))
    return spectra * (1 + level + slope * np.linspace(-1, 1, len(NM)))


def write_scene(path, spectra=SPECTRA, seed=0, stranger=False):
    values = TRUE.values @ np.asarray(spectra)
    values += np.random.default_rng(seed).normal(0, 0.002, values.shape)
    if stranger:
        values[-3:, -3:] = 0.3 + 0.25 * np.sin(NM / 150)
    write_values(path, values, NM)


def write_values(path, values, wavelengths):
    with new_tiff(path, values.astype("f4")) as file:
        for band, wavelength in enumerate(wavelengths, 1):
            file.update_tags(band, wavelength=wavelength, wavelength_units="nm")


def write_library(folder, count):
    table = varied(count).rename_axis("class").reset_index()
    table.set_axis([f"spectrum {n}" for n in table.index]).to_csv(
        folder / "library.csv", index_label="name"
    )


def write_blocks(path, table):
    """A polygon a little larger than each block, which the table's index numbers."""
    side, margin = 3 * TRANSFORM.a, 1
    corners = [(TRANSFORM.c + n % 8 * side, TRANSFORM.f - n // 8 * side) for n in table.index]
    shapes = [box(x - margin, y - side - margin, x + side + margin, y + margin) for x, y in corners]
    gpd.GeoDataFrame(table, geometry=shapes, crs=EPSG).to_crs(4326).to_file(path)


def write_usgs(folder):
    """Returns the library. Its first spectrum has a clay's absorption."""
    folder.mkdir()
    library = with_narrow_bands(len(MINERALS))
    nm = library["wavelength"].values
    library[:, 0] *= 1 - 0.4 * np.exp(-(((nm - 2200) / 40) ** 2))
    records = {"Wavelengths_BECK": ("Wavelengths", nm / 1000)} | {
        f"{name}_BECKa_AREF": (f"{name} HS1     BECKa AREF", spectrum)
        for name, spectrum in zip(MINERALS, library.values.T, strict=True)
    }
    for name, (title, values) in records.items():
        lines = [f" splib07a Record=1: {title}", *(f" {value:.7e}" for value in values)]
        (folder / f"splib07a_{name}.txt").write_text("\n".join(lines))
    return library


def write_field(folder):
    """Two of SVC's files for each class."""
    folder.mkdir()
    for number, (name, spectrum) in enumerate(varied(2).iterrows()):
        rows = [f"{at} 1000 {1000 * value} {100 * value}" for at, value in spectrum.items()]
        header = ["/*** Spectra Vista SIG Data ***/", "data= "]
        (folder / f"{name}_{number}.sig").write_text("\n".join([*header, *rows, ""]))


def write_items(folder):
    """Eight months of Sentinel-2, of two baselines. From July the vegetation is soil."""
    items, bands = [], multispectral.SENTINEL_2
    for month in range(3, 11):
        baseline, offset = ("03.01", 0) if month < 6 else ("05.10", -0.1)
        shares = multispectral.TRUE @ (np.eye(3) if month < 7 else np.eye(3)[[1, 1, 2]])
        values = 1e4 * (shares @ multispectral.spectra(bands.values()).T - offset)
        paths = multispectral.write_bands(
            folder / str(month), "{}.tif", bands, values.astype("u2"), "SCL"
        )
        properties = {
            "platform": "Sentinel-2A",
            "s2:processing_baseline": baseline,
            "proj:code": f"EPSG:{EPSG}",
        }
        items.append(multispectral.stac_item(f"scene-{month}", 1, paths, properties))
        items[-1].datetime = items[-1].datetime.replace(month=month)
    for name, some in (("items.json", items[:-1]), ("new-items.json", items[-1:])):
        pystac.ItemCollection(some).save_object(str(folder / name))
    district = gpd.GeoDataFrame({"name": ["all"]}, geometry=[box(*items[0].bbox)], crs=4326)
    district.to_file(folder / "districts.gpkg")
