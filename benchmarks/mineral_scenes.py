"""Scenes of USGS minerals on grounds that the library lacks."""

import numpy as np
import scipy.ndimage
import xarray as xr
from measuring import SHARED

import xglmm

SIDE = 32
WATER_VAPOUR = [(1340, 1460), (1790, 1960)]
# Minerals that are mapped by their absorptions. Those of a group are hardly told apart.
GROUPS = [
    ("Alunite", "Ammonioalunite"),
    ("Kaolinite", "Halloysite", "Endellite", "Kaolin/Smect", "Dickite", "Nacrite"),
    ("Muscovite", "Illite", "Montmorillonite", "Rectorite", "Paragonite"),
    ("Calcite", "Dolomite"),
    ("Chlorite", "Clinochlore", "Clinochlore_Fe", "Prochlorite", "Sheridanite", "Thuringite"),
    ("Jarosite", "Ammonio-jarosite"),
    ("Buddingtonite",),
    ("Gypsum", "Bassanite"),
    ("Pyrophyllite",),
    ("Talc",),
    ("Epidote",),
    ("Hematite", "Goethite"),
]
GROUNDS = ("one soil", "three soils", "soil and plants")


def group_of(name):
    mineral = name.split()[0]
    return next((group[0] for group in GROUPS if mineral in group), mineral)


def usgs(**options):
    return xglmm.open_endmembers(SHARED / "libraries" / "USGS_1995_Library.mat", **options)


def scenes(seeds):
    """For each: the kind of ground, a cube, and each group's (y, x) fractions; perhaps none."""
    library = usgs().dropna("endmember").sortby("wavelength")
    land = xglmm.land_library(["bare", "dry", "green"]).glmm.members()
    classes, land = land["member_of"].values, land.glmm.resample(library).values
    covered = ~np.isnan(land).any(axis=1)
    library, land = library[covered], land[covered]
    for seed in seeds:
        random, ground = np.random.default_rng(seed), GROUNDS[seed % 3]

        def field(random=random):
            values = scipy.ndimage.gaussian_filter(random.normal(size=(SIDE, SIDE)), 3)
            return values / values.std()

        kinds = [["bare"], ["bare"] * 3, ["bare", "bare", "dry", "green"]][seed % 3]
        spectra = land[:, [random.choice(np.flatnonzero(classes == kind)) for kind in kinds]]
        weights = np.dstack([np.exp(field() - (kind != "bare")) for kind in kinds])
        values = weights / weights.sum(axis=-1, keepdims=True) @ spectra.T
        truth, minerals = {}, 0
        for group in random.choice(len(GROUPS), seed // 3 % 4, replace=False):
            name = GROUPS[group][0]
            spectrum = library.values[:, random.choice(np.flatnonzero(library["mineral"] == name))]
            patches = field()
            truth[name] = (patches > np.quantile(patches, 0.75)) * random.uniform(
                0.1, 0.3, (SIDE, SIDE)
            )
            minerals = minerals + truth[name][..., None] * spectrum
        values = (1 - np.asarray(sum(truth.values()))[..., None]) * values + minerals
        values = values * random.uniform(0.8, 1, (SIDE, SIDE, 1))
        values += random.normal(0, random.choice([0.002, 0.004]), values.shape)
        coords = {"wavelength": library["wavelength"].variable}
        yield ground, xr.DataArray(values, coords, ("y", "x", "band")), truth
