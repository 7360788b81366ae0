"""Accuracy on real spectra with known fractions, and the flags. It needs the real test files.

python benchmarks/real_ground.py [cover] [elsewhere] [reference] [auto] [adaptation] [flags]
"""

import sys
import warnings
from functools import cache

import known_scenes
import numpy as np
import rivals
import scipy.ndimage
import xarray as xr
from measuring import SHARED, table

import xglmm

SETS = ("berlin", "australia", "muufl", "earthlib_mix", "koirala_asd")


@cache
def real(name):
    """`cube`, `fractions`, and in `library` the members, each named after its class."""
    data = xr.load_dataset(SHARED / "truth" / f"{name}.nc")
    return data["cube"], by_class(data["library"]), data["fractions"]


def by_class(members):
    coords = {
        "wavelength": members["wavelength"].variable,
        "endmember": members["member_class"].values,
    }
    return xr.DataArray(members.values, coords, ("band", "endmember"))


@cache
def unmixed(name, method):
    return xglmm.unmix(*real(name)[:2], method=method)


def rmse(result, truth):
    return float(np.sqrt(np.mean(xglmm.evaluate(result, truth)["rmse"] ** 2)))


def of_rival(rival, cube, library, truth):
    scored = truth.notnull().all("endmember").values & cube.notnull().all("band").values
    classes = truth.indexes["endmember"].get_indexer(library["endmember"].values)
    found = rival(cube.values[scored].astype(float), library.values.T.astype(float), classes)
    return float(np.sqrt(np.mean((found - truth.values[scored]) ** 2)))


def of_mean(truth):
    return float(np.sqrt(truth.var(["y", "x"]).mean()))


def with_mean(label, errors, digits=3):
    return label, *(f"{e:.{digits}f}" for e in (*errors, np.exp(np.mean(np.log(errors)))))


RIVALS = {"Monte Carlo unmixing": rivals.monte_carlo, "Regression on mixtures": rivals.regression}


def cover():
    errors = {"Always guessing the true mean": [of_mean(real(name)[2]) for name in SETS]}
    for label, rival in RIVALS.items():
        errors[label] = [of_rival(rival, *real(name)) for name in SETS]
    for method in ("fcls", "glmm", "mesma", "bayes", "cover"):
        errors[f"`{method}`"] = [rmse(unmixed(name, method), real(name)[2]) for name in SETS]
    rows = [with_mean(*row) for row in errors.items()]
    best = np.min([errors[label] for label in ("`bayes`", *RIVALS)], axis=0)
    rows.append(
        with_mean("`cover` ÷ the best of `bayes` and the two rivals", errors["`cover`"] / best, 2)
    )
    table(["", *SETS, "geometric mean"], rows)

    rows = []
    for name in SETS:
        result, truth = unmixed(name, "cover"), real(name)[2]
        scored = truth.notnull().all("endmember") & result["rmse"].notnull()
        spread = float(np.sqrt((result["abundance_std"].where(scored) ** 2).mean()))
        coverages = [
            xglmm.evaluate(unmixed(name, m), truth)["coverage"].mean() for m in ("cover", "bayes")
        ]
        flagged = (result["quality"] > 0).where(result["rmse"].notnull()).mean()
        rows.append(
            (
                name,
                *(f"{c:.2f}" for c in (*coverages, spread / rmse(result, truth))),
                f"{flagged:.1%}",
            )
        )
    table(["", "coverage, `cover`", "coverage, `bayes`", "`cover`'s std ÷ RMSE", "flagged"], rows)


def elsewhere():
    """Berlin's pixels with a library from other instruments and places, and on few bands."""
    cube, library, truth = real("berlin")
    groups = {
        "built": ["roof", "pavement"],
        "vegetation": ["low vegetation", "tree"],
        "bare": ["soil"],
    }
    merged = xr.Dataset(
        {k: truth.sel(endmember=v).sum("endmember", skipna=False) for k, v in groups.items()}
    )
    merged = merged.to_dataarray("endmember").transpose(..., "endmember")
    foreign = real("earthlib_mix")[1]
    foreign = foreign[:, foreign["endmember"] != "npv"]
    near = abs(cube["wavelength"].values[:, None] - foreign["wavelength"].values).min(axis=1) <= 6
    foreign = foreign.swap_dims(band="wavelength").interp(
        wavelength=cube["wavelength"].values[near]
    )
    foreign = foreign.swap_dims(wavelength="band")
    on_land = merged.where(truth.sel(endmember="water", drop=True) == 0)
    cases = {"earthlib's library, three classes": (cube[..., near], foreign, on_land)}
    landsat = [(450, 510), (530, 590), (640, 670), (850, 880), (1570, 1650), (2110, 2290)]

    def broad(spectra):
        nm = spectra["wavelength"]
        means = [spectra.where((nm >= a) & (nm <= b)).mean("band") for a, b in landsat]
        bands = xr.concat(means, "band").assign_coords(
            wavelength=("band", np.mean(landsat, axis=1))
        )
        return bands.transpose(*spectra.dims)

    cases["its own, on Landsat's six bands"] = broad(cube), broad(library), truth
    rows = []
    for label, (cube, library, truth) in cases.items():
        errors = [
            of_mean(truth),
            *(of_rival(rival, cube, library, truth) for rival in RIVALS.values()),
        ]
        errors += [rmse(xglmm.unmix(cube, library, method=m), truth) for m in ("bayes", "cover")]
        rows.append((label, *(f"{e:.3f}" for e in errors)))
    table(["Berlin with", "the mean", *RIVALS, "`bayes`", "`cover`"], rows)


def reference():
    cube, library, truth = real("australia")
    sites, rows = np.flatnonzero(truth.notnull().all("endmember")), []
    for count, seed in (50, 0), (500, 0), (500, 1), (500, 2):
        is_given = xr.DataArray(np.zeros(cube.sizes["x"], bool), dims="x")
        is_given[np.random.default_rng(seed).choice(sites, count, replace=False)] = True
        result = xglmm.unmix(cube, library, method="cover", reference=truth.where(is_given))
        others = truth.where(~is_given)
        coverage = xglmm.evaluate(result, others)["coverage"].mean()
        rows.append((count, seed, f"{rmse(result, others):.4f}", f"{coverage:.2f}"))
    table(["sites given", "draw", "RMSE on the others", "coverage"], rows)


def auto():
    errors = [rmse(unmixed(name, "auto"), real(name)[2]) for name in SETS]
    table(["", *SETS, "geometric mean"], [with_mean("`auto`", errors)])
    scenes, rows = known_scenes.shared(), []
    for method in ("glmm", "bayes", "auto"):
        results = {
            n: xglmm.unmix(s["cube"], s["endmembers"], method=method) for n, s in scenes.items()
        }
        errors = [rmse(results[name], scene["abundances"]) for name, scene in scenes.items()]
        rows.append(with_mean(f"`{method}`", errors, 4))
    table(["", *scenes, "geometric mean"], rows)

    data, rows = xr.load_dataset(SHARED / "truth" / "hysu_areas.nc"), []
    for method in ("fcls", "scls", "bayes", "auto"):
        errors = []
        for library in (data["library"], data["library_image"]):
            found = xglmm.unmix(data["cube"], by_class(library), method=method)["abundances"]
            found = found.sel(endmember=data["endmember"])[..., :5]
            sums = [found.where(data["group"] == size + 1).sum(["y", "x"]) for size in range(5)]
            errors.append(
                float(np.sqrt(((0.49 * xr.concat(sums, "size") - data["area_m2"]) ** 2).mean()))
            )
        rows.append((f"`{method}`", *(f"{e:.2f}" for e in errors)))
    table(["HySU's areas, RMSE in m²", "field library", "library from the image"], rows)


def adaptation():
    """Fresh scenes, with their own library and with one that is miscalibrated by 3% and by 1%."""
    rows = {"the scene's own": [], "miscalibrated": []}
    for seed, (_, scene) in enumerate(known_scenes.fresh()):
        library, random = scene["endmembers"], np.random.default_rng(seed)
        smooth = scipy.ndimage.gaussian_filter1d(random.normal(size=library.shape), 15, axis=0)
        errors = 0.03 * smooth / smooth.std() + random.normal(0, 0.01, (len(library), 1))
        for row, given in zip(rows.values(), (library, library * (1 + errors)), strict=True):
            results = [xglmm.unmix(scene["cube"], given, method=m) for m in ("auto", "bayes")]
            ours, plain = (rmse(result, scene["abundances"]) for result in results)
            row += [ours / plain] * ("adapted_endmembers" in results[0].attrs)
    ratios = [
        (label, len(row), ", ".join(f"{r:.2f}" for r in sorted(row))) for label, row in rows.items()
    ]
    table(
        ["library", "scenes of 24 in which `auto` adapts it", "their error ÷ that of `bayes`"],
        ratios,
    )


def flags():
    """Patches that spoil 6% of fresh scenes, of spectra from real libraries."""
    rows = []
    for seed in range(6):
        spectra = known_scenes.drawn(["Berlin", "USGS"][seed % 2], 5, 3200 + seed)
        make = [xglmm.synthetic.dc0, xglmm.synthetic.dc1, xglmm.synthetic.dc1][seed % 3]
        library, foreign = spectra[:, :4], spectra[:, 4].values
        scene = make(library, shape=(50, 50), variability=0.1, seed=seed).compute()
        values, nm = scene["cube"].values.copy(), spectra["wavelength"].values
        noise = np.random.default_rng(seed).normal(0, scene.attrs["noise_std"], (6, 6, len(nm)))
        patches = {
            kind: np.s_[4:10, 12 * k + 3 : 12 * k + 9]
            for k, kind in enumerate(("cloud", "shadow", "saturation", "foreign"))
        }
        values[patches["cloud"]] = np.interp(nm, [1300, 1600, 2200], [0.8, 0.5, 0.3]) + noise
        values[patches["shadow"]] = 0.1 * values[patches["shadow"]] + noise
        values[patches["saturation"]], values[patches["foreign"]] = 6.5535, foreign + noise
        is_clean = (values == scene["cube"].values).all(axis=-1)
        truth, spoilt = (
            scene["abundances"].where(is_clean[..., None]),
            scene["cube"].copy(data=values),
        )
        growth = []
        for method in ("glmm", "bayes"):
            before, after = (
                xglmm.unmix(c, library, method=method) for c in (scene["cube"], spoilt)
            )
            growth.append(rmse(after, truth) / rmse(before, truth) - 1)
        flagged = after["quality"].values > 0
        shares = [flagged[where].mean() for where in (*patches.values(), ~is_clean, is_clean)]
        rows.append([*shares, *growth])
    header = ["", *patches, "all four", "clean", "error elsewhere, `glmm`", "`bayes`"]
    lines = [*enumerate(rows, 1), ("mean", np.mean(rows, axis=0))]
    table(header, [(label, *(f"{share:.1%}" for share in row)) for label, row in lines])


if __name__ == "__main__":
    warnings.simplefilter("ignore", xglmm.UnmixingWarning)
    for section in sys.argv[1:] or [
        "cover",
        "elsewhere",
        "reference",
        "auto",
        "adaptation",
        "flags",
    ]:
        globals()[section]()
