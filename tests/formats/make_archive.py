"""Write the stores of the xglmm that is imported to an archive: python make_archive.py NAME

It uses only the public interface, so it runs under any release that has models.
"""

import os
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import rioxarray  # noqa: F401
import xarray as xr

import xglmm

METHODS = ("glmm", "elmm", "plmm", "bayes", "scls", "fcls", "cover", "mesma")
ITERATING = METHODS[:4]


def scene():
    """With a gap, an empty pixel, and four members in each class."""
    random = np.random.default_rng(0)
    members = random.uniform(0.1, 0.8, (8, 1, 3)) * random.uniform(0.9, 1.1, (8, 4, 3))
    abundances = random.dirichlet([0.5] * 3, (6, 5))
    cube = abundances @ members[:, 0].T * random.uniform(0.85, 0.95, (6, 5, 1))
    cube += random.normal(0, 0.005, cube.shape)
    cube[0, 0] = cube[3, 2, 4] = np.nan
    coords = {
        "y": 5e6 - 30 * np.arange(6),
        "x": 4e5 + 30 * np.arange(5),
        "wavelength": ("band", np.linspace(400, 2400, 8)),
        "member": ["soil", "grass", "roof"] * 4,
    }
    variables = {
        "cube": (("y", "x", "band"), cube.astype("f4")),
        "library": (("band", "member"), members.reshape(8, 12)),
    }
    return xr.Dataset(variables, coords).rio.write_crs(32633)


def inputs_in(folder):
    found = xr.load_dataset(folder / "scene.nc", engine="h5netcdf", decode_coords="all")
    return found["cube"].drop_encoding(), found["library"].drop_encoding()


def on_day(cube, day):
    return cube.expand_dims(time=[np.datetime64(f"2024-01-{day:02}", "ns")])


def write_stores():
    scene().to_netcdf("scene.nc", engine="h5netcdf")
    (cube, library), expected = inputs_in(Path()), {}
    for method in METHODS:
        brief = {"method": method, "max_iter": 2, "tol": 0}
        saved = {
            "store": f"{method}.zarr",
            "variables": ["quality"],
            "checkpoint": f"{method}-state",
        }
        expected[method] = xglmm.unmix(cube, library, **brief, **saved)["abundances"]
        longer = brief | {"max_iter": 3}
        expected[f"{method}_resumed"] = xglmm.unmix(cube, library, **longer)["abundances"]
        model = xglmm.fit(cube, library, **longer)
        model.save(f"{method}-model.zarr")
        stored = model.predict(on_day(cube, 2), store=f"{method}-dates.zarr", variables=[])
        for name in {"abundances", "abundance_std", "quality", "novelty"} & set(stored):
            expected[f"{method}_model_{name}"] = stored[name][0]
    np.savez_compressed("expected.npz", **expected)


if __name__ == "__main__":
    archive = Path(__file__).resolve().with_name(sys.argv[1])
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        write_stores()
        shutil.make_archive(str(archive), "xztar", owner="root", group="root")
