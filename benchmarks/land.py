"""`land_library()` with no setting, on real scenes. It needs the real test files.

python benchmarks/land.py [plots] [sites] [clouds]

`plots` needs the extra `peers`.
"""

import sys
import warnings

import geopandas
import numpy as np
import peers
import xarray as xr
from measuring import SHARED, table
from real_ground import SETS, real, unmixed

import xglmm
from xglmm.kernels.screen import DOUBTFUL, Flag


def on_land(cube):
    return xglmm.unmix(cube, xglmm.land_library(), method="auto")


def of_jrsrp(pixels):
    # It takes a blue band too, and does not use it.
    return peers.fractionalcover3(pixels.T[[0, 0, 1, 2, 3, 4], None])[[1, 2, 0], 0].T


def plots():
    cube, _, truth = real("australia")
    result, known = on_land(cube).isel(y=0), truth.notnull().all("endmember").values[0]
    pixels, truth = cube.values[0, known], truth.values[0, known]
    ours, deviations = (result[name].values[known] for name in ("abundances", "abundance_std"))
    coverage = np.mean(abs(ours[:, :3] - truth) <= 1.645 * deviations[:, :3])
    found = {
        "`land_library()`": (ours[:, :3], f"{ours[:, 3].mean():.3f}", f"{coverage:.2f}"),
        "`fractional-cover` (DEA)": (peers.fractional_cover(pixels), "", ""),
        "`fractionalcover3`, trained on these sites": (of_jrsrp(pixels), "", ""),
    }
    rows = []
    for label, (fractions, *rest) in found.items():
        squares = np.mean((fractions - truth) ** 2, axis=0)
        rows.append((label, *(f"{np.sqrt(e):.3f}" for e in (*squares, squares.mean())), *rest))
    table(["RMSE", "green", "dry", "bare", "all", "mean water", "coverage"], rows)


def sites():
    result = on_land(xglmm.open_cube(SHARED / "sentinel2" / "scene.tif", sensor="sentinel-2"))
    zones = geopandas.read_file(SHARED / "sentinel2" / "sites.gpkg")
    shares = result.glmm.areas(zones, by="class")["share"].unstack(sort=False)
    table(["", *shares], [(name, *(f"{s:.3f}" for s in row)) for name, row in shares.iterrows()])


def flagged(result, where=True):
    quality = result["quality"].values
    return f"{np.mean(quality[where & (quality != Flag.NO_DATA)] & DOUBTFUL > 0):.1%}"


def clouds():
    scene = xr.load_dataset(SHARED / "truth" / "clouds_landsat7.nc")
    cloud, shadow, water = (scene[name].values > 0 for name in ("cloud", "shadow", "water"))
    result = on_land(scene["cube"])
    parts = {"cloud": cloud, "shadow": shadow, "clear land": ~(cloud | shadow | water)}
    table(["", *parts], [("flagged", *(flagged(result, part) for part in parts.values()))])
    own = [flagged(unmixed(name, "cover")) for name in SETS]
    land = [flagged(on_land(real(name)[0])) for name in SETS]
    table(["Flagged, with", *SETS], [("its own library", *own), ("`land_library()`", *land)])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for section in sys.argv[1:] or ["plots", "sites", "clouds"]:
        globals()[section]()
