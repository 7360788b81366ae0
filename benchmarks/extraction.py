"""Measure the figures of docs/extraction.md.

python benchmarks/extraction.py DATA [synthetic] [real] [memory]

DATA is the folder of real test files. The memory run needs Linux and 1 GB of temporary disk.
"""

import argparse
import multiprocessing
import re
import tempfile
import time
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import scipy.io
import xarray as xr

from xglmm import extract_endmembers as extract
from xglmm import metrics, synthetic
from xglmm.io.cubes import open_cube
from xglmm.io.libraries import open_endmembers

DRAWS = 20
SEEDS = range(10)
LARGE_SHAPE = (1024, 1024)
STRIP_ROWS = 16


def angles(spectra, truth):
    return metrics.match_endmembers(spectra, truth).angles.values


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def usgs(data):
    return open_endmembers(data / "libraries" / "USGS_1995_Library.mat").dropna("band").values


def draw(library, count, seed):
    return library[:, np.random.default_rng([count, seed]).choice(library.shape[1], count, False)]


def synthetic_scenes(data):
    library = usgs(data)
    row("Spectra", "Noise-free", "Median", "Under 0.02", "Best pixel under 0.02", "Count right")
    for count in range(3, 9):
        clean, noisy, best, counts = [], [], [], []
        for seed in range(DRAWS):
            truth = draw(library, count, seed)
            scene = synthetic.dc0(truth, snr=None, variability=0, seed=seed)
            clean.append(angles(extract(scene.cube, count).dropna("band").values, truth).max())
            scene = synthetic.dc0(truth, snr=30, variability=0, seed=seed).compute()
            noisy.append(angles(extract(scene.cube, count).dropna("band").values, truth))
            counts.append(extract(scene.cube, "hysime").sizes["endmember"])
            # What knowing the answer gives: the purest pixels, projected on the true subspace.
            purest = scene.abundances.values.reshape(-1, count).argmax(axis=0)
            pixels = scene.cube.values.reshape(-1, len(truth))[purest].T
            best.append(angles(truth @ np.linalg.lstsq(truth, pixels)[0], truth))
        shares = [
            f"{np.mean(np.array(found) < 0.02):.0%}, {(np.max(found, axis=1) < 0.02).sum()}"
            for found in (noisy, best)
        ]
        wrong = [found for found in counts if found != count]
        right = f"{DRAWS - len(wrong)} {wrong}"
        row(count, f"{max(clean):.0e}", f"{np.median(noisy):.4f}", *shares, right)

    row("Bands", "Count right for 3 spectra")
    for bands in 4, 6, 10, 20:
        kept = library[np.linspace(10, len(library) - 10, bands).astype(int)]
        scenes = (synthetic.dc0(draw(kept, 3, s), variability=0, seed=s) for s in range(DRAWS))
        counts = [extract(scene.cube, "hysime").sizes["endmember"] for scene in scenes]
        row(bands, counts.count(3), sorted(set(counts)))


def real_scenes(data):
    jasper = open_cube(data / "benchmarks" / "jasperRidge2_R198.mat")
    reference = scipy.io.loadmat(data / "benchmarks" / "end4.mat")
    found = np.array(
        [angles(extract(jasper, 4, seed=s).dropna("band").values, reference["M"]) for s in SEEDS]
    )
    found = np.column_stack([found, found.mean(axis=1)])
    row("", *(name.item().item() for name in reference["cood"]), "mean")
    for summary in np.median, np.max:
        row(summary.__name__, *summary(found, axis=0).round(3))
    row("Jasper Ridge", "count", extract(jasper, "hysime").sizes["endmember"])

    library = open_endmembers(data / "hysu" / "DLR_HySU_HS_library.lib")
    row("HySU", *library.endmember.values)
    for name in "large_targets", "full":
        cube = open_cube(data / "hysu" / f"DLR_HySU_HS_{name}.tif")
        estimated = extract(cube, "hysime").dropna("band").values
        row(
            name,
            "6 asked",
            *angles(extract(cube, 6).dropna("band").values, library.values).round(3),
        )
        row(name, f"{estimated.shape[1]} estimated", *angles(estimated, library.values).round(3))
    enmap = open_cube(data / "cubes" / "enmap_potsdam_tile_64_0.tif")
    row("EnMAP", enmap.shape, "count", extract(enmap, "hysime").sizes["endmember"])


def peak_megabytes():
    return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) * 1024e-6


def extract_stored(store, truth):
    cube = da.from_zarr(store)
    before, start = peak_megabytes(), time.perf_counter()
    with dask.config.set(scheduler="threads", num_workers=2):
        found = extract(xr.DataArray(cube, dims=("band", "y", "x")), "hysime")
    print(
        f"{cube.shape}, {cube.nbytes / 1e6:.0f} MB: {time.perf_counter() - start:.1f} s, peak "
        f"{peak_megabytes():.0f} MB from {before:.0f} MB, {found.sizes['endmember']} endmembers, "
        f"worst angle {angles(found.values, truth).max():.4f}"
    )


def memory(data):
    truth = draw(usgs(data), 5, 0)
    for rows in LARGE_SHAPE[0] // 4, LARGE_SHAPE[0]:
        chunks = {"y": STRIP_ROWS, "x": -1}
        scene = synthetic.dc0(truth, shape=(rows, LARGE_SHAPE[1]), variability=0, chunks=chunks)
        with tempfile.TemporaryDirectory() as folder:
            store = f"{folder}/cube.zarr"
            scene.cube.transpose("band", "y", "x").data.to_zarr(store)
            # A fresh process, whose peak is the extraction's alone.
            context = multiprocessing.get_context("spawn")
            process = context.Process(target=extract_stored, args=(store, truth))
            process.start()
            process.join()


if __name__ == "__main__":
    parts = {"synthetic": synthetic_scenes, "real": real_scenes, "memory": memory}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default all")
    arguments = parser.parse_args()
    for part in arguments.parts or parts:
        parts[part](arguments.data)
