"""A library of land cover for any scene, from the package earthlib and from two formulas.

earthlib is by Christopher Anderson (MIT licence). Its soils are ICRAF and ISRIC's, its green
canopies are simulated by PROSAIL, and the rest were measured in the field.
"""

from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path

import numpy as np
import xarray as xr

from xglmm._arguments import choice
from xglmm._messages import recording_warnings, require
from xglmm.io.libraries import Reading, read_spectra
from xglmm.library.canonical import as_library
from xglmm.library.classes import LAND, group
from xglmm.spectra.pixels import evenly

# Judgements: enough spectra to span a class that is measured, and one that is simulated.
_MEASURED, _SIMULATED = 100, 60
# A spectrum that falls to this has a dead band.
_DEAD = 0.003
# earthlib's dry plants that are in part green, or soil.
_NOT_DRY = "green|Marsh|P.aus|Sagebrush|Willow|spicata|NaMont"
# The least leaf area index and chlorophyll (µg/cm²) of a canopy that is closed, and green.
_CLOSED, _GREEN = 2, 20
# Chosen on australia and on Sentinel-2 scenes of rainforest. The most of a canopy that is bark,
# the highest chance that light meets it again, and the least of its light that shade leaves.
_MOST_BARK, _MOST_RECOLLISION, _LEAST_LIGHT = 0.25, 0.3, 0.75
# Pure water's absorption in 1/m, by wavelength in nm: its known course, rounded.
_ABSORPTION_OF_WATER = {
    400: 0.007,
    450: 0.009,
    500: 0.02,
    550: 0.057,
    600: 0.22,
    650: 0.34,
    700: 0.62,
    750: 2.6,
    800: 2.0,
    850: 4.3,
    900: 6.8,
    970: 45,
    1070: 14,
    1200: 120,
    1350: 320,
    1460: 2900,
    1650: 550,
    1950: 11_000,
    2200: 1900,
    2450: 7000,
}


def land_library(classes: str | Sequence[str] = ("green", "dry", "bare", "water")) -> xr.DataArray:
    """A spectral library of land cover, for surface reflectance from 400 to 2450 nm.

    Unmix with it by ``method="auto"``. It needs the package earthlib, which is the extra `land`.

    Parameters
    ----------
    classes
        Any of "green" and "dry" vegetation, "bare" soil, "water", "built" and "burned", in the
        order wanted. Name only those that the scene has: few bands hardly tell roofs from soil.

    Returns
    -------
    xarray.DataArray
        The classes' means (band, endmember), which carry their members, as from `open_endmembers`.
    """
    names = [classes] if isinstance(classes, str) else list(classes)
    names = [choice("class of land", name, _CLASSES) for name in names]
    if not names or len(set(names)) < len(names):
        raise ValueError(f"Name each class of land once, and at least one, not {names}.")
    spectra = [_CLASSES[name](np.random.default_rng(list(name.encode()))) for name in names]
    labels = np.repeat(names, [each.shape[1] for each in spectra])
    coords = {"wavelength": ("band", _wavelengths(), {"units": "nm"}), "endmember": labels}
    members = xr.DataArray(np.hstack(spectra), coords, ("band", "endmember"))
    return as_library(group(members, labels)).assign_attrs(LAND)


@cache
def _earthlib() -> xr.DataArray:
    path = Path(str(require("earthlib", "land").__file__)).with_name("data") / "spectra.sli"
    with recording_warnings(withheld=True):  # its two files spell a name differently
        spectra = read_spectra(path, None, Reading())
    return spectra[:, spectra.min("band") > _DEAD]


def _wavelengths() -> np.ndarray:
    return _earthlib()["wavelength"].values.round(3)


def _of_kind(kind: str) -> xr.DataArray:
    return _earthlib()[:, _earthlib()["LEVEL_2"] == kind]


def _some(spectra: xr.DataArray, most: int = _MEASURED) -> np.ndarray:
    return spectra.values[:, evenly(spectra.sizes["endmember"], most)]


def _dry_plants() -> xr.DataArray:
    spectra = _of_kind("npv")
    return spectra[:, ~spectra.indexes["endmember"].str.contains(_NOT_DRY)]


def _green(random: np.random.Generator) -> np.ndarray:
    """PROSAIL's canopies are all leaf, and brighter than a real one with its branches and gaps."""
    canopies, dry = _of_kind("vegetation"), _dry_plants()
    traits = canopies.indexes["endmember"].str.extract(r"LAI-([\d.]+)-.*CHL-([\d.]+)").astype(float)
    leaves = _some(canopies[:, (traits >= [_CLOSED, _GREEN]).all(axis=1).to_numpy()], _SIMULATED)
    bark = random.choice(dry.values[:, dry["LEVEL_3"] == "bark"], _SIMULATED, axis=1)
    return _as_canopy(leaves + random.uniform(0, _MOST_BARK, _SIMULATED) * (bark - leaves), random)


def _as_canopy(parts: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Light that meets the canopy again with the chance p gives ρ(1 − p) / (1 − pρ); and shade."""
    again = random.uniform(0, _MOST_RECOLLISION, parts.shape[1])
    light = random.uniform(_LEAST_LIGHT, 1, parts.shape[1])
    return light * parts * (1 - again) / (1 - again * parts)


def _water(random: np.random.Generator) -> np.ndarray:
    """From clear to muddy, by Lee's reflectance of deep water, with glint from the sky."""
    nm = _wavelengths()[:, None]

    def between(least: float, most: float) -> np.ndarray:
        return np.exp(random.uniform(np.log(least), np.log(most), _SIMULATED))

    def peak(centre: float, width: float) -> np.ndarray:
        return np.exp(-0.5 * ((nm - centre) / width) ** 2)

    # In g/m³, in 1/m at 440 nm, and in mg/m³.
    sediment, dissolved, chlorophyll = between(0.3, 200), between(0.03, 5), between(0.3, 50)
    known, of_water = np.transpose(list(_ABSORPTION_OF_WATER.items()))
    absorption = (
        np.exp(np.interp(nm, known, np.log(of_water)))
        + (dissolved + 0.03 * sediment) * np.exp(-0.014 * (nm - 440))
        + 0.03 * chlorophyll * (peak(440, 45) + 0.5 * peak(675, 14))
    )
    backscatter = 0.0011 * (500 / nm) ** 4.3 + 0.01 * sediment * (550 / nm) ** 0.6
    u = backscatter / (absorption + backscatter)
    glint = between(0.002, 0.03) * (550 / nm) ** random.uniform(0, 1.2, _SIMULATED)
    return 0.53 * np.pi * (0.089 * u + 0.125 * u**2) + glint


_CLASSES: dict[str, Callable[[np.random.Generator], np.ndarray]] = {
    "green": _green,
    "dry": lambda random: _as_canopy(_some(_dry_plants()), random),
    "bare": lambda _: _some(_of_kind("bare")),
    "water": _water,
    "built": lambda _: _some(_of_kind("built")),
    "burned": lambda _: _some(_of_kind("burned")),
}
