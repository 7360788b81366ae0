"""Write today's stores to an archive: python -m tests.formats.make_archive version-N"""

import os
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np

import xglmm
from tests.scenes import georeferenced, random_scene
from tests.test_formats import ARGUMENTS, from_scls, on_day, scene_in


def write_stores():
    scene = random_scene(6, 5, 8)
    scene["cube"] = georeferenced(scene["cube"])
    scene.to_netcdf("scene.nc", engine="h5netcdf")
    scene = scene_in(Path())
    del scene["cube"].encoding["source"]  # or the stores would name this folder
    inputs = scene["cube"], scene["endmembers"]
    for zarr_format in (2, 3):
        from_scls(scene, max_iter=2, store=f"result-{zarr_format}.zarr", zarr_format=zarr_format)
    xglmm.unmix(*inputs, max_iter=2, checkpoint="checkpoint", **ARGUMENTS)
    expected = {"resumed": xglmm.unmix(*inputs, max_iter=3, **ARGUMENTS)["abundances"].values}
    spectra = scene["endmembers"].isel(endmember=[0, 1, 2] * 4)
    members = spectra * np.random.default_rng(0).uniform(0.9, 1.1, spectra.shape)
    for method in ("glmm", "plmm", "bayes", "mesma", "cover"):
        library = members if method in ("mesma", "cover") else scene["endmembers"]
        model = xglmm.fit(scene["cube"], library, method=method)
        model.save(f"model-{method}.zarr")
        expected[method] = model.predict(scene["cube"])["abundances"].values
    xglmm.open_model("model-glmm.zarr").predict(on_day(scene, 1), store="dates.zarr", variables=[])
    np.savez("expected.npz", **expected)


if __name__ == "__main__":
    archive = Path(__file__).resolve().with_name(sys.argv[1])
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        write_stores()
        shutil.make_archive(str(archive), "zip")
