"""Each guide's code runs as it stands, on made-up files, and gets the right answer."""

import re
import shlex
import shutil
from contextlib import chdir
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import xglmm
from tests import minerals
from tests import site_files as site
from tests.site_files import BLOCKS, CLASSES, TRUE
from xglmm.cli import main

GUIDES = Path(__file__).parents[1] / "docs" / "guides"


@pytest.fixture
def follow(tmp_path, monkeypatch):
    """Runs a guide's commands in a copy of the folder, then its Python, whose names it returns."""
    monkeypatch.chdir(tmp_path)

    def follow(guide):
        text, names = (GUIDES / f"{guide}.md").read_text("utf-8"), {}
        blocks = re.findall(r"^```(\w*)\n(.*?)^```", text, re.S | re.M)
        assert {language for language, _ in blocks} <= {"python", "sh"}
        with chdir(shutil.copytree(tmp_path, tmp_path / "shell")):
            for line in "".join(code for kind, code in blocks if kind == "sh").splitlines():
                main(shlex.split(line)[1:])
        exec(compile("".join(c for kind, c in blocks if kind == "python"), guide, "exec"), names)
        return names

    yield follow
    plt.close("all")


def error(result, names=CLASSES):
    result = xglmm.open_result(result) if isinstance(result, str) else result
    found = result["abundances"].sel(endmember=names).values
    return np.sqrt(np.nanmean((found - TRUE.values) ** 2))


def test_every_guide_has_a_test():
    assert {f"test_{page.stem.replace('-', '_')}" for page in GUIDES.iterdir()} <= set(globals())


@pytest.mark.filterwarnings("ignore:.*outside the library")
def test_cover(follow, tmp_path):
    site.write_scene(tmp_path / "scene.tif")
    site.write_library(tmp_path, 5)
    site.write_blocks("plots.gpkg", pd.DataFrame(BLOCKS, columns=CLASSES)[::2])
    site.write_blocks("districts.gpkg", pd.DataFrame({"name": ["park"] * 24 + ["field"] * 40}))
    names = follow("cover")
    assert names["land"]["abundances"][:3, :3].idxmax("endmember").isin("green").all()
    assert names["result"].attrs["method"] == "cover"
    assert (names["scores"]["rmse"] < names["scores"]["rmse_of_mean"] / 3).all()
    park, true = names["districts"].loc["park"].loc[CLASSES], BLOCKS[:24].mean(axis=0)
    assert ((park["share_low"] < true) & (true < park["share_high"])).all()
    assert error("shell/cover.zarr") == pytest.approx(error(names["result"]))


def test_time_series(follow, tmp_path):
    site.write_items(tmp_path)
    names = follow("time-series")
    events, green = names["events"], names["series"]["abundances"].sel(endmember="green")
    assert (events["date"].dt.month.where(events["changed"], 7) == 7).all()
    lost = 900 * float((green[0] - green[-1]).sum())
    assert names["loss"]["all"] == pytest.approx(lost, rel=0.15)


def test_minerals(follow, tmp_path):
    usgs, held = site.write_usgs(tmp_path / "usgs"), site.MINERALS[:2]
    cube, fractions = minerals.on_soil(usgs[:, :2], usgs["wavelength"])
    site.write_values(tmp_path / "scene.tif", cube.values, cube["wavelength"].values)
    names = follow("minerals")
    assert set(names["few"]["endmember"].values) == {"background", *held}
    for result in (names["result"], xglmm.open_result("shell/minerals.zarr")):
        assert abs(result["abundances"].sel(endmember=held) - fractions).mean() < 0.01
    for found in (names["found"], xglmm.open_result("shell/found.zarr")):
        assert found["endmember"][int(found["match"][:, :6].compute().median())] == held[0]


def test_powders(follow, tmp_path):
    spectra, pure, weights = minerals.powders(surfaces=(3, 1, 0.5))
    index = pd.Index([f"mixture {n}" for n in range(len(spectra))], name="name")
    weights = weights.to_pandas().set_axis(index)
    pd.DataFrame(spectra.values, index, spectra["wavelength"].values).to_csv("mixtures.csv")
    weights[::-4].to_csv("weighed.csv")
    pure.glmm.save("pure.csv")
    names = follow("powders")
    assert abs(names["surface"] - weights).mean(axis=None) > 0.1
    for found in (names["weight"], pd.read_csv("shell/out.csv", index_col=0)):
        assert abs(found[weights.columns] - weights).mean(axis=None) < 0.01


def test_no_library(follow, tmp_path):
    site.write_scene(tmp_path / "scene.tif")
    site.write_library(tmp_path, 2)
    assert max(error(follow("no-library")["result"]), error("shell/out.zarr")) < 0.03


def test_field(follow, tmp_path):
    site.write_scene(tmp_path / "scene.tif")
    site.write_field(tmp_path / "field")
    site.write_blocks("sites.gpkg", pd.DataFrame({"class": CLASSES}))
    transect = pd.DataFrame(BLOCKS[:5], [f"stop {n}" for n in range(5)], CLASSES)
    (transect @ site.SPECTRA).to_csv("transect.csv", index_label="name")
    names = follow("field")
    assert error(names["result"]) < 0.05
    assert names["sampled"]["pixels"].values.tolist() == [9, 9, 9]
    for fractions in (names["fractions"], pd.read_csv("shell/fractions.csv", index_col=0)):
        np.testing.assert_allclose(fractions.loc[transect.index, CLASSES], transect, atol=0.02)


def test_cluster(follow, tmp_path):
    (tmp_path / "scenes").mkdir()
    for seed, name in enumerate("ab"):
        site.write_scene(tmp_path / "scenes" / f"{name}.tif", seed=seed)
    site.write_library(tmp_path, 2)
    local = {
        "processes": False,
        "host": "127.0.0.1",
        "protocol": "tcp",
        "dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster:
        with Client(cluster) as client:
            client.write_scheduler_file("scheduler.json")
        follow("cluster")
        assert cluster.scheduler.n_tasks > 0
    assert max(map(error, ["results/a.zarr", "results/b.zarr", "shell/results/b.zarr"])) < 0.05


def test_troubleshooting(follow, tmp_path):
    site.write_scene(tmp_path / "scene.tif", stranger=True)
    site.write_library(tmp_path, 2)
    names = follow("troubleshooting")
    assert names["strange"][-3:, -3:].all()
    assert names["strange"].sum() == 9
    assert error(names["result"]) < 0.05
