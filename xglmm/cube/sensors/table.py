"""Multispectral sensors, a row for each band. To add a sensor, add its rows."""

from typing import NamedTuple


class Band(NamedTuple):
    label: str
    # STAC's name for it.
    common_name: str
    # In nm.
    centre: float
    fwhm: float
    # False if it holds no reflectance of the surface, or none on the others' grid.
    surface: bool = True


class Sensor(NamedTuple):
    name: str
    title: str
    bands: tuple[Band, ...]
    # How products, platforms and users write its name: a pattern in lower case, without separators.
    known_as: str
    # What stands before a band's number in its products' labels, besides a plain "B".
    prefixes: tuple[str, ...] = ()
    # The bands that users stack without labels, besides all of them and all of the surface.
    usual_stacks: tuple[str, ...] = ()
    # How the names of its products' files and STAC items begin, as a pattern.
    products: str = "(?!)"
    # The reflectance of a count, where that is the same in all those.
    scale: float | None = None
    # Names that one provider has for its bands, each with the band's label.
    aliases: tuple[tuple[str, str], ...] = ()


# Sentinel-2A's. Those of 2B and 2C lie within 17 nm.
_MSI = (
    Band("B01", "coastal", 442.7, 21),
    Band("B02", "blue", 492.4, 66),
    Band("B03", "green", 559.8, 36),
    Band("B04", "red", 664.6, 31),
    Band("B05", "rededge1", 704.1, 15),
    Band("B06", "rededge2", 740.5, 15),
    Band("B07", "rededge3", 782.8, 20),
    Band("B08", "nir", 832.8, 106),
    Band("B8A", "nir08", 864.7, 21),
    Band("B09", "nir09", 945.1, 20),
    Band("B10", "cirrus", 1373.5, 31, surface=False),
    Band("B11", "swir16", 1613.7, 91),
    Band("B12", "swir22", 2202.4, 175),
)
_OLI = (
    Band("B1", "coastal", 443.0, 16),
    Band("B2", "blue", 482.0, 60),
    Band("B3", "green", 561.4, 57),
    Band("B4", "red", 654.6, 37),
    Band("B5", "nir08", 864.7, 28),
    Band("B6", "swir16", 1608.9, 85),
    Band("B7", "swir22", 2200.7, 187),
    Band("B8", "pan", 589.5, 172, surface=False),
    Band("B9", "cirrus", 1373.4, 20, surface=False),
    Band("B10", "lwir11", 10895, 590, surface=False),
    Band("B11", "lwir12", 12005, 1010, surface=False),
)
_ETM = (
    Band("B1", "blue", 483, 62),
    Band("B2", "green", 560, 82),
    Band("B3", "red", 662, 61),
    Band("B4", "nir08", 835, 126),
    Band("B5", "swir16", 1648, 201),
    Band("B6", "lwir", 11335, 2050, surface=False),
    Band("B7", "swir22", 2206, 281),
    Band("B8", "pan", 706, 381, surface=False),
)
# Landsat 5's. Those of Landsat 4 lie within 7 nm.
_TM = (
    Band("B1", "blue", 485, 66),
    Band("B2", "green", 569, 81),
    Band("B3", "red", 660, 67),
    Band("B4", "nir08", 840, 128),
    Band("B5", "swir16", 1676, 217),
    Band("B6", "lwir", 11435, 1970, surface=False),
    Band("B7", "swir22", 2223, 252),
)
_L30 = tuple(
    band._replace(label=f"B{band.label[1:]:0>2}") for band in _OLI if band.common_name != "pan"
)
# HLS adjusts Sentinel-2 to OLI's bands where OLI has them, and leaves B09 uncorrected.
_S30 = (
    Band("B01", "coastal", 443.0, 16),
    Band("B02", "blue", 482.0, 60),
    Band("B03", "green", 561.4, 57),
    Band("B04", "red", 654.6, 37),
    *_MSI[4:8],
    Band("B8A", "nir08", 864.7, 28),
    Band("B09", "nir09", 945.1, 20, surface=False),
    Band("B10", "cirrus", 1373.5, 31, surface=False),
    Band("B11", "swir16", 1608.9, 85),
    Band("B12", "swir22", 2200.7, 187),
)
_MODIS = (
    Band("B1", "red", 645, 50),
    Band("B2", "nir08", 858.5, 35),
    Band("B3", "blue", 469, 20),
    Band("B4", "green", 555, 20),
    Band("B5", "swir12", 1240, 20),
    Band("B6", "swir16", 1640, 24),
    Band("B7", "swir22", 2130, 50),
)
_MSS = (
    Band("B1", "green", 550, 100),
    Band("B2", "red", 650, 100),
    Band("B3", "nir08", 750, 100),
    Band("B4", "nir09", 950, 300),
)
# Landsat 1 to 3 numbered the same bands from 4.
_EARLY_MSS = tuple(band._replace(label=f"B{number}") for number, band in enumerate(_MSS, 4))
# SuperDove's, to which the four bands of the earlier Doves are harmonised.
_SUPERDOVE = (
    Band("coastal_blue", "coastal", 441.5, 21),
    Band("blue", "blue", 490, 50),
    Band("green_i", "green05", 531, 36),
    Band("green", "green", 565, 36),
    Band("yellow", "yellow", 610, 20),
    Band("red", "red", 665, 30),
    Band("rededge", "rededge1", 705, 16),
    Band("nir", "nir08", 865, 40),
)
# Digital Earth Australia's swir_2 is Sentinel-2's first short-wave band, and Landsat's second.
_DEA_MSI = {"nir_1": "B08", "nir_2": "B8A", "swir_2": "B11", "swir_3": "B12"}

_TEN_BANDS = "B2 B3 B4 B5 B6 B7 B8 B8A B11 B12"
_LANDSAT = "sr_b", "st_b", "sr_band"
SENSORS = (
    Sensor(
        "sentinel-2",
        "Sentinel-2",
        _MSI,
        r"(sentinel|s)2[a-d]?(msi)?(l1c|l2a)?|msi",
        prefixes=("b0",),
        usual_stacks=(_TEN_BANDS, "B2 B3 B4 B8"),
        products=r"S2[A-D]_|T\d\d[A-Z]{3}_\d{8}T\d{6}_",
        aliases=tuple((f"nbart_{name}", label) for name, label in _DEA_MSI.items()),
    ),
    Sensor(
        "landsat-8",
        "Landsat 8 and 9",
        _OLI,
        r"(landsat|l[co]?)0?[89](oli2?)?|oli2?(tirs)?",
        prefixes=_LANDSAT,
        usual_stacks=("B2 B3 B4 B5 B6 B7",),
        products="L[CO]0[89]_",
    ),
    Sensor("landsat-7", "Landsat 7", _ETM, r"(landsat|le?)0?7|etm", _LANDSAT, products="LE07_"),
    Sensor(
        "landsat-5",
        "Landsat 4 and 5",
        _TM,
        r"(landsat|lt?)0?[45]|tm",
        _LANDSAT,
        products="LT0[45]_",
    ),
    Sensor(
        "hls-l30",
        "HLS L30",
        _L30,
        r"(hls)?l30",
        ("b0",),
        ("B2 B3 B4 B5 B6 B7",),
        products=r"HLS\.?L30\.",
        scale=1e-4,
    ),
    Sensor(
        "hls-s30",
        "HLS S30",
        _S30,
        r"(hls)?s30",
        ("b0",),
        (_TEN_BANDS, "B2 B3 B4 B8A B11 B12"),
        products=r"HLS\.?S30\.",
        scale=1e-4,
    ),
    Sensor(
        "modis",
        "MODIS",
        _MODIS,
        r"modis|m[oyc]d(09|43)\w*",
        prefixes=("sur_refl_b0", "nadir_reflectance_band"),
        products=r"M[OYC]D(09|43)[_.A-Z]",
        scale=1e-4,
    ),
    Sensor(
        "landsat-mss",
        "the MSS of Landsat 4 and 5",
        _MSS,
        r"(landsat0?[45]?)?mss",
        products="LM0[45]_",
    ),
    Sensor(
        "landsat-1",
        "the MSS of Landsat 1 to 3",
        _EARLY_MSS,
        r"landsat0?[123](mss)?",
        products="LM0[123]_",
    ),
    Sensor(
        "planetscope",
        "PlanetScope",
        _SUPERDOVE,
        r"planet(scope)?|superdove|psbsd|psscene",
        usual_stacks=("blue green red nir",),
        products=r"\d{8}_\d{6}_\w*3B_AnalyticMS_SR",
        scale=1e-4,
    ),
)
