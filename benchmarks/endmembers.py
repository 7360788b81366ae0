"""Measure the figures on selection, archetypes, naming and MESMA.

python benchmarks/endmembers.py [SECTION ...] [--peer PYTHON] [--tiny]

mesma-peer wants a quiet machine. PYTHON is that of a separate environment with
the package mesma, for the section mesma-peer. --tiny only checks that the timed sections run.
"""

import subprocess
import tempfile
from pathlib import Path

import known_scenes
import numpy as np
import scipy.io
import xarray as xr
from measuring import SHARED, run_sections, seconds, table
from threadpoolctl import threadpool_limits

import xglmm
from xglmm.kernels.mesma import Limits, best_models

# The selection was developed on seeds below 100.
SEEDS = range(5000, 5020)
RANKINGS = ("both", "angle", "features")
USUAL_LIMITS = Limits(-0.05, 1.05, 0.0, 0.8, 0.025, 0.007)


def minerals_of(library):
    return {name.split()[0] for name in library["endmember"].values}


def by_mineral(abundances):
    minerals = [name.split()[0] for name in abundances["endmember"].values]
    return abundances.assign_coords(mineral=("endmember", minerals)).groupby("mineral").sum()


def abundance_error(scene, library, method):
    """The RMSE over the true minerals, to which a false mineral's abundance adds."""
    found = by_mineral(xglmm.unmix(scene["cube"], library, method=method)["abundances"])
    found, truth = xr.align(found, by_mineral(scene["abundances"]), join="outer", fill_value=0)
    return float(np.sqrt(((found - truth) ** 2).sum() / scene["abundances"].size))


def selection(_):
    usgs, rows = known_scenes.library("USGS"), []
    for number, seed in enumerate(SEEDS):
        count = 4 + (number // 2) * 7 // 10
        held = usgs[:, np.random.default_rng(seed).choice(usgs.shape[1], count, replace=False)]
        scene = xglmm.synthetic.dc1(held, variability=0.05 * (number % 2), seed=seed).compute()
        found = scene["cube"].glmm.select_endmembers(usgs)
        true, chosen = minerals_of(held), minerals_of(found)
        errors = [abundance_error(scene, s, m) for m in ("fcls", "scls") for s in (found, held)]
        rows.append([len(true), len(true & chosen), len(chosen - true), *errors])
    groups = {"none": rows[::2], "5%": rows[1::2], "all": rows}
    means = {name: np.mean(group, axis=0) for name, group in groups.items()}
    table(
        ["Variability", "Minerals found", "False a scene", "fcls (given)", "scls (given)"],
        [
            [name, f"{m[1] / m[0]:.1%}", f"{m[2]:.2f}"]
            + [f"{a:.4f} ({b:.4f}), {a / b:.2f}×" for a, b in (m[3:5], m[5:])]
            for name, m in means.items()
        ],
    )


def extracted_row(name, cube, truth, abundances=None):
    row, errors = [name, truth.shape[1]], []
    for method in ("vca", "archetypes"):
        found = cube.glmm.extract_endmembers(truth.shape[1], method=method)
        match = xglmm.metrics.match_endmembers(found.values, truth)
        counter = "hysime" if method == "vca" else "materials"
        row += [cube.glmm.extract_endmembers(counter, method=method).sizes["endmember"]]
        row += [f"{match.angles.values.mean():.3f}", ""]
        if abundances is not None:
            result = cube.glmm.unmix(found, method="bayes")["abundances"].values
            errors.append(np.sqrt(np.mean((result[..., match.indices] - abundances) ** 2)))
            row[-1] = f"{errors[-1]:.4f}"
    return row, errors


def extracted_table(found):
    means = np.exp(np.mean(np.log([errors for _, errors in found if errors]), axis=0))
    last = ["Geometric mean", "", "", "", f"{means[0]:.4f}", "", "", f"{means[1]:.4f}"]
    header = [f"{m}: {what}" for m in ("VCA", "Archetypes") for what in ("count", "angle", "RMSE")]
    table(["Scene", "Materials", *header], [*(row for row, _ in found), last])


def simulated_row(name, scene):
    return extracted_row(
        name, scene["cube"], scene["endmembers"].values, scene["abundances"].values
    )


def archetypes(_):
    found = [simulated_row(name, scene) for name, scene in known_scenes.shared().items()]
    jasper = xglmm.open_cube(SHARED / "benchmarks" / "jasperRidge2_R198.mat")
    reference = scipy.io.loadmat(SHARED / "benchmarks" / "end4.mat")["M"]
    cube, library = known_scenes.hysu()
    found += [
        extracted_row("Jasper", jasper, reference),
        extracted_row("HySU", cube, library.values),
    ]
    extracted_table(found)


def archetypes_unseen(_):
    """Scenes on which no setting was chosen."""
    found = []
    for i, words in enumerate([("grass", "|soil", "asphalt"), ("|tree", "|soil", "clay tile")]):
        scene = known_scenes.from_members(known_scenes.berlin_classes(*words), 30, 7000 + i)
        found.append(simulated_row(", ".join(words).replace("|", ""), scene))
    for i, kind in enumerate(["dc0", "dc1", "dc0", "dc1"]):
        spectra = known_scenes.drawn(["Berlin", "USGS"][i // 2], 4 + i // 2, 7010 + i)
        scene = getattr(xglmm.synthetic, kind)(spectra, seed=7010 + i, variability=0.1).compute()
        found.append(simulated_row(f"{kind}, {['Berlin', 'USGS'][i // 2]}", scene))
    extracted_table(found)


def naming(_):
    cube, image_library = known_scenes.hysu()
    field, rows = xglmm.open_endmembers(SHARED / "hysu" / "DLR_HySU_SVC.lib"), []
    for extraction in ("vca", "archetypes"):
        found = cube.glmm.extract_endmembers(6, method=extraction)
        # Both libraries list the materials in one order.
        order = xglmm.metrics.match_endmembers(found, image_library).indices
        names = [found.glmm.identify(field, count=1, method=m)["match"] for m in RANKINGS]
        right = (np.sum(n.to_numpy()[order] == field["endmember"].values) for n in names)
        rows.append([extraction, *right])
    table(["Right, of 6", *RANKINGS], rows)


def mesma_peer(arguments):
    """Both on one thread, over the same pixels of berlin, with all 75 members."""
    if arguments.peer is None:
        print("Skipped: give --peer PYTHON.\n")
        return
    berlin = xr.load_dataset(SHARED / "truth" / "berlin.nc")
    pixels = berlin["cube"].stack(pixel=("y", "x")).dropna("pixel").values
    names, classes = np.unique(berlin["member_class"].values, return_inverse=True)
    order = np.argsort(classes, kind="stable")[:: 4 if arguments.tiny else 1]
    pixels = pixels[:, :50] if arguments.tiny else pixels
    spectra, classes = berlin["library"].values[:, order], classes[order]
    with tempfile.TemporaryDirectory() as folder:
        problem, answer = f"{folder}/problem.npz", f"{folder}/answer.npz"
        np.savez(
            problem, pixels=pixels, spectra=spectra, classes=names[classes], limits=USUAL_LIMITS
        )
        script = Path(__file__).with_name("mesma_peer.py")
        serial = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        subprocess.run([arguments.peer, script, problem, answer], check=True, env=serial)
        with np.load(answer) as peer:
            theirs, their_time = np.sort(peer["members"], axis=0)[-3:], float(peer["seconds"])
    problem = pixels, spectra, classes, USUAL_LIMITS, 3
    with threadpool_limits(1):
        same = (np.sort(best_models(*problem).members, axis=0) == theirs).all(axis=0)
        time = min(seconds(best_models, *problem) for _ in range(3))
    each = [f"{1e3 * total / len(same):.3g}" for total in (their_time, time)]
    table(
        ["Pixels", "Same model", "Package, ms a pixel", "xglmm, ms a pixel", "Ratio"],
        [[len(same), f"{same.mean():.2%}", *each, f"{their_time / time:.0f}×"]],
    )


def mesma_real_sets(_):
    """RMSE over the scored pixels that get a model, and the share that do."""
    sets, rows = ("berlin", "australia", "muufl", "koirala_asd", "earthlib_mix"), []
    loose = {"max_rmse": 1e4, "min_shade": -1, "max_fraction": 2, "max_shade": 0.99}
    for name, limits in {"The usual limits": {}, "Loose limits": loose}.items():
        row, errors = [name], []
        for data in (xr.load_dataset(SHARED / "truth" / f"{one}.nc") for one in sets):
            library = (
                data["library"].drop_vars("member", errors="ignore").rename(member="endmember")
            )
            library = library.assign_coords(endmember=data["member_class"].values)
            scored = data["fractions"].notnull().all("endmember")
            found = data["cube"].where(scored).glmm.unmix(library, method="mesma", **limits)
            error = found["abundances"] - data["fractions"]
            errors.append(float(np.sqrt((error**2).mean())))
            modelled = found["shade"].notnull().sum() / scored.sum()
            row.append(f"{errors[-1]:.3f} ({float(modelled):.0%})")
        rows.append([*row, f"{np.exp(np.mean(np.log(errors))):.3f}"])
    table(["MESMA", *sets, "geometric mean"], rows)


if __name__ == "__main__":
    parts = [selection, archetypes, archetypes_unseen, naming, mesma_peer, mesma_real_sets]
    run_sections(__doc__, parts, "--peer")
