"""Measure the figures on minerals and powders.

python benchmarks/minerals.py [SECTION ...] [--tiny]

large-library-time wants a quiet machine, and --tiny only checks that it runs.
"""

import tempfile

import dask
import mineral_scenes as scenes
import numpy as np
import xarray as xr
from measuring import EMIT, SHARED, THREADS, run_sections, seconds, table

import xglmm

WINDOW = (2080, 2400)
# The selection was developed on seeds below 36.
SEEDS = range(200, 248)
LABELS = {
    "alunite": ("Alunite",),
    "kaolinite": scenes.GROUPS[1],
    "montmorillonite": ("Montmorillonite", "Illite", "Muscovite", "Rectorite"),
    "hydrated silica": ("Opal", "Chalcedony", "Chert"),
}


def regions(_):
    data = xr.load_dataset(SHARED / "minerals" / "cuprite_regions.nc")
    found, labels = data["cube"].glmm.absorptions(WINDOW, scenes.usgs()), data["label"].values
    names = np.append(found["endmember"].values, "none")[found["match"].values]
    right = np.array(
        [name.startswith(LABELS[own]) for name, own in zip(names, labels, strict=True)]
    )
    shares = [*(right[labels == label].mean() for label in LABELS), right.mean()]
    table(["", *LABELS, "all"], [["right group", *(f"{share:.0%}" for share in shares)]])


def cuprite(_):
    cube = xr.load_dataset(SHARED / "minerals" / "cuprite.nc")["cube"]
    few = cube.glmm.select_endmembers(scenes.usgs(by="mineral"))
    shares = cube.glmm.unmix(few, method="auto")["abundances"].mean(["y", "x"]).to_series()
    table(["", *shares.index], [["share", *(f"{share:.0%}" for share in shares)]])


def grounds(_):
    """A plant that is named where there are plants is neither right nor wrong."""
    library, rows = scenes.usgs(by="mineral"), {ground: [] for ground in scenes.GROUNDS}
    names = list(library["endmember"].values)
    plants = set(names[names.index("Zoisite") + 1 :])
    for ground, cube, truth in scenes.scenes(SEEDS):
        bands = {"exclude_wavelengths": scenes.WATER_VAPOUR}
        few = cube.glmm.select_endmembers(library, **bands)
        maps = cube.glmm.unmix(few, method="auto", **bands)["abundances"]
        ignored = {"background", *(plants if "plants" in ground else ())}
        found = {}
        for name in set(maps["endmember"].values) - ignored:
            group = scenes.group_of(name)
            found[group] = found.get(group, 0) + maps.sel(endmember=name).values
        held = truth.keys() & found
        squares = sum(np.mean((found[name] - truth[name]) ** 2) for name in held)
        false = [found[name].mean() for name in found.keys() - truth]
        rows[ground].append([1, len(truth), len(held), squares, len(false), sum(false)])
    sums = {ground: np.sum(each, axis=0) for ground, each in rows.items()}
    table(
        ["ground", "minerals found", "RMSE of their maps", "others a scene", "their share"],
        [
            [
                ground,
                f"{held:.0f} of {true:.0f}",
                f"{np.sqrt(squares / held):.3f}",
                f"{false / count:.1f}",
                f"{share / count:.1%}",
            ]
            for ground, (count, true, held, squares, false, share) in sums.items()
        ],
    )


def powders(_):
    """With samples, the median of 20 draws of ten mixtures, each scored on the other mixtures."""
    rows = []
    for name in ("baschetti", "koirala_asd"):
        data = xr.load_dataset(SHARED / "truth" / f"{name}.nc").isel(y=0).rename(x="sample")
        library = data["library"].drop_vars("member_class").rename(member="endmember")
        library = library.assign_coords(endmember=data["member_class"].values)
        truth, mixtures, row = data["fractions"], data["mixture"].values, [name]

        def error(scored, data=data, library=library, truth=truth, **how):
            found = data["cube"].glmm.unmix(library, method="bayes", **how)["abundances"]
            return float(np.sqrt(((found - truth)[scored] ** 2).mean()))

        for mixing in ("linear", "intimate"):
            errors = []
            for seed in range(20):
                random = np.random.default_rng(seed)
                drawn = random.choice(np.unique(mixtures), 10, replace=False)
                weighed = [random.choice(np.flatnonzero(mixtures == one)) for one in drawn]
                known = truth.where(xr.Variable("sample", np.isin(range(len(truth)), weighed)))
                errors.append(error(~np.isin(mixtures, drawn), mixing=mixing, reference=known))
            row += [f"{error(slice(None), mixing=mixing):.3f}", f"{np.median(errors):.3f}"]
        rows.append(row)
    table(["", "linear", "with ten samples", "intimate", "with ten samples"], rows)


def large_library_time(arguments):
    rows, columns, bands = (300, 300, 285) if arguments.tiny else EMIT
    usgs = scenes.usgs().dropna("endmember")
    held = usgs[:, np.random.default_rng(SEEDS[0]).choice(usgs.shape[1], 8, replace=False)]
    on_bands = held.glmm.resample(np.linspace(390, 2490, bands))
    cube = xglmm.synthetic.dc0(on_bands, shape=(rows, columns), variability=0.05)["cube"]
    runs = {
        "One pass of `fcls`": lambda cube: cube.glmm.unmix(held, method="fcls", progress=False),
        "`absorptions`": lambda cube: cube.glmm.absorptions(WINDOW, usgs).compute(),
        "`select_endmembers`": lambda cube: cube.glmm.select_endmembers(usgs),
    }
    with tempfile.TemporaryDirectory() as folder, dask.config.set(num_workers=THREADS):
        cube.chunk(y=32, x=-1).to_dataset().to_zarr(f"{folder}/cube.zarr", consolidated=False)
        cube = xglmm.open_cube(f"{folder}/cube.zarr")
        times = [min(seconds(run, cube) for _ in range(3)) for run in runs.values()]
    cells = ([n, f"{t:.1f}", f"{t / times[0]:.1f}"] for n, t in zip(runs, times, strict=True))
    table(["", "seconds", "passes"], cells)


if __name__ == "__main__":
    run_sections(__doc__, [regions, cuprite, grounds, powders, large_library_time])
